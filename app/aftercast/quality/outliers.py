"""Reports that ordinary weather does not explain. That alone flags none of them."""

import numpy as np

from aftercast.arrays import Array
from aftercast.quality.network import Network, Series, median, thinned

#: Wind and rain: the ensemble saw nothing of a storm that is this many times its mean.
_STORM_FACTOR = 2.5
#: Temperature: inversions and foehn that the model misses give errors of up to about 15 K.
_TEMPERATURE_MISS = 15.0
_TEMPERATURE_SDS = 8.0
#: Any other variable is judged by its usual range, from the 10th to the 90th percentile, and by
#: how far the remaining reports spread beyond it.
_USUAL_RANGE = [0.1, 0.9]
_LEAST_FOR_A_RANGE = 20
#: A gap in the sorted reports of this share of the usual range cuts off what lies beyond it.
_GAP = 0.1


def beyond_weather(network: Network, series: Series, storm: float) -> Array:
    """The positions of the reports that need an explanation.

    Args:
        network: The station's network.
        series: The station's reports.
        storm: For wind and rain, the value up to which any report is believed.
    """
    if network.variable.name == "other":
        return _cut_off(series.value)
    if network.variable.non_negative:
        high = np.flatnonzero(series.value > storm)
        if len(high) == 0:
            return high
        foreseen = series.value[high] <= _STORM_FACTOR * _exposure(series) * series.forecast[high]
        return high[~foreseen]
    expected, sd = network.expectation(series)
    allowed = np.maximum(_TEMPERATURE_MISS, _TEMPERATURE_SDS * sd)
    return np.flatnonzero(np.abs(series.value - expected) > allowed)


def _exposure(series: Series) -> float:
    """How many times its forecast a station usually reports, as on a summit; at least 1."""
    value, forecast = thinned(series.value), thinned(series.forecast)
    telling = (value > 0) & (forecast > 0)
    if telling.sum() < _LEAST_FOR_A_RANGE:
        return 1.0
    return max(median(value[telling] / forecast[telling]), 1.0)


def _cut_off(value: Array) -> Array:
    """The reports at either end of the record that a wide gap parts from all the rest."""
    ordered = np.unique(value)
    if len(ordered) < _LEAST_FOR_A_RANGE:
        return np.empty(0, np.intp)
    low, high = np.quantile(thinned(ordered), _USUAL_RANGE)
    gaps = np.flatnonzero(np.diff(ordered) > _GAP * (high - low))
    below = ordered[gaps][ordered[gaps] < low].max(initial=-np.inf)
    above = ordered[gaps + 1][ordered[gaps + 1] > high].min(initial=np.inf)
    return np.flatnonzero((value <= below) | (value >= above))

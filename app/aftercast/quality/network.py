"""The reports as the checks see them: a series for each station, and who lies near whom."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from aftercast.arrays import Array
from aftercast.cases import units
from aftercast.cases.stations import Stations, kilometres
from aftercast.cases.times import HOUR
from aftercast.cases.variables import Variable, variable_named
from aftercast.quality.limits import LIMITS, Limits
from aftercast.quality.reports import Reports

#: The sd of a normal distribution over its median absolute deviation, 1 / Φ⁻¹(3/4)
SD_PER_MAD = 1.4826
#: The median of this many reports is good to about 3 % of their sd.
_SAMPLE = 2000
#: With fewer forecasts a station's own bias and error mean little, and the network's stand in.
_LEAST_FOR_OWN_ERRORS = 20
#: A single gap between two values may be a jump, and not the step of a rounding.
_LEAST_GAPS = 2
#: A forecast speaks for the reports within this time of it that have none of their own.
_FORECAST_REACH = 12 * HOUR
#: Stations this near share their fronts and storms.
_NEIGHBOUR_KILOMETRES = 150
_MOST_NEIGHBOURS = 8
#: Without coordinates, a network of up to this size is taken for one neighbourhood.
_SMALL_NETWORK = 50


def thinned(values: Array) -> Array:
    """An even sample of about 2,000 values at most."""
    # An odd step does not lock on to one hour of the day.
    return values[:: len(values) // _SAMPLE | 1]


def median(values: Array) -> float:
    """The median of values without NaN, or NaN if there are none. Quick for short arrays."""
    if len(values) == 0:
        return np.nan
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def centre_and_spread(values: Array) -> tuple[float, float]:
    """The median, and the sd as 1.4826 MAD, which faults in under half of the values spare."""
    centre = median(values)
    return centre, SD_PER_MAD * median(np.abs(values - centre))


@dataclass(frozen=True, eq=False)
class Series:
    """One station's reports by time, in the variable's default unit. Arrays are (reports,)."""

    station: int
    #: Where each stands in the `Reports`
    rows: Array
    time: Array
    value: Array
    #: The ensemble mean, interpolated for a report between valid times; else NaN
    forecast: Array
    #: What several checks work out from these reports, so that it is done once
    derived: dict[str, Any] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.time)

    def without(self, positions: Array) -> "Series":
        columns = self.rows, self.time, self.value, self.forecast
        return Series(self.station, *(np.delete(column, positions) for column in columns))

    def between(self, first: int, last: int) -> slice:
        """The positions of the reports in a period, both ends included."""
        return slice(np.searchsorted(self.time, first), np.searchsorted(self.time, last, "right"))

    @cached_property
    def errors(self) -> Array:
        """A sample of report less forecast."""
        errors = thinned(self.value) - thinned(self.forecast)
        return np.asarray(errors[np.isfinite(errors)])

    @cached_property
    def usual_error(self) -> tuple[float, float]:
        """The bias and the sd of `errors`."""
        return centre_and_spread(self.errors)

    @cached_property
    def resolution(self) -> float:
        """The step of the rounding: the usual gap between distinct values; 0 if unknown."""
        gaps = np.diff(np.unique(thinned(self.value)))
        return float(np.quantile(gaps, 0.25)) if len(gaps) >= _LEAST_GAPS else 0.0


def _with_gaps_filled(time: Array, forecast: Array) -> Array:
    known = np.isfinite(forecast)
    if known.all() or not known.any():
        return forecast
    known_time = time[known]
    after = np.minimum(np.searchsorted(known_time, time), len(known_time) - 1)
    before = np.maximum(after - 1, 0)
    distance = np.minimum(np.abs(known_time[after] - time), np.abs(known_time[before] - time))
    filled = np.interp(time, known_time, forecast[known])
    return np.where(distance <= _FORECAST_REACH, filled, np.nan)


@dataclass(frozen=True, eq=False)
class Network:
    """The reports that no check has flagged so far."""

    #: In the unit of the reports as they came
    variable: Variable
    stations: Stations
    series: dict[int, Series]
    #: (stations,): each station's level before these reports, NaN if unknown. See `levels`.
    baselines: Array

    @classmethod
    def of(cls, reports: Reports, baselines: Array) -> "Network":
        convert = _to_default_unit(reports.variable)
        series = {}
        for station, rows in reports.by_station():
            time = reports.valid_time[rows]
            forecast = _with_gaps_filled(time, convert(reports.forecast[rows]))
            series[station] = Series(station, rows, time, convert(reports.value[rows]), forecast)
        return cls(reports.variable, reports.stations, series, baselines)

    def __iter__(self) -> Iterator[Series]:
        return iter(self.series.values())

    def without(self, positions: dict[int, Array]) -> "Network":
        """Without some positions of some stations' series."""
        if not positions:
            return self
        shortened = {
            station: self.series[station].without(own) for station, own in positions.items()
        }
        series = self.series | shortened
        return replace(self, series={station: own for station, own in series.items() if len(own)})

    @property
    def limits(self) -> Limits:
        return LIMITS[self.variable.name]

    @property
    def is_wind(self) -> bool:
        return self.variable.name in ("wind_gust", "wind_speed")

    @property
    def default_unit(self) -> str:
        return variable_named(self.variable.name).unit or self.variable.unit

    def shown(self, value: float) -> str:
        """A value of a series in the unit that the user knows, for a message."""
        own = units.conversion(self.default_unit, self.variable.unit)(float(value))
        return f"{round(own, 4):g} {self.variable.unit}".strip()

    @cached_property
    def _usual_error(self) -> tuple[float, float]:
        return centre_and_spread(thinned(np.concatenate([series.errors for series in self])))

    def expectation(self, series: Series) -> tuple[Array, Array]:
        """What each report was expected to be, and the sd of that. Both are (reports,).

        That is the forecast plus the station's bias. Without a forecast it is the station's
        median, with the much wider spread of its climate.
        """
        has_history = len(series.errors) >= _LEAST_FOR_OWN_ERRORS
        bias, error = series.usual_error if has_history else (0.0, self._usual_error[1])
        expected = series.forecast + bias
        sd = np.broadcast_to(np.fmax(error, self.limits.least_error), len(series))
        unknown = np.isnan(expected)
        if unknown.any():
            typical, spread = centre_and_spread(thinned(series.value))
            expected = np.where(unknown, typical, expected)
            sd = np.where(unknown, np.fmax(spread, self.limits.weather_change), sd)
        return expected, sd

    def neighbours(self, series: Series) -> list[Series]:
        """The nearest other stations that have reports."""
        others = [station for station in self.series if station != series.station]
        sites = self.stations.sites
        distance = kilometres(sites[[series.station]], sites[others])[0]
        if np.isnan(distance).all():
            return [self.series[other] for other in others] if len(others) < _SMALL_NETWORK else []
        nearest = np.argsort(distance, kind="stable")[:_MOST_NEIGHBOURS]
        return [self.series[others[k]] for k in nearest if distance[k] <= _NEIGHBOUR_KILOMETRES]


def _to_default_unit(variable: Variable) -> units.Conversion:
    return units.conversion(variable.unit, variable_named(variable.name).unit or variable.unit)

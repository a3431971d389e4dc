"""Measuring how the errors of calibrated forecasts hang together in time and space."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from aftercast.arrays import Array, joint_key
from aftercast.cases.stations import kilometres
from aftercast.cases.times import HOUR
from aftercast.models.dependence import Decay, Dependence
from aftercast.models.forecasts import Forecasts

_LEAST_PAIRS, _LEAST_CASES_PER_SERIES = 200, 20
_MOST_STATIONS = 300


def _decay(z: Array, series: Array, place: Array, distances: Array, default: Decay) -> Decay:
    """Fitted to the products of the scores at two places in the same series."""
    series = np.unique(series, return_inverse=True)[1]
    grid, present = np.zeros((2, series.max() + 1, len(distances)))
    grid[series, place], present[series, place] = z, 1
    pairs = np.triu(present.T @ present, 1)
    if pairs.sum() < _LEAST_PAIRS:
        return default
    used = pairs > 0
    weight, apart = np.sqrt(pairs[used]), np.nan_to_num(distances[used], nan=np.inf)
    target, known = (grid.T @ grid)[used] / weight, apart[np.isfinite(apart) & (apart > 0)]
    fits = []
    reaches = np.geomspace(known.min() / 2, known.max() * 2, 25) if len(known) else [default.reach]
    for reach in reaches:
        terms, miss = nnls(np.column_stack([weight, weight * np.exp(-apart / reach)]), target)
        lasting, fading = terms * min(1, 0.98 / max(terms.sum(), 1e-9))
        fits.append((miss, Decay(float(lasting), float(fading), float(reach))))
    return min(fits, key=lambda fit: fit[0])[1]


def fit_dependence(forecasts: Forecasts, cases_per_series: float) -> Dependence:
    """From the normal scores of the PIT of whole training runs.

    With few cases for each station and lead time, a model has absorbed the very errors that hang
    together, and what is left looks independent. The defaults then stand.
    """
    cases, default = forecasts.cases, Dependence()
    if cases_per_series < _LEAST_CASES_PER_SERIES:
        return default
    low, high = forecasts.distribution.pit_range(cases.observation)
    z = ndtri(np.clip((low + high) / 2, 1e-3, 1 - 1e-3))
    z = (z - z.mean()) / max(z.std(), 1e-9)
    leads, lead = np.unique(cases.lead_seconds / HOUR, return_inverse=True)
    stations, station = np.unique(cases.station_index, return_inverse=True)
    few = station < _MOST_STATIONS
    apart = kilometres(cases.stations.sites[stations[:_MOST_STATIONS]])
    hours_apart, runs = np.abs(leads[:, None] - leads), cases.init_time
    in_time = _decay(z, joint_key(runs, station), lead, hours_apart, default.in_time)
    in_space = _decay(z[few], joint_key(runs, lead)[few], station[few], apart, default.in_space)
    return Dependence(in_time, in_space)

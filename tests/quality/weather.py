"""Small sound records of each variable, whose truth is known, and their audit."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, HOUR
from aftercast.cases.variables import variable_named
from aftercast.quality.audit import audit
from aftercast.quality.reports import Reports

START = 1735689600  # 2025-01-01


def day(number):
    return START + round(number * DAY)


def _red_noise(random, shape, hours, memory_hours):
    kept = np.exp(-hours / memory_hours)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.standard_normal(shape), axis=0)


@cache
def record(variable, *, stations=5, days=120, hours=1, seed=0):
    """Stations A, B, ... some 20 km apart, with one case every few hours. `other` is sunshine."""
    random = np.random.default_rng(seed)
    time = START + np.arange(days * 24 // hours) * hours * HOUR
    shape = len(time), stations
    shared = _red_noise(random, (len(time), 1), hours, 30)
    weather = 0.9 * shared + 0.44 * _red_noise(random, shape, hours, 12)
    error = 0.5 * _red_noise(random, shape, hours, 24) + 0.87 * _red_noise(random, shape, hours, 2)
    sun = np.sin(2 * np.pi * (time[:, None] / DAY - 0.25))
    if variable == "temperature":
        forecast = 8 + 5 * weather + 4 * sun
        observed = forecast + 1.3 * error
    elif variable == "precipitation":
        forecast = np.maximum(weather - 0.2, 0) ** 2 * hours / 2
        observed = np.maximum(weather + 0.4 * error - 0.3, 0) ** 2 * hours / 2
    elif variable == "other":
        forecast = 700 * np.maximum(sun, 0) / (1 + np.exp(-weather))
        observed = 700 * np.maximum(sun, 0) / (1 + np.exp(-weather - error))
    else:
        forecast = (8 if variable == "wind_gust" else 4.5) * np.exp(0.4 * weather + 0.1 * sun)
        observed = forecast * np.exp(0.2 * error)
    sites = np.array([[50 + 0.2 * k, 10, 100, 100] for k in range(stations)], float)
    count = forecast.size
    return Cases(
        variable_named(variable),
        Stations(tuple(chr(ord("A") + k) for k in range(stations)), sites),
        np.tile(np.arange(stations), len(time)),
        np.repeat(time // DAY * DAY - DAY, stations),
        np.repeat(time % DAY + DAY, stations).astype(np.int32),
        observed.round(1).ravel(),
        np.empty((count, 0)),
        (forecast.ravel(), np.ones(count)),
    )


def audited(cases, *more):
    return audit(Reports.of(cases), *more)


def flagged(cases, *more):
    return audited(cases, *more).flags.positions(cases) >= 0

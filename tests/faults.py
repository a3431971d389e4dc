"""Faults put into sound cases, for the tests and the benchmark of quality control.

Each changes an observation in every run that forecast it, as a real fault does.
"""

import numpy as np

from aftercast.arrays import joint_key
from aftercast.cases.times import DAY


def at(cases, station=None, start=None, days=None):
    """The mask of a station's cases, or of all, that are valid from `start` on for some days."""
    chosen = np.isfinite(cases.observation)
    if station is not None:
        chosen &= cases.station == station
    if start is not None:
        chosen &= cases.valid_time >= start
    if days is not None:
        chosen &= cases.valid_time < start + days * DAY
    return chosen


def at_random(cases, share, seed=0):
    """The mask of the cases of a random share of the observations."""
    key = joint_key(cases.station_index, cases.valid_time)
    distinct, observation = np.unique(key, return_inverse=True)
    drawn = np.random.default_rng(seed).random(len(distinct)) < share
    return drawn[observation] & np.isfinite(cases.observation)


def changed(cases, chosen, values):
    """The cases with other observations under a mask."""
    return cases.with_observation(np.where(chosen, values, cases.observation))


def stuck(cases, chosen, value=None):
    """By default the sensor sticks at its first value under the mask."""
    if value is None:
        value = cases.observation[chosen][cases.valid_time[chosen].argmin()]
    return changed(cases, chosen, value)


def scaled(cases, chosen, factor, offset=0.0):
    return changed(cases, chosen, (cases.observation * factor + offset).round(1))

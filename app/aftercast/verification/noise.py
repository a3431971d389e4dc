"""How far a daily statistic strays by chance, learnt so that a lasting fault does not add to it.

The noise is the long-run standard deviation: the mean of n days varies by noise / sqrt(n), however
the days are correlated. Arrays have the shape (days, series), oldest day first.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array

# The numbers below are our own, chosen by simulation. benchmarks/drift.py measures the result.

#: The noise is learnt from the changes between neighbouring blocks of this many days. Longer blocks
#: see more of the weather's persistence, but fewer of them fit.
_BLOCK_DAYS = 5
#: Such blocks show this share of the long-run variance, at a day-to-day correlation of 0.5.
_SEEN_SHARE = 0.6
#: The same two for the stations of a network, which together have blocks enough for longer ones
_POOLED_BLOCK_DAYS = 8
_POOLED_SEEN_SHARE = 0.75
#: The cap on a station's noise: sqrt(3 / 12), for a uniform PIT with a correlation of 0.5
_MOST_STATION_NOISE = 0.5
#: With each day, older changes count for this much less. So little is left of the oldest day that
#: a recent day is judged alike when that one has dropped out.
_MEMORY = 0.96
#: The noise that is assumed at first counts as much as this many days.
_ASSUMED_DAYS = 4


class NoiseBounds(NamedTuple):
    """What is known of a statistic's noise before any day is seen."""

    #: With less, departures would raise alarms that do no harm, however certain.
    least: float
    #: That of a small network, until the days tell better
    assumed: float
    #: About that of a single station with persistent errors. More is put down to a fault.
    most: float


@dataclass(frozen=True)
class Days:
    """A statistic's mean departure from its ideal on each day, and the day's weight from 0 to 1."""

    departure: Array
    weight: Array


def day_weights(cases: Array) -> Array:
    """A thin day counts for less, but a full one for no more than a typical day of its series."""
    # The median of the days that have cases, which sort last
    empty_days = (cases == 0).sum(axis=0)
    middle = (empty_days + len(cases) - 1) // 2
    typical = np.take_along_axis(np.sort(cases, axis=0), middle[None], axis=0)
    return np.asarray(np.minimum(cases / np.maximum(typical, 1), 1))


def _earlier(values: Array, days: int) -> Array:
    """The values of so many days before; zero before the first day."""
    return np.pad(values, ((days, 0), (0, 0)))[:-days]


def _block_sums(values: Array, block_days: int) -> Array:
    """The sum over the block that ends on each day."""
    running = np.cumsum(values, axis=0)
    return np.asarray(running - _earlier(running, block_days))


def _ratio(above: Array, below: Array) -> Array:
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 0))


def _block_variance(days: Days, block_days: int, assumed: float) -> Array:
    """For each day, n times the variance of a block's mean of n days, as far as is known by then.

    Two neighbouring blocks with the means a and b and the weights v and w give the estimate
    (a - b)^2 v w / (v + w), the Allan variance. A lasting fault moves both means alike, so it does
    not pass for noise, as it would in the scatter about one mean.
    """
    weight = _block_sums(days.weight, block_days)
    mean = _ratio(_block_sums(days.weight * days.departure, block_days), weight)
    weight_before = _earlier(weight, block_days)
    change = mean - _earlier(mean, block_days)
    estimates = change**2 * _ratio(weight * weight_before, weight + weight_before)
    # Two full blocks count as 1. Those at the start or at a gap see less, and count for less.
    worth = weight * weight_before / block_days**2

    variance = np.empty_like(estimates)
    summed = np.full(estimates.shape[1], _ASSUMED_DAYS * assumed)
    summed_worth = np.full(estimates.shape[1], float(_ASSUMED_DAYS))
    for day in range(len(estimates)):
        summed = _MEMORY * summed + worth[day] * estimates[day]
        summed_worth = _MEMORY * summed_worth + worth[day]
        variance[day] = summed / summed_worth
    return np.asarray(variance)


def series_noise(days: Days, bounds: NoiseBounds) -> Array:
    """(days, series): the noise of each series on its own, as far as is known on each day."""
    assumed = _SEEN_SHARE * bounds.assumed**2
    variance = _block_variance(days, _BLOCK_DAYS, assumed) / _SEEN_SHARE
    return np.asarray(np.clip(np.sqrt(variance), bounds.least, bounds.most))


def station_noise(days: Days, bounds: NoiseBounds) -> Array:
    """(days, stations): the noise that is usual in the network, or more where days scatter more.

    Each on its own, some of many stations would seem quiet by chance, and raise false alarms. Nor
    is any taken for quieter than `bounds.assumed`: a site's own error wanders over weeks, which is
    too slow for the blocks to show.
    """
    # Each station's share of all the days that were verified
    share = days.weight.sum(axis=0) / days.weight.sum()
    assumed = _POOLED_SEEN_SHARE * bounds.assumed**2
    usual = _block_variance(days, _POOLED_BLOCK_DAYS, assumed) @ share / _POOLED_SEEN_SHARE
    scatter = _block_variance(days, 1, bounds.least**2)
    relative_scatter = scatter / (scatter @ share)[:, None]
    variance = usual[:, None] * np.maximum(relative_scatter, 1)
    return np.asarray(np.clip(np.sqrt(variance), bounds.assumed, _MOST_STATION_NOISE))

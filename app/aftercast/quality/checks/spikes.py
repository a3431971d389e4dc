"""Lone spikes: one report that neither the forecast, the adjacent reports nor a neighbour bear out.

All three must speak against it. A storm that the model missed is seen by the next report or by a
neighbour, and a thunderstorm over one station stays below `Limits.storm`.
"""

from collections.abc import Iterator

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.times import HOUR
from aftercast.quality.findings import Suspicion
from aftercast.quality.network import Network, Series
from aftercast.quality.outliers import beyond_weather
from aftercast.quality.wording import period

#: Another report bears a spike out if it departs the same way by this share of the spike's size.
_SUPPORT = 0.35
#: A front takes about this long from one station to its neighbour.
_SAME_EVENT = 3 * HOUR
#: Between hourly reports a temperature does not jump this far and back, in K.
_HOURLY_TEMPERATURE_JUMP = 10.0
#: Twice what is believed of any report: in K off the forecast, and as a multiple of a storm
_GROSS_TEMPERATURE_MISS = 30.0
_GROSS_STORM_FACTOR = 2.0
#: A variable `other` may be very skewed, so a spike lies this many whole ranges beyond the rest.
_RANGES_BEYOND = 2.0


def find(network: Network) -> Iterator[Suspicion]:
    for series in network:
        doubted = _doubted(network, series)
        if len(doubted) == 0:
            continue
        departure = series.value - network.expectation(series)[0]
        # Only the next report shows that a spike was a lone one. A gross one need not wait.
        deciding = np.where(_is_gross(network, series, departure, doubted), doubted, doubted + 1)
        is_spike = (deciding < len(series)) & _is_lone(departure, doubted)
        neighbours = network.neighbours(series) if is_spike.any() else []
        for k in np.flatnonzero(is_spike):
            time, size = series.time[doubted[k]], departure[doubted[k]]
            is_spike[k] = not _seen_nearby(network, neighbours, time, size)
        spikes = doubted[is_spike]
        if len(spikes):
            worst = spikes[np.abs(departure[spikes]).argmax()]
            description = (
                f"has lone spikes such as {network.shown(series.value[worst])} "
                f"{period(series.time[spikes])}, which neither the forecast, the adjacent reports "
                "nor a neighbour bear out: likely faults of the sensor or in transmission"
            )
            raised_at = series.time[deciding[is_spike]]
            yield Suspicion(series.station, "spike", spikes, description, raised_at)


def _doubted(network: Network, series: Series) -> Array:
    """The positions of the reports that are extreme enough."""
    doubted = beyond_weather(network, series, network.limits.storm)
    if network.variable.name == "temperature":
        return np.union1d(doubted, _hourly_jumps(series))
    if network.variable.name == "other" and len(doubted):
        return _far_beyond_the_rest(series.value, doubted)
    return doubted


def _is_gross(network: Network, series: Series, departure: Array, positions: Array) -> Array:
    if network.variable.name == "temperature":
        return np.asarray(np.abs(departure[positions]) > _GROSS_TEMPERATURE_MISS)
    return np.asarray(series.value[positions] > _GROSS_STORM_FACTOR * network.limits.storm)


def _hourly_jumps(series: Series) -> Array:
    change = np.diff(series.value)
    jumps = (np.abs(change) > _HOURLY_TEMPERATURE_JUMP) & (np.diff(series.time) <= HOUR)
    return np.flatnonzero(jumps[:-1] & jumps[1:] & (change[:-1] * change[1:] < 0)) + 1


def _far_beyond_the_rest(value: Array, doubted: Array) -> Array:
    """Those parted from the next ordinary report by a multiple of the range below that one."""
    ordered = np.unique(value)
    centre = np.median(ordered)
    far = np.zeros(len(doubted), bool)
    for sign in (1, -1):
        rising = np.sort(sign * ordered)
        leaps = np.diff(rising) > _RANGES_BEYOND * (rising[:-1] - rising[0])
        leaps &= rising[:-1] > sign * centre
        far |= sign * value[doubted] >= rising[1:][leaps].min(initial=np.inf)
    return np.asarray(doubted[far])


def _is_lone(departure: Array, positions: Array) -> Array:
    size = departure[positions]
    padded = np.pad(departure, 1)
    before, after = padded[positions], padded[positions + 2]
    return np.asarray((before * size < _SUPPORT * size**2) & (after * size < _SUPPORT * size**2))


def _seen_nearby(network: Network, neighbours: list[Series], time: int, size: float) -> bool:
    for neighbour in neighbours:
        around = neighbour.between(time - _SAME_EVENT, time + _SAME_EVENT)
        departure = neighbour.value[around] - network.expectation(neighbour)[0][around]
        if (departure * size >= _SUPPORT * size**2).any():
            return True
    return False

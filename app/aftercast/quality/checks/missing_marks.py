"""Numbers that stand for a missing value, although nobody declared them.

A known mark, such as -99.9, is flagged at once where the weather cannot explain it. Any other
number gives itself away by coming back on many days, each time far from the forecast, while the
numbers around it do not. The reports of missed storms scatter instead.
"""

from collections.abc import Iterator

import numpy as np

from aftercast.arrays import Array, groups
from aftercast.cases import units
from aftercast.cases.checks import is_known_mark
from aftercast.cases.times import DAY
from aftercast.quality.findings import Suspicion
from aftercast.quality.network import Network, Series, median, thinned
from aftercast.quality.outliers import beyond_weather
from aftercast.quality.wording import period

#: Next to a report of this share of its size, a known mark may be a real amount.
_STORM_SHARE = 0.5
#: A report counts towards a repeated mark from this many sd off its expectation.
_OUTLIER_SDS = 4.0
#: Once a number is known for a mark, it is believed only within this many sd.
_BELIEVED_SDS = 2.5
#: A mark comes on this many days, and on `_DAYS_PER_RIVAL` more for each day of its rival: the
#: most frequent other outlier nearby. Among counts of equal Poisson means that has a chance of
#: about one in a thousand at most.
_LEAST_DAYS = 3
_DAYS_PER_RIVAL = 4
#: For a number that a storm or a calm could give, the least number of days is doubled.
_LEAST_DAYS_IF_PLAUSIBLE = 6
#: Rivals lie within this many typical errors, and at least within this many steps of rounding.
_RIVAL_SDS = 3
_RIVAL_STEPS = 2.5
#: Amounts pile up at round numbers, such as 10 and 20, so rivals also lie within this factor.
_RIVAL_FACTOR = 2.1
#: A report of no wind is doubted only where this many times a calm was expected, for each sd of
#: the above: 2.5 times for an outlier, and 1.5 times once zero is known for a mark.
_CALMS_PER_SD = 0.625


def find_known(network: Network) -> Iterator[Suspicion]:
    """Known marks, in any unit that the reports may have been converted from."""
    conversions = [
        units.conversion(network.default_unit, unit)
        for unit in units.alternatives(network.default_unit)
    ]
    for series in network:
        doubted = beyond_weather(network, series, network.limits.storm_for_nines)
        if len(doubted) == 0:
            continue
        values = series.value[doubted]
        is_mark = np.any([is_known_mark(convert(values)) for convert in conversions], axis=0)
        marks = doubted[is_mark]
        if network.variable.non_negative:
            marks = marks[~_amid_a_storm(series.value, marks)]
        for _, own in groups(series.value[marks]):
            yield _suspicion(network, series, marks[own], series.time[marks[own]])


def _amid_a_storm(value: Array, marks: Array) -> Array:
    """Whether an adjacent report that is no mark comes near each, so that 99.9 may be meant."""
    others = np.pad(value, 1)
    others[marks + 1] = 0
    return np.asarray(np.maximum(others[marks], others[marks + 2]) > _STORM_SHARE * value[marks])


def find_repeated(network: Network) -> Iterator[Suspicion]:
    """Marks of any number. All stations count together, since a mark is a habit of the feed."""
    outliers = [_departures(network, series, _OUTLIER_SDS) for series in network]
    if not any(map(len, outliers)):
        return
    pairs = list(zip(network, outliers, strict=True))
    value = np.concatenate([series.value[own] for series, own in pairs])
    time = np.concatenate([series.time[own] for series, own in pairs])
    for mark, raised_at in _marks(network, value, time):
        for series in network:
            if (series.value == mark).any():
                doubted = _departures(network, series, _BELIEVED_SDS)
                positions = doubted[series.value[doubted] == mark]
                if len(positions):
                    yield _suspicion(network, series, positions, raised_at)


def _departures(network: Network, series: Series, sds: float) -> Array:
    """The positions of the reports far from their forecast, but for dry spells and calms."""
    expected, sd = network.expectation(series)
    positions = np.flatnonzero(np.abs(series.value - expected) > sds * sd)
    positions = positions[np.isfinite(series.forecast[positions])]
    is_zero = series.value[positions] == 0
    if network.variable.name in ("precipitation", "other"):
        return np.asarray(positions[~is_zero])
    if network.variable.non_negative:
        may_be_calm = expected[positions] < _CALMS_PER_SD * sds * network.limits.calm
        return np.asarray(positions[~(is_zero & may_be_calm)])
    return positions


def _marks(network: Network, value: Array, time: Array) -> Iterator[tuple[float, int]]:
    """The outliers that stand out from their rivals, and the time at which each first did."""
    order = np.lexsort((time, value))
    value, time = value[order], time[order]
    first_of_day = np.append(True, (np.diff(value) != 0) | (np.diff(time // DAY) != 0))
    time = time[first_of_day]
    numbers, starts, days = np.unique(value[first_of_day], return_index=True, return_counts=True)
    candidates = np.flatnonzero(days >= _LEAST_DAYS)
    if len(candidates) == 0:
        return
    reach = _rival_reach(network)
    usual = np.concatenate([thinned(series.value) for series in network])
    for candidate in candidates:
        number = numbers[candidate]
        low, high = number - reach, number + reach
        if network.variable.non_negative:
            low, high = min(low, number / _RIVAL_FACTOR), max(high, number * _RIVAL_FACTOR)
        near = np.arange(*np.searchsorted(numbers, [low, high]))
        rival = days[near[near != candidate]].max(initial=0)
        if days[candidate] < _LEAST_DAYS + _DAYS_PER_RIVAL * rival:
            continue
        least = _LEAST_DAYS_IF_PLAUSIBLE if _is_plausible(network, number, usual) else _LEAST_DAYS
        needed = least + _DAYS_PER_RIVAL * rival
        if days[candidate] >= needed and not _is_ceiling(network, number, usual):
            yield float(number), int(time[starts[candidate] + needed - 1])


def _rival_reach(network: Network) -> float:
    errors = [series.usual_error[1] for series in network if len(series.errors)]
    steps = [series.resolution for series in network]
    error = max(median(np.array(errors)), network.limits.least_error)
    return max(_RIVAL_SDS * error, _RIVAL_STEPS * median(np.array(steps)))


def _is_plausible(network: Network, number: float, usual: Array) -> bool:
    if network.variable.non_negative:
        return number <= network.limits.storm_for_nines
    others = usual[usual != number]
    return bool(others.min(initial=np.inf) <= number <= others.max(initial=-np.inf))


def _is_ceiling(network: Network, number: float, usual: Array) -> bool:
    """Whether a variable `other` ends at this number, as a wind farm does at its capacity."""
    others = usual[usual != number]
    if network.variable.name != "other" or len(others) == 0:
        return False
    return bool(others.max() < number <= others.max() + others.std() / 2)


def _suspicion(
    network: Network, series: Series, positions: Array, raised_at: int | Array
) -> Suspicion:
    description = (
        f"reports {network.shown(series.value[positions[0]])} {period(series.time[positions])}, "
        "far from the forecast: likely a mark for a missing value, which --missing declares"
    )
    return Suspicion(series.station, "missing_mark", positions, description, raised_at)

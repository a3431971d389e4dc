"""Stuck sensors: the same value again and again, while the weather moves on.

Each repeat is evidence, -log p, where p is the chance that a working sensor gives it. A spell of
equal reports is flagged once the evidence adds up to `_ENOUGH`. The station's other reports set p,
so coarse rounding needs a longer spell.

At a resting value, such as no wind, no rain or no sun, sound reports repeat for days. There a
repeat counts only as far as the forecast speaks against it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.times import DAY, HOUR
from aftercast.quality.findings import Suspicion
from aftercast.quality.network import Network, Series, median, thinned
from aftercast.quality.wording import period

#: A chance of e⁻¹⁶, one in nine million: about once in a thousand years of hourly reports
_ENOUGH = 16.0
#: Where nothing shows that the weather changed, or the neighbours rest too, it takes this multiple.
_CAUTION = 3.0
_LEAST_REPORTS = 4
#: The shortest spell in changing weather, and in steady or unknown weather such as fog or a thaw
_LEAST_DURATION = 6 * HOUR
_LEAST_STEADY_DURATION = 2 * DAY
#: Wind is never steady for long, but up to this many m/s a sensor may report its starting speed.
_LEAST_STEADY_WIND_DURATION = 12 * HOUR
_STARTING_SPEED = 1.0
#: No weather is steady for longer than this.
_LONGEST_STEADY_WEATHER = 7 * DAY
#: Without a forecast or a neighbour, steady weather is only a guess, so less time will do.
_LEAST_UNKNOWN_DURATION = 20 * HOUR
#: A sensor must follow a change of this many steps of its rounding.
_STEPS_OF_CHANGE = 3
#: Before a station's record tells, one report in five is taken to repeat the one before. That
#: guess weighs as much as ten pairs of reports.
_PRIOR_REPEAT_CHANCE = 0.2
_PRIOR_PAIRS = 10

#: A resting spell is longer than any night, in which a valley may be calm under a windy sky.
_LEAST_RESTING_DURATION = 18 * HOUR
#: Forecast errors last, so reports within this time of each other count as one piece of evidence.
_WIND_ERROR_MEMORY = 3 * HOUR
_LONG_ERROR_MEMORY = 12 * HOUR
#: No single resting report is less likely than this, for wind, and for rain and anything else.
_LEAST_CALM_CHANCE = 0.01
_LEAST_DRY_CHANCE = 0.03
#: The chance of no rain falls with this power of the forecast: to a quarter at 2 mm.
_DRY_POWER = 2
#: More frequent reports are taken for shorter sums, and scaled up to this window.
_RAIN_WINDOW = 6 * HOUR
#: The station's habit of resting is read from this many reports with the most similar forecasts.
_SIMILAR_REPORTS = 30
#: A variable `other` may well rest where its forecast is within this share of the range from rest.
_NEAR_REST = 0.05


class _Spells(NamedTuple):
    """Runs of equal reports. Arrays are (spells,)."""

    start: Array
    #: One past the last position
    stop: Array


def find(network: Network) -> Iterator[Suspicion]:
    for series in network:
        spells = _spells(series.value)
        if (spells.stop - spells.start).max(initial=0) < _LEAST_REPORTS:
            continue
        rests = _is_resting(network, series, series.value[spells.start])
        moving = _Spells(spells.start[~rests], spells.stop[~rests])
        resting = _Spells(spells.start[rests], spells.stop[rests])
        for spell, evidence in _unlikely_repeats(series, moving, resting):
            yield from _suspicion(network, series, spell, _told(network, series, spell, evidence))
        for spell in _long_rests(network, series, resting):
            yield from _suspicion(network, series, spell, _told_at_rest(network, series, spell))


def _spells(value: Array) -> _Spells:
    repeats = np.concatenate([[False], value[1:] == value[:-1], [False]])
    edges = np.flatnonzero(repeats[1:] != repeats[:-1])
    return _Spells(edges[::2], edges[1::2] + 1)


def _is_resting(network: Network, series: Series, values: Array) -> Array:
    if network.variable.name == "other":  # It may rest at either end, as a wind farm does.
        return np.isin(values, [0, series.value.min(), series.value.max()])
    return np.asarray((values == 0) & network.variable.non_negative)


def _suspicion(network: Network, series: Series, spell: slice, told: Array) -> Iterator[Suspicion]:
    """The spell, if with any of its reports it could be `told` for a fault."""
    told[: _LEAST_REPORTS - 1] = False
    if told.any():
        time = series.time[spell]
        description = (
            f"reports {network.shown(series.value[spell.start])} without a change {period(time)}: "
            "its sensor is likely stuck"
        )
        positions = np.arange(spell.start, spell.stop)
        yield Suspicion(series.station, "stuck", positions, description, int(time[told.argmax()]))


def _unlikely_repeats(
    series: Series, spells: _Spells, resting: _Spells
) -> Iterator[tuple[slice, Array]]:
    """The spells with enough evidence, each with the evidence up to each of its reports."""
    repeats = spells.stop - spells.start - 1
    pairs = len(series) - 1 - (resting.stop - resting.start - 1).sum()
    # A spell is left out of its own chance, or a long one would excuse itself.
    others = repeats.sum() - repeats + _PRIOR_REPEAT_CHANCE * _PRIOR_PAIRS
    surprise = -np.log(others / (pairs - repeats + _PRIOR_PAIRS))
    duration = series.time[spells.stop - 1] - series.time[spells.start]
    for k in np.flatnonzero((repeats * surprise >= _ENOUGH) & (duration >= _LEAST_DURATION)):
        yield slice(spells.start[k], spells.stop[k]), surprise[k] * np.arange(repeats[k] + 1)


def _told(network: Network, series: Series, spell: slice, evidence: Array) -> Array:
    """(reports of the spell,): whether the reports up to each one show a fault."""
    duration = series.time[spell] - series.time[spell.start]
    weather = _weather(network, series, spell)
    change = np.fmax.accumulate(weather) - np.fmin.accumulate(weather)
    needed = max(network.limits.weather_change, _STEPS_OF_CHANGE * series.resolution)
    if network.variable.name == "other":
        needed = max(needed, float(np.std(thinned(series.value))))
    is_finely_rounded = needed <= network.limits.weather_change
    has_changed = (change >= needed) | (is_finely_rounded & (duration > _LONGEST_STEADY_WEATHER))
    in_changing_weather = has_changed & (evidence >= _ENOUGH) & (duration >= _LEAST_DURATION)
    least = np.where(np.isnan(change), _LEAST_UNKNOWN_DURATION, _LEAST_STEADY_DURATION)
    if network.is_wind and series.value[spell.start] > _STARTING_SPEED:
        least = np.minimum(least, _LEAST_STEADY_WIND_DURATION)
    in_any_weather = (evidence >= _CAUTION * _ENOUGH) & (duration >= least)
    return np.asarray(in_changing_weather | in_any_weather)


def _weather(network: Network, series: Series, spell: slice) -> Array:
    """What the weather did during a spell: the forecast, or else the neighbours' mean, or NaN."""
    forecast = series.forecast[spell]
    if np.isfinite(forecast).all():
        return forecast
    time = series.time[spell]
    total = np.zeros(len(time))
    count = np.zeros(len(time))
    for neighbour in network.neighbours(series):
        seen = np.interp(time, neighbour.time, neighbour.value, left=np.nan, right=np.nan)
        total += np.nan_to_num(seen)
        count += np.isfinite(seen)
    nearby = total / np.where(count > 0, count, np.nan)
    return np.where(np.isnan(forecast), nearby, forecast)


def _general_chance_of_rest(
    network: Network, series: Series, value: Array, weather: Array
) -> Array:
    """The chance of a resting report under some forecasts, before the station's record is asked.

    For wind it falls by e for each `least_error` above a calm. For rain it falls with a power of
    the amount.
    """
    calm = network.limits.calm
    if network.variable.name == "precipitation":
        interval = max(median(np.diff(series.time[:_SIMILAR_REPORTS])), HOUR)
        amount = weather * max(_RAIN_WINDOW / interval, 1)
        chance = (calm / np.maximum(amount, calm)) ** _DRY_POWER
        return np.asarray(np.maximum(chance, _LEAST_DRY_CHANCE))
    if network.variable.name == "other":
        far = np.abs(weather - value) > _NEAR_REST * np.ptp(series.value)
        return np.where(far, _LEAST_DRY_CHANCE, 1.0)
    above_calm = np.maximum(weather - calm, 0) / network.limits.least_error
    return np.asarray(np.maximum(np.exp(-above_calm), _LEAST_CALM_CHANCE))


def _if_never_seen(network: Network, chance: Array) -> Array:
    """The chance of rest at a station that has always had some wind under similar forecasts."""
    return np.maximum(chance**2, _LEAST_CALM_CHANCE) if network.is_wind else chance


def _weights(network: Network, time: Array) -> Array:
    """How much of one piece of evidence each report is."""
    memory = _WIND_ERROR_MEMORY if network.is_wind else _LONG_ERROR_MEMORY
    return np.asarray(np.minimum(np.diff(time, prepend=time[0]) / memory, 1))


def _long_rests(network: Network, series: Series, spells: _Spells) -> Iterator[slice]:
    """The resting spells that may have enough evidence. It spares most dry spells a closer look."""
    duration = series.time[spells.stop - 1] - series.time[spells.start]
    long = np.flatnonzero(duration >= _LEAST_RESTING_DURATION)
    if len(long) == 0:
        return
    wildest = np.nan_to_num(series.forecast, nan=np.inf)
    chance = _general_chance_of_rest(network, series, series.value, wildest)
    most = np.cumsum(-np.log(_if_never_seen(network, chance)) * _weights(network, series.time))
    for k in long[most[spells.stop[long] - 1] - most[spells.start[long]] >= _ENOUGH]:
        yield slice(spells.start[k], spells.stop[k])


def _told_at_rest(network: Network, series: Series, spell: slice) -> Array:
    """As `_told`, for a spell at a resting value."""
    time, value = series.time[spell], series.value[spell]
    others = series.without(np.arange(spell.start, spell.stop))
    typical = median(thinned(others.value)) if len(others) else value[0]
    weather = np.nan_to_num(_weather(network, series, spell), nan=typical)
    general = _general_chance_of_rest(network, series, value, weather)
    own = _own_chance_of_rest(network, others, value[0], weather)
    chance = np.where(own == 0, _if_never_seen(network, general), np.fmax(general, own))
    evidence = np.cumsum(-np.log(chance) * _weights(network, time))
    needed = _ENOUGH
    if evidence[-1] >= needed and _neighbours_rest(network, series, time, value[0]):
        needed *= _CAUTION
    return np.asarray((evidence >= needed) & (time - time[0] >= _LEAST_RESTING_DURATION))


def _own_chance_of_rest(network: Network, others: Series, rest: float, weather: Array) -> Array:
    """How often the station rested at other times, under the most similar forecasts, or NaN."""
    known = np.flatnonzero(np.isfinite(others.forecast))
    if len(known) < _SIMILAR_REPORTS:
        # Of a variable `other`, only its record can tell when it rests.
        return np.full(len(weather), 1.0 if network.variable.name == "other" else np.nan)
    known = known[np.argsort(others.forecast[known], kind="stable")]
    rested = np.append(0, np.cumsum(others.value[known] == rest))
    middle = np.searchsorted(others.forecast[known], weather)
    first = np.clip(middle - _SIMILAR_REPORTS // 2, 0, len(known) - _SIMILAR_REPORTS)
    return np.asarray((rested[first + _SIMILAR_REPORTS] - rested[first]) / _SIMILAR_REPORTS)


def _neighbours_rest(network: Network, series: Series, time: Array, rest: float) -> bool:
    """Whether the neighbours rested for most of that time too, so that the forecast was wrong."""
    seen = [each.value[each.between(time[0], time[-1])] for each in network.neighbours(series)]
    reports = np.concatenate([np.empty(0), *seen])
    if len(reports) == 0:
        return False
    # Even in a wet spell most reports of rain are zero, so nearly all must be.
    needed_share = 0.5 if network.is_wind else 0.95
    return bool(np.mean(reports == rest) >= needed_share)

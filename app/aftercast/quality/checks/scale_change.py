"""A station in another unit or scale for part of its record: wind, rain and other amounts.

The reports are left out, and never converted. Where it is unclear which part of the record is the
wrong one, nothing is flagged, and `steps` warns instead.
"""

import math
from collections.abc import Iterator

import numpy as np

from aftercast.cases.matching import nearest
from aftercast.quality.episodes import Division, divide, shift_nearby
from aftercast.quality.findings import Suspicion
from aftercast.quality.levels import daily
from aftercast.quality.network import Network, Series, median
from aftercast.quality.wording import UNIT_TOLERANCE, likely_unit, period

#: The nearest two units of wind are m/s and knots. Those of rain are a factor of ten apart, but a
#: day's rain is so noisy that half of that must do.
_KNOTS_PER_METRE_PER_SECOND = 3600 / 1852
_LEAST_WIND_FACTOR = _KNOTS_PER_METRE_PER_SECOND / UNIT_TOLERANCE
_LEAST_FACTOR = 5.0
#: The days that an episode must last, from each factor on. No storm is missed for so long.
_LEAST_WIND_DAYS = ((8.0, 3), (3.0, 7), (0.0, 10))
_LEAST_DAYS = 8
#: Two sites of one station differ by less than this.
_SITE_FACTOR = 5.0
_STANDARD_ERRORS = 4.0
#: The share of the least shift that must remain against the forecasts, and against similar days
_SHARE_OFF_FORECAST = 0.75
#: The forecasts are what changed if they moved by this share of the shift.
_SHARE_OF_FORECAST = 0.75


def find(network: Network) -> Iterator[Suspicion]:
    if network.variable.name == "temperature":
        return
    least_factor = _LEAST_WIND_FACTOR if network.is_wind else _LEAST_FACTOR
    for series in network:
        days = daily(network, series).after(network.baselines[series.station])
        division = divide(days, math.log(least_factor)) if len(days) > _LEAST_DAYS else None
        if division is None:
            continue
        wrong = _wrong_level(network, division)
        for episode in () if wrong is None else division.episodes(wrong):
            yield from _judged(network, series, division, episode)


def _wrong_level(network: Network, division: Division) -> bool | None:
    """Whether the high level or the low one is wrong; None if that is unclear.

    It is the one further from the forecasts. If the record begins at it, the station may as well
    have been moved from a sheltered site, so the factor must then be a unit's or beyond a site's.
    """
    wrong = abs(division.high) > abs(division.low)
    factor = math.exp(division.level(wrong) - division.level(not wrong))
    begins_wrong = division.is_high[0] == wrong
    may_be_a_site = 1 / _SITE_FACTOR < factor < _SITE_FACTOR and not likely_unit(network, factor)
    return None if begins_wrong and may_be_a_site else wrong


def _judged(
    network: Network, series: Series, division: Division, episode: slice
) -> Iterator[Suspicion]:
    days = division.days
    is_high = bool(division.is_high[episode.start])
    shift = division.level(is_high) - division.level(not is_high)
    needed = max(_least_days(network, shift), division.days_needed(episode, _STANDARD_ERRORS))
    if episode.stop - episode.start < needed or not division.is_abrupt(episode):
        return
    if not network.is_wind and not _is_beyond_regimes(division, episode):
        return
    positions = division.positions(network, series, episode)
    time = series.time[positions]
    if _forecasts_changed(division, episode, shift):
        nearby = shift_nearby(network, series, time[0], time[-1])
        if not nearby / shift < 0.5:  # The neighbours moved too, or there are none to ask.
            return

    # An episode that the record begins with shows only once the other level has followed it.
    evidence_from = episode.stop if episode.start == 0 else episode.start
    deciding_day = min(evidence_from + math.ceil(needed), len(days)) - 1
    factor = math.exp(shift)
    description = (
        f"reports {factor:.2g} times as much as at other times, against the forecasts, "
        f"{period(time)}: likely {likely_unit(network, factor) or 'another unit or scale'}"
    )
    raised_at = int(series.time[days.stop[deciding_day] - 1])
    yield Suspicion(series.station, "unit_change", positions, description, raised_at)


def _least_days(network: Network, shift: float) -> int:
    if not network.is_wind:
        return _LEAST_DAYS
    return next(days for factor, days in _LEAST_WIND_DAYS if math.exp(abs(shift)) >= factor)


def _is_beyond_regimes(division: Division, episode: slice) -> bool:
    """Whether an episode is further off than a spell of weather could be, for rain and the like.

    A rain shadow moves the level by a factor of seven, but from one side of the forecast to the
    other. And where the level depends on the forecast, as a wind farm's does, a calm month moves
    it. So the episode must be far from the forecasts, and from other days with similar ones.
    """
    days = division.days
    level = days.level[episode]
    least = math.log(_LEAST_FACTOR)
    of_totals = math.log(days.observed[episode].sum() / days.forecast[episode].sum())
    if abs(of_totals) < _SHARE_OFF_FORECAST * least:
        return False
    is_other = (division.is_high != division.is_high[episode.start]) & np.isfinite(days.forecast)
    if is_other.sum() < _LEAST_DAYS:
        return True
    others = np.flatnonzero(is_other)[np.argsort(days.forecast[is_other], kind="stable")]
    similar = others[nearest(days.forecast[others], days.forecast[episode])]
    return abs(median(level - days.level[similar])) >= _SHARE_OFF_FORECAST * least


def _forecasts_changed(division: Division, episode: slice, shift: float) -> bool:
    forecast = division.days.forecast
    others = forecast[(division.is_high != division.is_high[episode.start]) & np.isfinite(forecast)]
    if len(others) == 0:
        return False
    moved = math.log(median(forecast[episode]) / median(others))
    return -moved / shift >= _SHARE_OF_FORECAST

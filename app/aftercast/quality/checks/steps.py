"""What is ambiguous: a step in a station's bias, and a whole record far from its forecasts.

A moved station looks like a drifting sensor, and an exposed site like a record in knots. So these
are warnings. The observations stay in use until an admin rules otherwise.
"""

import math
from collections.abc import Iterator

import numpy as np

from aftercast.cases import units
from aftercast.quality.episodes import Division, divide, shift_nearby
from aftercast.quality.findings import Suspicion
from aftercast.quality.levels import LEAST_DAYS, Days, daily, is_additive
from aftercast.quality.network import Network, Series, median
from aftercast.quality.wording import date, likely_unit

#: The smallest step worth a warning, in levels: K for temperature, else the logarithm of a factor
_LEAST_STEP = {
    "wind_gust": math.log(1.2),
    "wind_speed": math.log(1.2),
    "temperature": 1.5,
    "precipitation": math.log(2),
    "other": math.log(1.2),
}
#: Against a baseline alone the step must be this many times as large, since seasons lie between.
_LARGER_WITHOUT_A_BREAK = 2.0
#: The dates are those that fit best, which flatters a step. So it must stand far out of the noise.
_STANDARD_ERRORS = 7.5
#: A level that comes and goes more often than this belongs to seasons or weather regimes.
_MOST_CHANGES = 2
#: The forecasts are what changed if the neighbours moved by this share of the step.
_SHARED = 0.5
#: A whole record is unusual beyond these levels. For wind that is nearly the factor of knots.
_UNUSUAL_LEVELS = {
    "wind_gust": (math.log(1 / 3), math.log(1.65)),
    "wind_speed": (math.log(1 / 3), math.log(1.65)),
    "temperature": (-10.0, 10.0),
    "precipitation": (math.log(1 / 5), math.log(5)),
}


def find(network: Network) -> Iterator[Suspicion]:
    for series in network:
        days = daily(network, series)
        if len(days) < LEAST_DAYS:
            continue
        baseline = network.baselines[series.station]
        division = divide(days.after(baseline), _LEAST_STEP[network.variable.name])
        steps = list(_steps(network, series, division)) if division else []
        yield from steps
        if not steps and np.isnan(baseline):
            yield from _unusual_level(network, series, days)


def _steps(network: Network, series: Series, division: Division) -> Iterator[Suspicion]:
    """Each episode away from the level at which the record began."""
    later = not division.is_high[0]
    if np.count_nonzero(np.diff(division.is_high)) > _MOST_CHANGES:
        return
    step = division.level(later) - division.level(not later)
    for episode in division.episodes(later):
        needed = max(LEAST_DAYS, division.days_needed(episode, _STANDARD_ERRORS))
        if episode.stop - episode.start < needed or episode.start < LEAST_DAYS:
            continue
        least = _LEAST_STEP[network.variable.name]
        is_from_the_start = episode.start == division.days.borrowed
        if is_from_the_start and abs(step) < _LARGER_WITHOUT_A_BREAK * least:
            continue
        if division.is_abrupt(episode):
            yield _step(network, series, division, episode, step)


def _step(
    network: Network, series: Series, division: Division, episode: slice, step: float
) -> Suspicion:
    positions = division.positions(network, series, episode)
    first, last = series.time[positions[[0, -1]]]
    when = f"since about {date(first)}"
    if episode.start == division.days.borrowed:
        when = f"since {date(first)} or earlier"
    if episode.stop < len(division.days):
        when += f" and until {date(last)}"
    seen = f"reports {_size(network, step)} before, against the forecasts, {when}"

    if shift_nearby(network, series, first, last) / step >= _SHARED:
        cause = (
            "so do its neighbours, so the forecast model, the feed or the weather regime changed"
        )
        return Suspicion(series.station, "forecast_step", positions, f"{seen}: {cause}")
    cause = "likely the station was moved, or its sensor changed"
    if not is_additive(network) and (unit := likely_unit(network, math.exp(step))):
        cause += f", or its unit became {unit}"
    return Suspicion(series.station, "bias_step", positions, f"{seen}: {cause}")


def _size(network: Network, level: float) -> str:
    if not is_additive(network):
        return f"{math.exp(level):.2g} times as much as"
    degrees = abs(level) * units.conversion("degC", network.variable.unit).factor
    return f"{degrees:.1f} {network.variable.unit} {'more' if level > 0 else 'less'} than"


def _unusual_level(network: Network, series: Series, days: Days) -> Iterator[Suspicion]:
    lowest, highest = _UNUSUAL_LEVELS.get(network.variable.name, (-math.inf, math.inf))
    level = median(days.level)
    if lowest <= level <= highest:
        return
    cause = "a wrong position or altitude, or a site that the model cannot resolve"
    if not is_additive(network):
        site = "an exposed site" if level > 0 else "a sheltered site"
        unit = likely_unit(network, math.exp(level)) or _nearest_unit(network, level)
        cause = f"the record may be in {unit}, though {site} can look alike"
    description = (
        f"reports {_size(network, level)} forecast throughout, from {date(series.time[0])} on: "
        f"{cause}"
    )
    yield Suspicion(series.station, "unusual_level", np.arange(len(series)), description)


def _nearest_unit(network: Network, level: float) -> str:
    """The station's own bias blurs the factor, so a unit that is further off is worth naming."""
    own = network.variable.unit
    misses = {
        unit: abs(level - math.log(units.conversion(own, unit).factor))
        for unit in units.alternatives(own)
    }
    nearest = min(misses, key=misses.__getitem__)
    return "another unit" if nearest == own else nearest

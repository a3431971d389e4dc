"""Temperatures in another unit or scale, for part of a station's record or for all of it.

Units of temperature differ by tens of degrees, which no site does. Each day votes: for a unit if
its reports fit the forecast once they are read in it, and against if they fit as they are. Where a
unit makes little difference, as tenths do near 0 °C, the day abstains.
"""

from collections.abc import Iterator

import numpy as np

from aftercast.arrays import Array
from aftercast.cases import units
from aftercast.quality.findings import Suspicion
from aftercast.quality.levels import Days, daily
from aftercast.quality.network import Network, Series, median
from aftercast.quality.wording import period

#: A day's mean temperature fits the forecast within this, in K.
_FIT = 5.0
#: An episode needs three votes of days that are 15 K off, or twenty of days that are less so. Cold
#: pools that the model misses are 10 K off for a week.
_GROSS_MISS = 15.0
_LEAST_GROSS_DAYS = 3
_LEAST_DAYS = 20
#: An episode ends with this many days against it. One may be a poor forecast.
_OBJECTIONS = 2
#: Reports in a wrong scale follow the forecast from day to day, with at least this correlation.
_LEAST_CORRELATION = 0.7


def find(network: Network) -> Iterator[Suspicion]:
    if network.variable.name != "temperature":
        return
    for series in network:
        days = daily(network, series)
        if (np.abs(days.level) > _FIT).sum() < _LEAST_GROSS_DAYS:
            continue
        taken = np.zeros(len(series), bool)
        for unit, corrected in _readings(network, days.observed).items():
            for suspicion in _episodes(series, days, unit, corrected):
                if not taken[suspicion.positions].any():
                    taken[suspicion.positions] = True
                    yield suspicion


def _readings(network: Network, observed: Array) -> dict[str, Array]:
    """Temperatures in °C, had their numbers as they came been meant in each other unit."""
    own = network.variable.unit
    as_they_came = units.conversion("degC", own)(observed)
    others = [unit for unit in units.alternatives(own) if unit != own]
    readings = {unit: units.conversion(unit, "degC")(as_they_came) for unit in others}
    readings["tenths"] = units.conversion(own, "degC")(as_they_came / 10)
    readings["tens"] = units.conversion(own, "degC")(as_they_came * 10)
    return readings


def _episodes(series: Series, days: Days, unit: str, corrected: Array) -> Iterator[Suspicion]:
    miss = np.abs(days.level)
    corrected_miss = np.abs(corrected - days.forecast)
    votes = (
        (miss > _FIT) & (corrected_miss < np.maximum(_FIT, miss / 3)) & (2 * corrected_miss < miss)
    )
    against = (corrected_miss > _FIT) & (miss < corrected_miss / 2)
    supporting = np.flatnonzero(votes)
    objections = np.diff(np.cumsum(against)[supporting])
    for voting in np.split(supporting, np.flatnonzero(objections >= _OBJECTIONS) + 1):
        deciding = _deciding_day(days, corrected, voting)
        if deciding is None:
            continue
        positions = _positions(series, days, voting)
        description = (
            f"reports values that fit the forecasts only if they are in {unit}, "
            f"{period(series.time[positions])}"
        )
        raised_at = int(series.time[days.stop[deciding] - 1])
        yield Suspicion(series.station, "unit_change", positions, description, raised_at)


def _deciding_day(days: Days, corrected: Array, voting: Array) -> int | None:
    gross = voting[np.abs(days.level[voting]) >= _GROSS_MISS]
    if len(gross) >= _LEAST_GROSS_DAYS and len(voting) >= (voting[-1] - voting[0]) / 3:
        return int(gross[_LEAST_GROSS_DAYS - 1])
    if len(voting) < _LEAST_DAYS or np.ptp(corrected[voting]) == 0:
        return None
    follows = np.corrcoef(corrected[voting], days.forecast[voting])[0, 1] >= _LEAST_CORRELATION
    return int(voting[_LEAST_DAYS - 1]) if follows else None


def _positions(series: Series, days: Days, voting: Array) -> Array:
    """The reports of the voting days, those between, and the wrong ones of the adjacent days."""
    first, last = voting[0], voting[-1]
    positions = np.arange(days.start[max(first - 1, 0)], days.stop[min(last + 1, len(days) - 1)])
    miss = np.abs(series.value[positions] - series.forecast[positions])
    edge_miss = min(median(np.abs(days.level[ends])) for ends in (voting[:3], voting[-3:]))
    wrong = np.flatnonzero(miss > edge_miss / 2)
    return positions[wrong[0] : wrong[-1] + 1]

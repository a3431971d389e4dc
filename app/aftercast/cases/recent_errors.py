"""The ensemble's latest known errors at a station, as predictors.

A case sees an error only if its observation was valid no later than the case's initialisation time,
and before the case's own valid time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array, groups, joint_key, last_of_each
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, HOUR, hour_of_day

HORIZON = 60 * DAY
#: Days since the station's last known error; infinite where there is none within the horizon
AGE = "recent_age"
#: The memory of the three means over all hours, and of the one for the case's own hour of the day
_MEMORIES, _SAME_HOUR_MEMORY = (6 * HOUR, 2 * DAY, 20 * DAY), 10 * DAY


@dataclass(frozen=True, eq=False)
class ErrorHistory:
    """Verified cases, cut down to what the predictors need."""

    stations: Stations
    station_index: Array
    valid_time: Array
    lead_seconds: Array
    ensemble_mean: Array
    #: The observation less the ensemble mean
    error: Array

    @classmethod
    def of(cls, cases: Cases) -> "ErrorHistory":
        error = cases.observation - cases.ensemble_mean
        columns = (
            cases.station_index,
            cases.valid_time,
            cases.lead_seconds,
            cases.ensemble_mean,
            error,
        )
        return cls(cases.stations, *columns).take(np.isfinite(error))

    def columns(self) -> tuple[Array, ...]:
        return (
            self.station_index,
            self.valid_time,
            self.lead_seconds,
            self.ensemble_mean,
            self.error,
        )

    def take(self, rows: Array) -> "ErrorHistory":
        return ErrorHistory(self.stations, *(column[rows] for column in self.columns()))

    @classmethod
    def merge(cls, parts: Sequence["ErrorHistory"]) -> "ErrorHistory":
        """By valid time. Where several parts hold a case, the last one counts."""
        stations = Stations.union([part.stations for part in parts])
        renumbered = [
            (stations.index(p.stations.names)[p.station_index], *p.columns()[1:]) for p in parts
        ]
        whole = cls(stations, *map(np.concatenate, zip(*renumbered, strict=True)))
        return whole.take(
            last_of_each(joint_key(whole.valid_time, whole.station_index, whole.lead_seconds))
        )


def _decayed_sums(
    time: Array,
    key: Array,
    values: Array,
    size: int,
    memory: int,
    asked: Sequence[tuple[int, Array]],
    asked_key: Array,
) -> Array:
    """(values, cases): the exponentially weighted sums under each case's key, up to its cutoff.

    `time` ascends. The sums are carried from one cutoff to the next, less what passes the horizon.
    """
    sums, result = np.zeros((len(values), size)), np.zeros((len(values), len(asked_key)))
    first, end, before = 0, 0, asked[0][0] if asked else 0
    for cutoff, rows in asked:
        new_first, new_end = np.searchsorted(time, [cutoff - HORIZON, cutoff], "right")
        sums *= np.exp((before - cutoff) / memory) * (new_first < end)
        leaving = slice(first, new_first if new_first < end else first)
        for sign, span in ((-1, leaving), (1, slice(max(end, new_first), new_end))):
            if span.start < span.stop:
                weight = sign * np.exp((time[span] - cutoff) / memory)
                for own, series in zip(sums, values, strict=True):
                    own += np.bincount(key[span], weight * series[span], size)
        result[:, rows] = sums[:, asked_key[rows]]
        first, end, before = new_first, new_end, cutoff
    return result


def _age(history: ErrorHistory, station: Array, cutoff: Array) -> Array:
    count = len(history.error)
    key = joint_key(
        np.append(history.station_index, station), np.append(history.valid_time, cutoff)
    )
    order = np.argsort(key[:count], kind="stable")
    last = np.append(order, count)[np.searchsorted(key[order], key[count:], "right") - 1]
    age = cutoff - np.append(history.valid_time, 0)[last]
    known = (np.append(history.station_index, -2)[last] == station) & (age < HORIZON)
    return np.where(known, age / DAY, np.inf)


def recent_predictors(
    history: ErrorHistory, cases: Cases, typical_error: float
) -> dict[str, Array]:
    """The predictors of each case, from a merged history.

    Every mean has a prior of no error, or of the typical one, which takes over as errors grow old.
    """
    size = len(history.stations) + 1
    station = history.stations.index(cases.stations.names)[cases.station_index] % size
    cutoff = np.minimum(cases.init_time, cases.valid_time - 1)
    asked, error = list(groups(cutoff)), history.error
    values = np.array([np.ones(len(error)), error, np.abs(error), history.ensemble_mean])
    hours, days, weeks = (
        _decayed_sums(
            history.valid_time, history.station_index, values[:width], size, memory, asked, station
        )
        for memory, width in zip(_MEMORIES, (2, 2, 4), strict=True)
    )
    seen_key = history.station_index * 24 + hour_of_day(history.valid_time)
    asked_key = station * 24 + hour_of_day(cases.valid_time)
    same_hour = _decayed_sums(
        history.valid_time, seen_key, values[:2], size * 24, _SAME_HOUR_MEMORY, asked, asked_key
    )
    lead = cases.lead_seconds
    predictors = {
        # The latest errors say less the further ahead the case lies.
        "recent_error_hours": hours[1] / (hours[0] + 0.3) * np.exp(-lead / (12 * HOUR)),
        "recent_error_days": days[1] / (days[0] + 0.5) * np.exp(-lead / (4 * DAY)),
        "recent_error_weeks": weeks[1] / (weeks[0] + 1),
        "recent_error_same_hour": same_hour[1] / (same_hour[0] + 1),
        "recent_absolute_error": (weeks[2] + 2 * typical_error) / (weeks[0] + 2),
        AGE: _age(history, station, cutoff),
    }
    if cases.variable.non_negative:  # Errors of wind and rain tend to grow with the forecast.
        mean = np.nan_to_num(cases.ensemble_mean)
        predictors["recent_error_in_proportion"] = (
            mean * weeks[1] / (weeks[3] + mean + typical_error)
        )
    return predictors

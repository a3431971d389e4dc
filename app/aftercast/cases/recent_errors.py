"""The ensemble's latest known errors at a station, as predictors.

A case sees an error only if its observation was valid no later than the case's initialisation time,
less the delay with which observations arrive, and before the case's own valid time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from aftercast.arrays import Array, groups, joint_key, last_of_each
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, HOUR, hour_of_day

# The times and priors below are our judgement, and no paper's. A short memory follows the weather
# and a long one averages out noise; the regression that reads them weighs one against the other.
# Stored models were fitted to these very predictors, so the numbers cannot change.

#: Older errors are forgotten. It is three of the longest memory, where a weight is down to 5 %.
HORIZON = 60 * DAY
#: Days since the station's last known error; infinite where there is none within the horizon
AGE = "recent_age"
_HOURS_PER_DAY = 24


@dataclass(frozen=True)
class _Mean:
    """An exponentially weighted mean of errors, which is drawn towards a prior."""

    #: The seconds in which an error's weight falls to 1 / e
    memory: int
    #: How many fresh errors the prior counts for. A short memory holds few, so its prior is light.
    prior_weight: float
    #: The lead time, in seconds, at which the mean counts 1 / e as much
    reach: float = np.inf

    def of(self, weight: Array, total: Array, cases: Cases, prior: float = 0.0) -> Array:
        mean = (total + self.prior_weight * prior) / (weight + self.prior_weight)
        return np.asarray(mean * np.exp(-cases.lead_seconds / self.reach))


# The latest errors say less the further ahead the case lies, so the short means have a reach.
_HOURS = _Mean(memory=6 * HOUR, prior_weight=0.3, reach=12 * HOUR)
_DAYS = _Mean(memory=2 * DAY, prior_weight=0.5, reach=4 * DAY)
_WEEKS = _Mean(memory=20 * DAY, prior_weight=1)
_SAME_HOUR = _Mean(memory=10 * DAY, prior_weight=1)
#: One lucky forecast must not sharpen the next, so this prior is the heaviest.
_ABSOLUTE = _Mean(memory=_WEEKS.memory, prior_weight=2)


@dataclass(frozen=True, eq=False)
class ErrorHistory:
    """Verified cases, cut down to what the predictors need."""

    stations: Stations
    #: (errors,) index into `stations`, and times in seconds
    station_index: Array
    valid_time: Array
    lead_seconds: Array
    ensemble_mean: Array
    #: The observation less the ensemble mean
    error: Array

    @classmethod
    def of(cls, cases: Cases) -> "ErrorHistory":
        """The errors of the cases that have both an observation and an ensemble."""
        error = cases.observation - cases.ensemble_mean
        every = cls(
            stations=cases.stations,
            station_index=cases.station_index,
            valid_time=cases.valid_time,
            lead_seconds=cases.lead_seconds,
            ensemble_mean=cases.ensemble_mean,
            error=error,
        )
        return every.take(np.isfinite(error))

    def columns(self) -> tuple[Array, ...]:
        """The arrays, in the order of the fields."""
        return (
            self.station_index,
            self.valid_time,
            self.lead_seconds,
            self.ensemble_mean,
            self.error,
        )

    def take(self, rows: Array) -> "ErrorHistory":
        """The errors at some positions or a mask."""
        return ErrorHistory(self.stations, *(column[rows] for column in self.columns()))

    @classmethod
    def merge(cls, parts: Sequence["ErrorHistory"]) -> "ErrorHistory":
        """One history, by valid time. Where several parts hold a case, the last one counts."""
        stations = Stations.union([part.stations for part in parts])
        renumbered = [stations.index(part.stations.names)[part.station_index] for part in parts]
        whole = cls(
            stations=stations,
            station_index=np.concatenate(renumbered),
            valid_time=np.concatenate([part.valid_time for part in parts]),
            lead_seconds=np.concatenate([part.lead_seconds for part in parts]),
            ensemble_mean=np.concatenate([part.ensemble_mean for part in parts]),
            error=np.concatenate([part.error for part in parts]),
        )
        case = joint_key(whole.valid_time, whole.station_index, whole.lead_seconds)
        return whole.take(last_of_each(case))


@dataclass(frozen=True, eq=False)
class _Lookback:
    """Which errors each case sees: those under its key, within the horizon before its cutoff."""

    #: (errors,) ascending valid times, and keys
    error_time: Array
    error_key: Array
    #: (cases,)
    case_key: Array
    key_count: int
    #: Each cutoff, ascending, with the rows of its cases
    cutoffs: list[tuple[int, Array]]

    def by_hour_of_day(self, case_time: Array) -> "_Lookback":
        """Narrowed to the errors at each case's own hour of the day."""
        return replace(
            self,
            error_key=self.error_key * _HOURS_PER_DAY + hour_of_day(self.error_time),
            case_key=self.case_key * _HOURS_PER_DAY + hour_of_day(case_time),
            key_count=self.key_count * _HOURS_PER_DAY,
        )

    def sums(self, memory: int, *series: Array) -> Array:
        """(series, cases): the sum of exp(-age / memory) x over the errors that each case sees.

        The sums are carried from one cutoff to the next, so each error is added once and taken
        away once, however many runs see it.
        """
        result = np.zeros((len(series), len(self.case_key)))
        running = np.zeros((len(series), self.key_count))

        def add(start: int, stop: int, cutoff: int, sign: int) -> None:
            if start < stop:
                weight = sign * np.exp((self.error_time[start:stop] - cutoff) / memory)
                keys = self.error_key[start:stop]
                for total, values in zip(running, series, strict=True):
                    total += np.bincount(keys, weight * values[start:stop], self.key_count)

        held_start = held_stop = previous_cutoff = 0
        for cutoff, rows in self.cutoffs:
            start, stop = np.searchsorted(self.error_time, [cutoff - HORIZON, cutoff], "right")
            if start < held_stop:
                running *= np.exp((previous_cutoff - cutoff) / memory)
                add(held_start, start, cutoff, sign=-1)
                add(held_stop, stop, cutoff, sign=1)
            else:  # All that is held has passed the horizon.
                running[:] = 0
                add(start, stop, cutoff, sign=1)
            result[:, rows] = running[:, self.case_key[rows]]
            held_start, held_stop = start, stop
            previous_cutoff = cutoff
        return result


def _age(history: ErrorHistory, station: Array, cutoff: Array) -> Array:
    """(cases,) the days from the station's last error to the cutoff."""
    count = len(history.error)
    if count == 0:
        return np.full(len(station), np.inf)
    # Sorted by station and time, a case comes directly after its station's last known error.
    key = joint_key(
        np.append(history.station_index, station), np.append(history.valid_time, cutoff)
    )
    error_key, case_key = np.split(key, [count])
    order = np.argsort(error_key, kind="stable")
    errors_before = np.searchsorted(error_key[order], case_key, "right")
    last = order[errors_before - 1]

    age = cutoff - history.valid_time[last]
    known = (errors_before > 0) & (history.station_index[last] == station) & (age < HORIZON)
    return np.where(known, age / DAY, np.inf)


def cutoffs(cases: Cases, delay: int) -> Array:
    """(cases,): the valid time of the last observation that each case may see."""
    # At lead time 0, the observation at the start of the run is the case's own.
    return np.asarray(np.minimum(cases.init_time - delay, cases.valid_time - 1))


def recent_predictors(
    history: ErrorHistory, cases: Cases, typical_error: float, delay: int = 0
) -> dict[str, Array]:
    """The predictors of each case, by name, each of shape (cases,).

    An error e that the case sees has the weight w = exp(-age / memory). Each mean is
    (sum(w e) + k prior) / (sum(w) + k), so that its prior takes over as the errors grow old.

    - `recent_error_hours`, `recent_error_days` and `recent_error_weeks` have memories of 6 hours,
      2 days and 20 days, and a prior of 0. The first two also fade with the lead time.
    - `recent_error_same_hour` has a memory of 10 days, and only the case's hour of the day.
    - `recent_absolute_error` is the 20-day mean of |e|, with `typical_error` as its prior.
    - `recent_error_in_proportion`, for a non-negative variable, is
      m sum(w e) / (sum(w f) + m + typical_error), for the case's ensemble mean m and past ones f.
    - `recent_age` is in days. All the others are in the unit of the cases.

    Args:
        history: As `ErrorHistory.merge` gives it, in the unit of the cases.
        cases: What is to be forecast. Their own observations are not read.
        typical_error: The ensemble mean's mean absolute error in training.
        delay: In seconds. Ages count from this long before the run's start.
    """
    # Stations that the history lacks share one further key, under which there is no error.
    stranger = len(history.stations)
    position = history.stations.index(cases.stations.names)
    station = np.where(position < 0, stranger, position)[cases.station_index]
    cutoff = cutoffs(cases, delay)
    at_station = _Lookback(
        error_time=history.valid_time,
        error_key=history.station_index,
        case_key=station,
        key_count=stranger + 1,
        cutoffs=list(groups(cutoff)),
    )
    at_same_hour = at_station.by_hour_of_day(cases.valid_time)

    error = history.error
    ones = np.ones(len(error))

    def mean_error(mean: _Mean, lookback: _Lookback) -> Array:
        weight, total = lookback.sums(mean.memory, ones, error)
        return mean.of(weight, total, cases)

    weight, error_sum, absolute_sum, forecast_sum = at_station.sums(
        _WEEKS.memory, ones, error, np.abs(error), history.ensemble_mean
    )
    predictors = {
        "recent_error_hours": mean_error(_HOURS, at_station),
        "recent_error_days": mean_error(_DAYS, at_station),
        "recent_error_weeks": _WEEKS.of(weight, error_sum, cases),
        "recent_error_same_hour": mean_error(_SAME_HOUR, at_same_hour),
        "recent_absolute_error": _ABSOLUTE.of(weight, absolute_sum, cases, prior=typical_error),
        AGE: _age(history, station, cutoff),
    }
    if cases.variable.non_negative:  # Errors of wind and rain tend to grow with the forecast.
        forecast = np.nan_to_num(cases.ensemble_mean)
        predictors["recent_error_in_proportion"] = (
            forecast * error_sum / (forecast_sum + forecast + typical_error)
        )
    return predictors

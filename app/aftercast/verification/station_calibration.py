"""Which stations' own forecasts are not calibrated, from each day's sums by station."""

from collections.abc import Mapping

import numpy as np

from aftercast.arrays import Array, groups
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.verification.drift import STATES, TERMS, WINDOWS, StationCalibration, judge
from aftercast.verification.sums import Sums

#: For each valid day, counted from 1970, the sums by station name. They include `TERMS`.
StationsByDay = Mapping[int, Sums]


def first_judged_day(valid_time: Array) -> int:
    """The first of the latest days with cases, which alone decide a calibration state."""
    latest = np.unique(valid_time // DAY)[-WINDOWS[-1] :]
    return int(latest[0]) if len(latest) else 0


def station_day_sums(cases: Cases, scores: dict[str, Array], first_day: int) -> Sums:
    """The sums of `TERMS` from `first_day` on, under the keys (valid day, station name)."""
    day = cases.valid_time // DAY
    wanted = day >= first_day
    names = cases.stations.names
    # One integer is much quicker to group by than a pair.
    joint = day[wanted] * len(names) + cases.station_index[wanted]
    sums = Sums.of_cases({term: scores[term][wanted] for term in TERMS}).by(joint)
    pairs = [(key // len(names), names[key % len(names)]) for key in sums.keys]
    return Sums(pairs, sums.columns, sums.values)


def stations_by_day(station_days: Sums) -> dict[int, Sums]:
    """The sums of `station_day_sums`, split by day."""
    days = np.array([day for day, _ in station_days.keys], np.int64)
    by_day = {}
    for day, rows in groups(days):
        names = [station_days.keys[row][1] for row in rows]
        by_day[day] = Sums(names, station_days.columns, station_days.values[rows])
    return by_day


def _side_by_side(days: list[Sums], names: list[str]) -> dict[str, Array]:
    """Each of `TERMS` in the shape (days, stations), with zero where a station has no case."""
    column_of = {name: column for column, name in enumerate(names)}
    terms = {term: np.zeros((len(days), len(names))) for term in TERMS}
    for row, sums in enumerate(days):
        columns = [column_of[name] for name in sums.keys]
        of_day = sums.terms()
        for term in TERMS:
            terms[term][row, columns] = of_day[term]
    return terms


def miscalibrated_stations(by_day: StationsByDay) -> list[StationCalibration]:
    """The stations whose own PIT is off after the last day, by name. `judge` has the rule."""
    verified = [by_day[day] for day in sorted(by_day) if by_day[day].keys]
    latest = verified[-WINDOWS[-1] :]
    if not latest:
        return []
    names = sorted({name for sums in latest for name in sums.keys})
    codes = judge(_side_by_side(latest, names), one_network=True)
    return [
        {"station": name, "state": STATES[code]}
        for name, code in zip(names, codes, strict=True)
        if STATES[code] not in ("ok", "too_few")
    ]

"""What an archive holds for each station, and where it has holes."""

from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array, groups
from aftercast.cases.times import DAY
from aftercast.quality.reports import Reports

#: A pause is a gap if it is this many times the usual one, and over two days. Records of daylight
#: hours pause each night, and many pause at weekends.
_TIMES_THE_USUAL = 3
_LEAST_GAP = 3 * DAY
#: The usual pause is this quantile of all, so that a record of bursts is not all gaps.
_USUAL = 0.9


@dataclass(frozen=True)
class Gap:
    """The last time before a pause, and the first after it, in seconds since 1970."""

    start: int
    end: int


@dataclass(frozen=True)
class StationCoverage:
    station: str
    cases: int
    observed_cases: int
    #: Its first and last observation; None without any
    start: int | None
    end: int | None
    #: In its observations, also between an end of its forecasts and its first or last one
    gaps: list[Gap]


def gaps_in(times: Array) -> list[Gap]:
    """The unusually long pauses between distinct, ascending times."""
    pauses = np.diff(times)
    if len(pauses) == 0:
        return []
    usual = np.quantile(pauses, _USUAL, method="lower")
    long = np.flatnonzero((pauses > _TIMES_THE_USUAL * usual) & (pauses > _LEAST_GAP))
    return [Gap(int(times[k]), int(times[k + 1])) for k in long]


def coverage(reports: Reports) -> list[StationCoverage]:
    """Each station's coverage, from reports with one row for each case."""
    found = []
    for station, rows in groups(reports.station_index):
        valid_time = reports.valid_time[rows]
        is_observed = np.isfinite(reports.value[rows])
        times = np.unique(valid_time[is_observed])
        name = reports.stations.names[station]
        if len(times) == 0:
            found.append(StationCoverage(name, len(rows), 0, None, None, []))
            continue
        gaps = gaps_in(np.union1d(times, [valid_time.min(), valid_time.max()]))
        first, last = int(times[0]), int(times[-1])
        found.append(StationCoverage(name, len(rows), int(is_observed.sum()), first, last, gaps))
    return found

"""What the checks find: flags on observations, and findings in words."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from aftercast.arrays import Array, joint_key, lookup
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.times import iso
from aftercast.quality.reports import Reports

#: Why an observation is flagged, and so left out
FlagReason = Literal["impossible", "rejected", "missing_mark", "stuck", "unit_change", "spike"]
#: What is ambiguous. The user is told, and the observations stay in use.
WarningReason = Literal["bias_step", "unusual_level", "forecast_step"]


@dataclass(frozen=True, eq=False)
class Suspicion:
    """What one check holds against some reports of one station."""

    station: int
    reason: FlagReason | WarningReason
    #: In the station's series, ascending
    positions: Array
    #: What was seen and its likely cause, to follow the station's name in a message
    description: str
    #: The time of the report with which the check could first tell; None for a mere warning.
    #: Reports after that time are flagged as they come.
    raised_at: int | Array | None = None


@dataclass(frozen=True)
class Finding:
    """A fault or a doubt at one station, for a person."""

    station: str
    reason: str
    #: Whether its observations are left out
    flagged: bool
    #: The times of the first and the last of them
    start: int
    end: int
    count: int
    description: str
    #: Whether it still holds among the station's latest reports
    ongoing: bool

    @property
    def message(self) -> str:
        outcome = f"{self.count:,} observation(s) flagged" if self.flagged else "nothing flagged"
        return f"station {self.station} {self.description} ({outcome})"

    @property
    def makes_suspect(self) -> bool:
        """Whether it speaks against the station's present reports, and not the forecasts."""
        return self.ongoing and self.reason != "forecast_step"

    def as_json(self) -> dict[str, object]:
        return {
            "station": self.station,
            "reason": self.reason,
            "flagged": self.flagged,
            "start": iso(self.start),
            "end": iso(self.end),
            "count": self.count,
            "message": self.message,
        }


@dataclass(frozen=True, eq=False)
class Flags:
    """The flagged observations. Arrays are (flags,)."""

    stations: Stations
    station_index: Array
    valid_time: Array
    value: Array
    reason: Array
    #: The time of the report with which each flag could first be raised
    raised_at: Array

    def __len__(self) -> int:
        return len(self.value)

    def on(self, reports: Reports) -> Array:
        """(reports,): the position of the flag on each report, or -1."""
        found = np.full(len(reports), -1, np.int32)
        station = self.stations.index(reports.stations.names)
        is_affected = np.isin(station, self.station_index)
        rows = np.flatnonzero(is_affected[reports.station_index])
        rows = rows[np.isin(reports.value[rows], self.value)]
        # The value is part of the key, as an archive's rows may disagree about an observation.
        values = np.concatenate([self.value, reports.value[rows]])
        key = joint_key(
            np.concatenate([self.valid_time, reports.valid_time[rows]]),
            np.concatenate([self.station_index, station[reports.station_index[rows]]]),
            np.unique(values, return_inverse=True)[1],
        )
        found[rows] = lookup(key[: len(self)], key[len(self) :])
        return found

    def positions(self, cases: Cases) -> Array:
        """(cases,): the position of the flag on each case's observation, or -1."""
        return self.on(Reports.of(cases)) if len(self) else np.full(len(cases), -1, np.int8)

    def reasons(self, cases: Cases) -> Array:
        """(cases,): why each case's observation is flagged; None where it is not."""
        return np.asarray(np.append(self.reason.astype(object), [None])[self.positions(cases)])

    def raised(self, cases: Cases) -> Array:
        """(cases,): when each case's flag could first be raised; infinity where it has none."""
        return np.asarray(np.append(self.raised_at, np.inf)[self.positions(cases)])

    def removed_from(self, cases: Cases) -> tuple[Cases, int]:
        """The cases without their flagged observations, and how many cases lost theirs."""
        flagged = self.positions(cases) >= 0
        if not flagged.any():
            return cases, 0
        sound = np.where(flagged, np.nan, cases.observation)
        return cases.with_observation(sound), int(flagged.sum())


_NO_TIMES = np.empty(0, np.int64)
NO_FLAGS = Flags(Stations.named(()), _NO_TIMES, _NO_TIMES, np.empty(0), np.empty(0, str), _NO_TIMES)


@dataclass(frozen=True)
class Ruling:
    """An admin's word on a station's observations in a period. It outranks the checks."""

    station: str
    #: Both are included.
    start: int
    end: int
    verdict: Literal["sound", "bad"]
    note: str = ""

"""Whether each station's reports can be relied on now."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from aftercast.cases.times import DAY, iso
from aftercast.quality.findings import Finding
from aftercast.quality.reports import Reports

State = Literal["ok", "suspect", "silent"]
STATES: tuple[State, ...] = ("ok", "suspect", "silent")
#: A station is silent once it has missed three reports, and at least a day's.
_MISSED_REPORTS = 3
_LEAST_SILENCE = DAY


class Rhythm(NamedTuple):
    """When a station last reported, and the seconds that usually lie between its reports."""

    last_report: int
    interval: int


@dataclass(frozen=True)
class StationState:
    station: str
    state: State
    #: In words; None where the state is `ok`
    reason: str | None
    last_observation: int | None


def rhythms(reports: Reports) -> dict[str, Rhythm]:
    """The rhythm of each station that has reports. After a single one, it is taken for daily."""
    found = {}
    for station, rows in reports.by_station():
        time = reports.valid_time[rows]
        pauses = np.sort(np.diff(time))
        interval = int(pauses[len(pauses) // 2]) if len(pauses) else DAY
        found[reports.stations.names[station]] = Rhythm(int(time[-1]), interval)
    return found


def station_states(
    expected: Iterable[str],
    heard: Mapping[str, Rhythm],
    findings: Sequence[Finding],
    miscalibrated: Mapping[str, str],
    now: int,
) -> list[StationState]:
    """The state of each station that is expected to report or has done so, by name.

    Args:
        expected: The stations that the model was trained on.
        heard: The rhythms of those that have reported.
        findings: Of the latest audit, the gravest first.
        miscalibrated: The calibration state of each station whose forecasts are off.
        now: The time up to which reports should have arrived.
    """
    doubts = {
        name: f"its forecasts are {state} against its reports: the sensor or the site may have "
        "changed, or the model needs retraining"
        for name, state in miscalibrated.items()
    }
    doubts |= {each.station: each.message for each in reversed(findings) if each.makes_suspect}
    return [
        _state(name, heard.get(name), doubts.get(name), now) for name in sorted({*expected, *heard})
    ]


def _state(name: str, rhythm: Rhythm | None, doubt: str | None, now: int) -> StationState:
    if rhythm is None:
        return StationState(name, "silent", "no observation has arrived", None)
    last = rhythm.last_report
    if now - last > max(_MISSED_REPORTS * rhythm.interval, _LEAST_SILENCE):
        return StationState(name, "silent", f"no observation since {iso(last)}", last)
    return StationState(name, "suspect" if doubt else "ok", doubt, last)

"""Running all checks, in order. Archives and the live feed both come through here."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.times import DAY
from aftercast.cases.translation import Translation
from aftercast.quality import levels
from aftercast.quality.checks import (
    impossible,
    missing_marks,
    scale_change,
    spikes,
    steps,
    stuck,
    temperature_unit,
)
from aftercast.quality.findings import NO_FLAGS, Finding, Flags, Ruling, Suspicion
from aftercast.quality.network import Network, Series
from aftercast.quality.reports import Reports

Check = Callable[[Network], Iterable[Suspicion]]
#: Each check sees only what those before it left, so the plainest faults come first.
_CHECKS: tuple[Check, ...] = (
    impossible.find,
    missing_marks.find_known,
    stuck.find,
    missing_marks.find_repeated,
    temperature_unit.find,
    scale_change.find,
    spikes.find,
    steps.find,
)
#: A finding is over once the station has gone on reporting for this long after it.
_OVER_AFTER = DAY


@dataclass(frozen=True, eq=False)
class Audit:
    flags: Flags
    findings: list[Finding]
    #: Each station's level at the end of its sound reports, where there are enough to tell
    baselines: dict[str, float]
    #: The number of distinct observations that were checked
    checked: int
    #: For training: the curve from the ensemble's quantity to the observed one, if they differ
    translation: Translation | None = None


def unchecked() -> Audit:
    """What stands for an audit where quality control is switched off."""
    return Audit(NO_FLAGS, [], {}, 0)


def audit(
    reports: Reports, baselines: Mapping[str, float] | None = None, rulings: Sequence[Ruling] = ()
) -> Audit:
    """Check every station's reports against its own record, its forecasts and its neighbours.

    Args:
        reports: The observations with their forecasts. The order does not matter.
        baselines: Those of an audit of earlier reports. With them a change of unit is found even
            if it lies before the first of these reports.
        rulings: Where they overlap, the last one counts.
    """
    if curve := Translation.if_needed(reports.variable, reports.forecast, reports.value):
        reports = replace(reports, forecast=curve.of(reports.forecast).astype(np.float32))
    names = reports.stations.names
    earlier_levels = np.array([(baselines or {}).get(name, np.nan) for name in names])
    network = Network.of(reports, earlier_levels)
    log = _Log(reports, network, rulings)
    for check in (log.rejected, *_CHECKS):
        network = network.without(log.record(network, check(network)))
    latest = {names[series.station]: levels.baseline(network, series) for series in network}
    known = {name: level for name, level in latest.items() if np.isfinite(level)}
    findings = sorted(log.findings, key=lambda each: (not each.flagged, -each.count, each.station))
    return Audit(log.flags(), findings, known, log.checked)


class _Log:
    """Turns suspicions into flags and findings, as far as the rulings let them stand."""

    def __init__(self, reports: Reports, network: Network, rulings: Sequence[Ruling]) -> None:
        self.findings: list[Finding] = []
        self.checked = sum(len(series) for series in network)
        self._reports = reports
        self._last_report = {series.station: int(series.time[-1]) for series in network}
        self._rulings: dict[int, list[Ruling]] = defaultdict(list)
        stations = reports.stations.index([ruling.station for ruling in rulings])
        for station, ruling in zip(stations.tolist(), rulings, strict=True):
            self._rulings[station].append(ruling)
        self._rows = [np.empty(0, np.intp)]
        self._reasons = [np.empty(0, str)]
        self._raised_at = [np.empty(0, np.int64)]

    def _ruled(self, series: Series, verdict: str) -> Array:
        """(reports,): which reports an admin has given this verdict."""
        ruled = np.zeros(len(series), bool)
        for ruling in self._rulings.get(series.station, ()):
            ruled[series.between(ruling.start, ruling.end)] = ruling.verdict == verdict
        return ruled

    def rejected(self, network: Network) -> Iterator[Suspicion]:
        """The rulings against observations, as a check."""
        for station in sorted(self._rulings.keys() & network.series.keys()):
            series = network.series[station]
            positions = np.flatnonzero(self._ruled(series, "bad"))
            if len(positions):
                description = "has reports that an admin rejected"
                yield Suspicion(station, "rejected", positions, description, series.time[positions])

    def record(self, network: Network, suspicions: Iterable[Suspicion]) -> dict[int, Array]:
        """Note one check's suspicions. Returns the flagged positions of each station."""
        flagged: dict[int, list[Array]] = defaultdict(list)
        for suspicion in suspicions:
            series = network.series[suspicion.station]
            upheld = self._upheld(series, suspicion)
            if len(upheld.positions) == 0:
                continue
            self.findings.append(self._finding(series, upheld))
            if upheld.raised_at is not None:
                self._rows.append(series.rows[upheld.positions])
                self._reasons.append(np.full(len(upheld.positions), upheld.reason))
                self._raised_at.append(np.maximum(upheld.raised_at, series.time[upheld.positions]))
                flagged[series.station].append(upheld.positions)
        return {station: np.concatenate(parts) for station, parts in flagged.items()}

    def _upheld(self, series: Series, suspicion: Suspicion) -> Suspicion:
        """The suspicion without the reports that an admin has ruled sound."""
        stands = ~self._ruled(series, "sound")[suspicion.positions]
        raised_at = suspicion.raised_at
        if isinstance(raised_at, np.ndarray):
            raised_at = raised_at[stands]
        return replace(suspicion, positions=suspicion.positions[stands], raised_at=raised_at)

    def _finding(self, series: Series, suspicion: Suspicion) -> Finding:
        start, end = series.time[suspicion.positions[[0, -1]]].tolist()
        return Finding(
            station=self._reports.stations.names[series.station],
            reason=suspicion.reason,
            flagged=suspicion.raised_at is not None,
            start=start,
            end=end,
            count=len(suspicion.positions),
            description=suspicion.description,
            ongoing=self._last_report[series.station] - end < _OVER_AFTER,
        )

    def flags(self) -> Flags:
        flagged = self._reports.take(np.concatenate(self._rows))
        return Flags(
            flagged.stations,
            flagged.station_index,
            flagged.valid_time,
            flagged.value,
            np.concatenate(self._reasons),
            np.concatenate(self._raised_at),
        )

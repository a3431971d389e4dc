"""An archive's audit as one object, which `aftercast check` prints."""

from collections import Counter
from typing import Any

import numpy as np

from aftercast.cases.table import Cases
from aftercast.cases.times import hours, iso
from aftercast.quality.audit import Audit
from aftercast.quality.coverage import Gap, StationCoverage, coverage, gaps_in
from aftercast.quality.information import lack_of_information
from aftercast.quality.reports import Reports


def overview(cases: Cases, found: Audit) -> dict[str, Any]:
    """The archive's extent, gaps, flags and findings, as docs/quality.md describes them."""
    reports = Reports.of(cases)
    runs = np.unique(cases.init_time)
    flagged = Counter(np.array(found.flags.stations.names)[found.flags.station_index].tolist())
    problem = lack_of_information(reports, found)
    if found.checked == 0:
        problem = "no case has an observation; give a column 'observation', or --observations"
    return {
        "variable": cases.variable.name,
        "unit": cases.variable.unit,
        "cases": len(cases),
        "members": max(cases.members.shape[1], cases.ensemble_size),
        "lead_hours": [hours(lead) for lead in np.unique(cases.lead_seconds)],
        "runs": len(runs),
        "first_init_time": iso(runs[0]) if len(runs) else None,
        "last_init_time": iso(runs[-1]) if len(runs) else None,
        "gaps": [_gap(gap) for gap in gaps_in(runs)],
        "observations": found.checked,
        "flagged": len(found.flags),
        "flagged_cases": found.flags.removed_from(cases)[1],
        "flags": dict(Counter(found.flags.reason.tolist()).most_common()),
        "findings": [finding.as_json() for finding in found.findings],
        "stations": [_station(each, flagged[each.station]) for each in coverage(reports)],
        "problem": problem,
    }


def _gap(gap: Gap) -> dict[str, str]:
    return {"start": iso(gap.start), "end": iso(gap.end)}


def _station(covered: StationCoverage, flagged: int) -> dict[str, Any]:
    return {
        "station": covered.station,
        "cases": covered.cases,
        "observed_cases": covered.observed_cases,
        "first_observation": None if covered.start is None else iso(covered.start),
        "last_observation": None if covered.end is None else iso(covered.end),
        "gaps": [_gap(gap) for gap in covered.gaps],
        "flagged": flagged,
    }

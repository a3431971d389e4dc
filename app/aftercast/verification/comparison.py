"""Several methods' forecasts of the same cases, set against each other."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from aftercast.arrays import Array, joint_key
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.models.forecasts import Forecasts, raw_distribution
from aftercast.verification.scores import counted
from aftercast.verification.significance import benjamini_hochberg, diebold_mariano

ALPHA = 0.05


def _optional(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _significance(cases: Cases, crps: dict[str, Array]) -> list[dict[str, Any]]:
    """For each ordered pair, in what share of stations and lead times the first is the better."""
    series = np.unique(joint_key(cases.station_index, cases.lead_seconds), return_inverse=True)[1]
    order = np.lexsort((cases.init_time, series))
    day = np.unique(cases.valid_time // DAY, return_inverse=True)[1]
    rows = []
    for first, second in combinations(crps, 2):
        difference = crps[first] - crps[second]
        statistic, p_values = diebold_mariano(series[order], difference[order])
        rejected, tests = benjamini_hochberg(p_values, ALPHA), int(np.isfinite(p_values).sum())
        daily = np.bincount(day, difference) / np.bincount(day)
        overall = diebold_mariano(np.zeros(len(daily), np.int64), daily)[1][0]
        for method, against, sign in ((first, second, -1), (second, first, 1)):
            wins = int((rejected & (sign * statistic > 0)).sum())
            rows.append(
                {
                    "method": method,
                    "against": against,
                    "tests": tests,
                    "share_better": wins / tests if tests else None,
                    "crps_difference": float(-sign * difference.mean()),
                    "p_value": _optional(overall),
                }
            )
    return rows


def _best_by_station(cases: Cases, crps: dict[str, Array]) -> list[dict[str, Any]]:
    counts = np.bincount(cases.station_index, minlength=len(cases.stations))
    sums = [np.bincount(cases.station_index, values, len(counts)) for values in crps.values()]
    means = np.array(sums) / np.maximum(counts, 1)
    return [
        {
            "station": cases.stations.names[k],
            "latitude": _optional(cases.stations.sites[k, 0]),
            "longitude": _optional(cases.stations.sites[k, 1]),
            "method": list(crps)[means[:, k].argmin()],
            "crps": float(means[:, k].min()),
        }
        for k in np.flatnonzero(counts)
    ]


def contrast(forecasts: Mapping[str, Forecasts]) -> dict[str, Any]:
    """The papers' pairwise table and the best method at each station, the raw ensemble included."""
    shared = np.logical_and.reduce([counted(each) for each in forecasts.values()])
    cases = next(iter(forecasts.values())).cases.take(shared)
    if len(cases) == 0:
        return {"significance": [], "best_by_station": []}
    crps = {
        name: each.distribution.take(shared).crps(cases.observation)
        for name, each in forecasts.items()
    }
    crps.setdefault("raw", raw_distribution(cases).crps(cases.observation))
    return {
        "significance": _significance(cases, crps),
        "best_by_station": _best_by_station(cases, crps),
    }

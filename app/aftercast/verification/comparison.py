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

#: The false discovery rate, as in Schulz and Lerch (2022), appendix A
ALPHA = 0.05


def _optional(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _overall_p_value(day: Array, difference: Array) -> float | None:
    """One test of the daily means, since the cases of a day share their weather."""
    daily = np.bincount(day, difference) / np.bincount(day)
    one_series = np.zeros(len(daily), np.int64)
    _, p_values = diebold_mariano(one_series, daily)
    return _optional(p_values[0])


def _significance(cases: Cases, crps: dict[str, Array]) -> list[dict[str, Any]]:
    """For each ordered pair, in what share of stations and lead times the first is the better."""
    station_and_lead = joint_key(cases.station_index, cases.lead_seconds)
    _, series = np.unique(station_and_lead, return_inverse=True)
    _, day = np.unique(cases.valid_time // DAY, return_inverse=True)
    order = np.lexsort((cases.init_time, series))
    rows = []
    for first, second in combinations(crps, 2):
        difference = crps[first] - crps[second]
        statistic, p_values = diebold_mariano(series[order], difference[order])
        significant = benjamini_hochberg(p_values, ALPHA)
        tests = int(np.isfinite(p_values).sum())
        overall = _overall_p_value(day, difference)
        # The sign turns the difference into the method's CRPS less its opponent's.
        for method, against, sign in ((first, second, 1), (second, first, -1)):
            wins = int((significant & (sign * statistic < 0)).sum())
            rows.append(
                {
                    "method": method,
                    "against": against,
                    "tests": tests,
                    "share_better": wins / tests if tests else None,
                    "crps_difference": float(sign * difference.mean()),
                    "p_value": overall,
                }
            )
    return rows


def _best_by_station(cases: Cases, crps: dict[str, Array]) -> list[dict[str, Any]]:
    methods = list(crps)
    counts = np.bincount(cases.station_index)
    sums = np.array([np.bincount(cases.station_index, values) for values in crps.values()])
    rows = []
    for station in np.flatnonzero(counts):
        means = sums[:, station] / counts[station]
        latitude, longitude = cases.stations.sites[station, :2]
        rows.append(
            {
                "station": cases.stations.names[station],
                "latitude": _optional(latitude),
                "longitude": _optional(longitude),
                "method": methods[means.argmin()],
                "crps": float(means.min()),
            }
        )
    return rows


def contrast(forecasts: Mapping[str, Forecasts]) -> dict[str, Any]:
    """The papers' pairwise table and the best method at each station, the raw ensemble included.

    Each pair of methods has a Diebold-Mariano test of the CRPS at every station and lead time.
    Among so many tests some succeed by chance, so the Benjamini-Hochberg procedure picks those
    that count. Only the cases that all methods forecast are used.

    Args:
        forecasts: By method, forecasts of the same cases in the same order.

    Returns:
        `significance` has a row for each `method` and the one that it is set `against`: the number
        of `tests`, the `share_better` that it wins, its mean `crps_difference` in the variable's
        unit, which is negative if it is better, and the `p_value` of one test over all cases.
        `best_by_station` has each station's method of the lowest mean CRPS.

    Source: Schulz and Lerch (2022), section 4.4 and appendix A.
    """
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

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


class _DailyTest:
    """Tests series of cases by their daily means, since the cases of a day share their weather."""

    def __init__(self, series: Array, day: Array) -> None:
        _, first_case, self._series_and_day = np.unique(
            joint_key(series, day), return_index=True, return_inverse=True
        )
        self._series = series[first_case]
        self._cases = np.bincount(self._series_and_day)

    def of(self, difference: Array) -> tuple[Array, Array]:
        """Each series' statistic and p-value, from each case's difference in score."""
        daily = np.bincount(self._series_and_day, difference) / self._cases
        return diebold_mariano(self._series, daily)


def _significance(cases: Cases, crps: dict[str, Array]) -> list[dict[str, Any]]:
    """For each ordered pair, in what share of stations and lead times the first is the better."""
    station_and_lead = joint_key(cases.station_index, cases.lead_seconds)
    _, series = np.unique(station_and_lead, return_inverse=True)
    _, day = np.unique(cases.valid_time // DAY, return_inverse=True)
    each_series = _DailyTest(series, day)
    all_cases = _DailyTest(np.zeros_like(series), day)
    rows = []
    for first, second in combinations(crps, 2):
        difference = crps[first] - crps[second]
        statistic, p_values = each_series.of(difference)
        significant = benjamini_hochberg(p_values, ALPHA)
        tests = int(np.isfinite(p_values).sum())
        _, overall = all_cases.of(difference)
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
                    "p_value": _optional(overall[0]),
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

    Each pair of methods has a Diebold-Mariano test of the daily mean CRPS at every station and lead
    time. Among so many tests some succeed by chance, so the Benjamini-Hochberg procedure picks
    those that count. Only the cases that all methods forecast are used.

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
    if not cases.variable.other_quantity:
        crps.setdefault("raw", raw_distribution(cases).crps(cases.observation))
    return {
        "significance": _significance(cases, crps),
        "best_by_station": _best_by_station(cases, crps),
    }

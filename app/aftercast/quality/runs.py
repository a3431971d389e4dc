"""Checks of runs: one from the future, a frozen copy of an earlier one, and a partial one."""

import statistics
import time
from collections.abc import Sequence

import numpy as np

from aftercast.arrays import Array, joint_key, lookup
from aftercast.cases.checks import same_values
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, HOUR

#: How far a sender's clock may run ahead of ours
_CLOCK_TOLERANCE = HOUR
#: A run is a copy if it agrees in this share of the cases that could have differed.
_COPIED_SHARE = 0.9
#: Runs may be rightly alike in a few numbers, as when all is dry or nearly so. They are not in
#: this many different cases, or in this many different values of members.
_TELLING_CASES = 8
_TELLING_VALUES = 16
#: Moments are compared to this many decimals, so that their order of summation does not count.
_DECIMALS = 9
#: A run is whole with this share of the usual cases: the median of its last 14 peers.
_WHOLE_SHARE = 0.8
_PEERS = 14


def present() -> int:
    """The latest time, in seconds since 1970, that does not lie in the future."""
    return int(time.time()) + _CLOCK_TOLERANCE


def is_whole(init_time: int, answered: int, earlier: Sequence[tuple[int, int]]) -> bool:
    """Whether a run has about as many forecasts as usual. The first run of all has.

    Many systems run shorter at 06 and 18 UTC, so a run's peers are those of the same time of day.

    Args:
        init_time: Of the run.
        answered: How many of its cases have a forecast.
        earlier: The same two figures of the runs before it, newest first.
    """
    peers = [count for other, count in earlier if (init_time - other) % DAY == 0]
    usual = (peers or [count for _, count in earlier])[:_PEERS]
    return not usual or answered >= _WHOLE_SHARE * statistics.median(usual)


def probes(cases: Cases, count: int) -> list[str]:
    """The stations at which a copy shows best: those with the most spread, or the most of all."""
    size = np.nan_to_num(cases.ensemble_sd) + 1e-6 * np.abs(np.nan_to_num(cases.ensemble_mean))
    total = np.bincount(cases.station_index, size, len(cases.stations))
    return [cases.stations.names[k] for k in np.argsort(-total, kind="stable")[:count]]


def _moments(cases: Cases) -> Array:
    return np.column_stack([cases.ensemble_mean, cases.ensemble_sd]).round(_DECIMALS)


def _agreement(cases: Cases, earlier: Cases, shift: int) -> tuple[Array, Array]:
    """Which cases have a twin `shift` seconds of lead time further on, and which equal it."""
    station = earlier.stations.index(cases.stations.names)[cases.station_index]
    key = joint_key(
        np.append(earlier.station_index, station),
        np.append(earlier.lead_seconds, cases.lead_seconds.astype(np.int64) + shift),
    )
    twin = lookup(key[: len(earlier)], key[len(earlier) :])
    has_twin = twin >= 0
    return has_twin, has_twin & same_values(_moments(cases), _moments(earlier)[twin])


def _is_telling(cases: Cases) -> Array:
    """Which cases could well have differed: all but the empty ones and those that are all zero."""
    return np.asarray((np.nan_to_num(_moments(cases)) != 0).any(axis=1))


def look_alikes(cases: Cases, earlier: Cases) -> list[int]:
    """The runs, oldest first, that hold any of these cases' ensembles at the same station."""
    telling = cases.take(_is_telling(cases))
    same_mean = np.isin(_moments(earlier)[:, 0], _moments(telling)[:, 0])
    found = []
    for init_time in np.unique(earlier.init_time[same_mean]).tolist():
        run = earlier.take(earlier.init_time == init_time)
        for shift in (0, int(cases.init_time[0]) - init_time):
            has_twin, same = _agreement(telling, run, shift)
            if same.any() and same.sum() >= _COPIED_SHARE * has_twin.sum():
                found.append(init_time)
                break
    return found


def copied_stations(cases: Cases, earlier: Cases) -> list[str]:
    """The stations at which one run repeats an earlier one; none unless the run as a whole does.

    A frozen feed gives the old numbers under a new date: for the same lead times, which moves the
    weather, or for the same valid times, which only hides that no run came.
    """
    if len(earlier) == 0:
        return []
    telling = _is_telling(cases)
    for shift in (0, int(cases.init_time[0] - earlier.init_time[0])):
        has_twin, same = _agreement(cases, earlier, shift)
        copied = same & telling
        if copied.sum() < _COPIED_SHARE * (has_twin & telling).sum():
            continue
        if _cannot_be_chance(cases.take(copied)):
            # By valid time, a case without a twin reaches further, and so is news.
            differs = ~same if shift else has_twin & ~same
            stations = np.setdiff1d(cases.station_index[same], cases.station_index[differs])
            return [cases.stations.names[station] for station in stations]
    return []


def _cannot_be_chance(cases: Cases) -> bool:
    distinct_cases = len(np.unique(np.nan_to_num(_moments(cases)), axis=0))
    if distinct_cases >= _TELLING_CASES:
        return True
    return len(np.unique(cases.members[np.isfinite(cases.members)])) >= _TELLING_VALUES

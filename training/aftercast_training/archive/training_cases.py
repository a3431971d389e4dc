"""Cases as every method is given them: verified, in a fixed order, and each with a spread."""

from dataclasses import replace

import numpy as np

from aftercast.arrays import Array, joint_key
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases


def usable(cases: Cases) -> Array:
    """Which cases can train, as a mask (cases,): those with an observation and an ensemble."""
    return np.asarray(np.isfinite(cases.observation) & np.isfinite(cases.ensemble_mean))


def prepared(cases: Cases, rows: Array) -> Cases:
    """The cases at some positions, by run, station and lead time, with just their own stations.

    The fixed order makes a model independent of the order of the archive's rows.
    """
    stations = _stations_in_use(cases, rows)
    station_index = stations.index(cases.stations.names)[cases.station_index[rows]]
    key = joint_key(cases.init_time[rows], station_index, cases.lead_seconds[rows])
    order = np.argsort(key, kind="stable")
    # An archive that is in order already is not copied, which halves the peak of memory.
    in_order = len(rows) == len(cases) and (np.diff(rows[order]) > 0).all()
    chosen = cases if in_order else cases.take(rows[order])
    return replace(
        chosen,
        stations=stations,
        station_index=station_index[order],
        moments=(chosen.ensemble_mean, _complete_spread(chosen.ensemble_sd)),
    )


def _stations_in_use(cases: Cases, rows: Array) -> Stations:
    """The stations that the rows name, in the order of their names."""
    names = cases.stations.names
    counts = np.bincount(cases.station_index[rows], minlength=len(names))
    used = np.array(sorted(np.flatnonzero(counts), key=names.__getitem__), np.int64)
    return Stations(tuple(names[index] for index in used), cases.stations.sites[used])


def _complete_spread(sd: Array) -> Array:
    """The spreads, with their median where one is missing, as it is for a single member."""
    if not np.isnan(sd).any():
        return sd
    typical = np.nanmedian(sd) if np.isfinite(sd).any() else 0
    return np.nan_to_num(sd, nan=typical)


def latest_runs(cases: Cases, size: int) -> Cases:
    """At most `size` cases: the latest whole runs, or some stations of the very latest."""
    init_time = cases.init_time
    newest_left_out = -np.inf
    if len(cases) > size:
        newest_left_out = np.partition(init_time, -size - 1)[-size - 1]
    rows = np.flatnonzero((init_time > newest_left_out) | (init_time == init_time.max()))
    by_station = rows[np.argsort(cases.station_index[rows], kind="stable")]
    return cases.take(np.sort(by_station[:size]))


def at_most(cases: Cases, size: int, seed: int) -> Cases:
    """Prepared cases, or so many of them drawn at random."""
    if len(cases) <= size:
        return cases
    return prepared(cases, np.random.default_rng(seed).choice(len(cases), size, replace=False))

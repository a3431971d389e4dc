"""Fit any method to every pool of stations in every window."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from aftercast import progress
from aftercast.arrays import Array, lookup, pointers, ranges, stable_order
from aftercast.cases.table import Cases
from aftercast.models.forecasts import Reason
from aftercast.models.pools import SEASONS, Pools
from aftercast_training.compiled.threads import in_threads
from aftercast_training.recipes.options import PooledRecipe
from aftercast_training.sampling import similarity, windows

Fit = TypeVar("Fit")
#: Takes the `starts` and `rows` of some training sets; gives a fit, or None, for each.
Fitter = Callable[[Array, Array], Sequence[Fit | None]]


@dataclass(frozen=True)
class _Batch:
    season: int
    #: Each station's pool, with a last entry for unknown stations, and the pools fitted here
    pool_of: Array
    pools: Array
    starts: Array
    rows: Array
    share: float


def pooling_for(cases: Cases, recipe: PooledRecipe) -> str:
    if recipe.pooling != "auto":
        return recipe.pooling
    if len(cases.stations) == 1:  # Another station is then unknown, and is told so.
        return "local"
    inside = [mask.mean() for mask in windows.masks(recipe.window, cases.valid_time)]
    typical = np.median(np.bincount(cases.station_index)) * max(inside)
    return "local" if typical >= recipe.cases_for_local else "global"


def _batches(cases: Cases, recipe: PooledRecipe, least: int, batch_rows: int) -> Iterator[_Batch]:
    pooling, count = pooling_for(cases, recipe), len(cases.stations)
    seasons = SEASONS[windows.calendar_of(recipe.window)]
    by_station = stable_order(cases.station_index)
    # A pool is a run of `members`, which are stations.
    members, widths, pool_of = np.arange(count), np.ones(count, np.int64), np.arange(count)
    if pooling == "global":
        widths, pool_of = np.array([count]), np.zeros(count, np.int64)
    elif pooling == "distance":
        nearest = similarity.nearest(cases, recipe.distance, recipe.neighbours)
        members, widths = nearest.ravel(), np.full(count, nearest.shape[1])
    # A dry season, or a stuck sensor, teaches nothing, however many cases it has.
    informative = cases.observation > cases.observation.min()

    for season, mask in enumerate(windows.masks(recipe.window, cases.valid_time)):
        rows = by_station[mask[by_station]]
        if len(rows) == 0:
            continue
        if pooling == "cluster":
            pool_of = similarity.clusters(cases.take(mask), recipe)
            members = np.argsort(pool_of, kind="stable")[(pool_of < 0).sum() :]
            widths = np.bincount(pool_of[members])
        station = cases.station_index[rows]
        sizes = np.bincount(station, minlength=count)
        first_row, first_member = pointers(sizes), pointers(widths)
        pool_sizes = np.add.reduceat(sizes[members], first_member[:-1])
        signal = np.bincount(station, informative[rows], count)
        enough = (pool_sizes >= least) & (np.add.reduceat(signal[members], first_member[:-1]) >= 3)
        pools = np.flatnonzero(enough)
        batch_of = np.cumsum(pool_sizes[pools]) // batch_rows
        for some in np.split(pools, np.flatnonzero(np.diff(batch_of)) + 1) if len(pools) else ():
            stations = members[ranges(first_member[some], widths[some])]
            yield _Batch(
                season,
                np.append(pool_of, 0 if pooling == "global" else -1),
                some,
                pointers(pool_sizes[some]),
                rows[ranges(first_row[stations], sizes[stations])],
                len(some) / len(pools) / seasons,
            )


def fit_pools(
    cases: Cases, recipe: PooledRecipe, fitter: Fitter[Fit], *, least: int = 1, batch_rows: int = 1
) -> tuple[Pools, list[Fit]]:
    """All fits of a method, in parallel, and the map from a case to its fit.

    A fit needs `least` cases, or the recipe's `min_cases` if that is more. A call of `fitter`
    gets training sets of about `batch_rows` cases in all.
    """
    calendar = windows.calendar_of(recipe.window)
    shape = SEASONS[calendar], len(cases.stations) + 1
    fit_of = np.full(shape, -Reason.TOO_FEW_TRAINING_CASES, np.int32)
    if pooling_for(cases, recipe) != "global":
        fit_of[:, -1] = -Reason.UNKNOWN_STATION
    mean = cases.ensemble_mean
    fits: list[Fit] = []
    facts = [np.empty((3, 0))]

    def run(batch: _Batch) -> tuple[_Batch, Sequence[Fit | None], Array]:
        means, firsts = mean[batch.rows], batch.starts[:-1]
        extremes = np.minimum.reduceat(means, firsts), np.maximum.reduceat(means, firsts)
        return batch, fitter(batch.starts, batch.rows), np.array([np.diff(batch.starts), *extremes])

    batches = _batches(cases, recipe, max(least, recipe.min_cases), batch_rows)
    with progress.task("Fitting", 1) as advance:
        for batch, results, batch_facts in in_threads(run, batches):
            converged = np.array([result is not None for result in results])
            numbers = np.where(
                converged, len(fits) + np.cumsum(converged) - 1, -Reason.FIT_NOT_CONVERGED
            )
            position = lookup(batch.pools, batch.pool_of)
            fit_of[batch.season, position >= 0] = numbers[position[position >= 0]]
            fits += [result for result in results if result is not None]
            facts.append(batch_facts[:, converged])
            advance(batch.share)
    sizes, lowest, highest = np.hstack(facts)
    pools = Pools(cases.stations.names, calendar, fit_of, sizes.astype(np.int64), lowest, highest)
    return pools, fits


def one_by_one(fit: Callable[[Array], Fit | None]) -> Fitter[Fit]:
    """A `Fitter` from a function of one training set's rows."""
    return lambda starts, rows: [fit(some) for some in np.split(rows, starts[1:-1])]

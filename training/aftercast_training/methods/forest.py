"""Fitting quantile regression forests."""

from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array, pointers
from aftercast.cases.table import Cases
from aftercast.models.methods.forest import Forest, binned
from aftercast.models.pools import Ragged
from aftercast_training.archive.predictors import choose_inputs
from aftercast_training.compiled.forest import BINS, Limits, grow_tree
from aftercast_training.compiled.threads import in_threads
from aftercast_training.recipes.options import ForestRecipe
from aftercast_training.sampling.pools import fit_pools, one_by_one, pool_random, pooling_for

#: The most values that a forecast can take. It balances resolution against the cost of a forecast.
_MOST_LEVELS = 1024
#: Seeds stay well within the signed 64 bits in which the kernel takes them.
_SEED_LIMIT = 2**62


class _Tree(NamedTuple):
    split_input: Array
    split_bin: Array
    leaf_sizes: Array
    leaf_levels: Array
    importance: Array


class _Fit(NamedTuple):
    """One pool's share of the fields of `Forest`."""

    edges: Array
    grid: Array
    tree_sizes: Array
    split_input: Array
    split_bin: Array
    leaf_sizes: Array
    leaf_levels: Array
    importance: Array


def _edges(matrix: Array) -> Array:
    """(inputs, BINS - 1): halfway between neighbouring values, at equal steps of rank."""
    edges = np.full((matrix.shape[1], BINS - 1), np.inf, np.float32)
    for own, values in zip(edges, matrix.T, strict=True):
        distinct = np.unique(values)
        gaps = len(distinct) - 1
        ranks = np.unique(np.linspace(1, gaps, BINS - 1).astype(int))[:gaps]
        below = distinct[ranks - 1]
        above = distinct[ranks]
        own[: len(ranks)] = below + (above - below) / 2
    return edges


def _levels(y: Array) -> tuple[Array, Array]:
    """A grid of values, and each case's place on it. The grid is exact where it can be."""
    distinct, rank = np.unique(y, return_inverse=True)
    if len(distinct) <= _MOST_LEVELS:
        return distinct, rank.astype(np.uint16)
    # From 0 to 1, and steepest in the tails, where values lie far apart.
    position = np.arccos(1 - 2 * np.arange(len(distinct)) / (len(distinct) - 1)) / np.pi
    _, level_of_rank = np.unique(np.round(position * (_MOST_LEVELS - 1)), return_inverse=True)
    level = level_of_rank[rank]
    level_means = np.bincount(level, y) / np.bincount(level)
    return level_means, level.astype(np.uint16)


def _smallest_type(values: Array) -> Array:
    return values.astype(np.min_scalar_type(int(values.max())))


def _thinned(tree: _Tree, most: int | None) -> _Tree:
    """The tree with each larger leaf cut down to so many evenly spaced quantiles of its cases."""
    sizes = tree.leaf_sizes.astype(np.int64)
    if most is None or sizes.max() <= most:
        return tree
    leaves = np.arange(len(sizes))
    ascending = tree.leaf_levels[np.lexsort((tree.leaf_levels, np.repeat(leaves, sizes)))]
    kept = np.minimum(sizes, most)
    leaf = np.repeat(leaves, kept)
    rank = np.arange(len(leaf)) - pointers(kept)[leaf]
    place = pointers(sizes)[leaf] + (2 * rank + 1) * sizes[leaf] // (2 * kept[leaf])
    return tree._replace(leaf_sizes=kept, leaf_levels=ascending[place])


def _grow_forest(
    values: Array, target: Array, seeds: list[int], recipe: ForestRecipe, *, threaded: bool
) -> _Fit:
    """A tree for each seed, on the inputs `values` (cases, inputs)."""
    input_count = values.shape[1]
    tries = min(max(round(recipe.predictor_share * input_count), 1), input_count)
    limits = Limits(tries, recipe.node_size, recipe.leaf_size, recipe.depth)
    edges = _edges(values)
    bins = binned(values, edges)
    grid, levels = _levels(target)
    y = target - target.mean()

    def grow(seed: int) -> _Tree:
        importance = np.zeros(input_count if recipe.importance else 0)
        if len(y) <= recipe.tree_cases:
            return _Tree(*grow_tree(bins, y, levels, limits, seed, importance), importance)
        some = np.sort(np.random.default_rng(seed).choice(len(y), recipe.tree_cases, replace=False))
        own_bins = np.ascontiguousarray(bins[:, some])
        grown = grow_tree(own_bins, y[some], levels[some], limits, seed, importance)
        return _Tree(*grown, importance)

    grown = in_threads(grow, seeds) if threaded else map(grow, seeds)
    trees = [_thinned(tree, recipe.leaf_cases) for tree in grown]
    return _Fit(
        edges=edges,
        grid=grid,
        tree_sizes=np.array([len(tree.split_input) for tree in trees]),
        split_input=np.concatenate([tree.split_input for tree in trees]),
        split_bin=np.concatenate([tree.split_bin for tree in trees]),
        leaf_sizes=_smallest_type(np.concatenate([tree.leaf_sizes for tree in trees])),
        leaf_levels=_smallest_type(np.concatenate([tree.leaf_levels for tree in trees])),
        importance=np.mean([tree.importance for tree in trees], axis=0),
    )


def fit(cases: Cases, recipe: ForestRecipe) -> Forest:
    """Grow regression trees whose leaves keep their observations.

    The forecast F(z) is the mean over the trees of the share of observations y <= z in the leaf
    that a case falls in. With `recipe.anchor`, y is the observation less the ensemble mean.

    Args:
        cases: Prepared training cases.
        recipe: The inputs and the trees' limits, and the pools and windows that get a forest each.

    Source: Schulz and Lerch, section 3.2.2; Rasp and Lerch, section 3.3.
    """
    pooling = pooling_for(cases, recipe)
    inputs, matrix = choose_inputs(
        cases, recipe, ["ensemble_mean", "ensemble_sd"], many_stations=pooling != "local"
    )
    target = cases.observation - cases.ensemble_mean * recipe.anchor
    # Many pools keep the cores busy; a single one needs its trees spread over them.
    single_pool = pooling == "global" or len(cases.stations) == 1

    def fit_one(rows: Array) -> _Fit:
        seeds = pool_random(recipe, rows).integers(_SEED_LIMIT, size=recipe.trees).tolist()
        values = inputs.filled(matrix[rows])
        return _grow_forest(values, target[rows], seeds, recipe, threaded=single_pool)

    pools, fits = fit_pools(cases, recipe, one_by_one(fit_one))
    joined = {
        name: Ragged.of([getattr(each, name) for each in fits])
        for name in _Fit._fields
        if name != "importance"
    }
    importance = np.mean([each.importance for each in fits], axis=0) if fits else np.empty(0)
    return Forest(inputs, pools, recipe.anchor, importance=importance, **joined)

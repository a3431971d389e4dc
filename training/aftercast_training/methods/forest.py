"""Fitting quantile regression forests."""

from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.models.methods.forest import Forest, binned
from aftercast.models.pools import Ragged
from aftercast_training.archive.predictors import choose_inputs
from aftercast_training.compiled.forest import grow_tree
from aftercast_training.compiled.threads import in_threads
from aftercast_training.recipes.options import ForestRecipe
from aftercast_training.sampling.pools import fit_pools, one_by_one, pooling_for

_MOST_LEVELS = 1024


class _Fit(NamedTuple):
    edges: Array
    grid: Array
    tree_sizes: Array
    split_input: Array
    split_bin: Array
    leaf_sizes: Array
    leaf_levels: Array
    importance: Array


def _edges(matrix: Array) -> Array:
    """(inputs, 255): halfway between neighbouring values, at equal steps of rank."""
    edges = np.full((matrix.shape[1], 255), np.inf, np.float32)
    for own, values in zip(edges, matrix.T, strict=True):
        distinct = np.unique(values)
        above = np.unique(np.linspace(1, len(distinct) - 1, 255).astype(int))[: len(distinct) - 1]
        own[: len(above)] = distinct[above - 1] + (distinct[above] - distinct[above - 1]) / 2
    return edges


def _levels(y: Array) -> tuple[Array, Array]:
    """A grid of values, and each case's place on it. The grid is exact where it can be."""
    grid, level = np.unique(y, return_inverse=True)
    if len(grid) > _MOST_LEVELS:
        # Finest in the tails, where values lie far apart.
        rank = np.arccos(1 - 2 * np.arange(len(grid)) / (len(grid) - 1)) / np.pi
        level = np.unique(np.round(rank * (_MOST_LEVELS - 1)), return_inverse=True)[1][level]
        grid = np.bincount(level, y) / np.bincount(level)
    return grid, level.astype(np.uint16)


def _smallest_type(values: Array) -> Array:
    return values.astype(np.min_scalar_type(int(values.max())))


def fit(cases: Cases, recipe: ForestRecipe) -> Forest:
    pooling = pooling_for(cases, recipe)
    inputs, matrix = choose_inputs(
        cases, recipe, ["ensemble_mean", "ensemble_sd"], many_stations=pooling != "local"
    )
    target = cases.observation - cases.ensemble_mean * recipe.anchor
    tries = min(max(round(recipe.predictor_share * len(inputs.names)), 1), len(inputs.names))
    limits = tries, recipe.node_size, recipe.leaf_size, recipe.depth

    def fit_one(rows: Array) -> _Fit:
        values = inputs.filled(matrix[rows])
        edges, y = _edges(values), target[rows] - target[rows].mean()
        bins, (grid, levels) = binned(values, edges), _levels(target[rows])
        seeds = np.random.default_rng([recipe.seed, int(rows[0]), len(rows)]).integers(
            2**62, size=recipe.trees
        )

        def grow(seed: int) -> tuple[Array, ...]:
            importance = np.zeros(len(bins) * recipe.importance)
            if len(y) <= recipe.tree_cases:
                return (*grow_tree(bins, y, levels, limits, seed, importance), importance)
            some = np.sort(
                np.random.default_rng(seed).choice(len(y), recipe.tree_cases, replace=False)
            )
            own = np.ascontiguousarray(bins[:, some])
            return (*grow_tree(own, y[some], levels[some], limits, seed, importance), importance)

        # Many pools keep the cores busy; a single one needs its trees spread over them.
        alone = pooling == "global" or len(cases.stations) == 1
        trees = list((in_threads if alone else map)(grow, seeds.tolist()))
        split_input, split_bin, leaf_sizes, leaf_levels, importance = map(
            np.concatenate, zip(*trees, strict=True)
        )
        sizes = np.array([len(tree[0]) for tree in trees])
        importance = importance.reshape(recipe.trees, -1 if recipe.importance else 0).mean(axis=0)
        return _Fit(
            edges,
            grid,
            sizes,
            split_input,
            split_bin,
            _smallest_type(leaf_sizes),
            _smallest_type(leaf_levels),
            importance,
        )

    pools, fits = fit_pools(cases, recipe, one_by_one(fit_one))
    joined = {name: Ragged.of([getattr(each, name) for each in fits]) for name in _Fit._fields[:-1]}
    importance = np.mean([each.importance for each in fits], axis=0) if fits else np.empty(0)
    return Forest(inputs, pools, recipe.anchor, importance=importance, **joined)

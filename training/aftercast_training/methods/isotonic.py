"""Fitting isotonic distributional regression."""

from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array, pointers
from aftercast.cases.table import Cases
from aftercast.errors import InputError
from aftercast.models.methods.isotonic import Isotonic, at_most, covariates
from aftercast.models.pools import Ragged
from aftercast_training.compiled import bit_sets, isotonic
from aftercast_training.recipes.member_groups import member_groups
from aftercast_training.recipes.options import IdrRecipe
from aftercast_training.sampling.pools import fit_pools, one_by_one, pool_random

#: The most cases in one solution. The work grows with the square of their number, or faster.
#: These limits also keep a node's number within 16 bits.
_MOST_CASES = {"mean": 50_000, "stochastic": 10_000, "increasing_convex": 10_000}


class Solution(NamedTuple):
    """One regression, as the fields of `Isotonic` with the same names hold it."""

    nodes: Array
    covers: Array
    jump_counts: Array
    jump_levels: Array
    jump_values: Array


class _Fit(NamedTuple):
    points: Array
    grid: Array
    counts: Array
    solutions: list[Solution]


def _neighbours(covers: Array, node_count: int) -> tuple[Array, Array]:
    """Where each node's neighbours begin, and the neighbours above and below of all nodes."""
    node = covers.ravel()
    neighbour = covers[:, ::-1].ravel()
    starts = pointers(np.bincount(node, minlength=node_count))
    return starts, neighbour[np.argsort(node, kind="stable")]


def distinct_points(x: Array) -> tuple[Array, Array]:
    """The distinct rows, each after all that lie below it, and each case's position among them.

    Args:
        x: The covariates, of shape (cases, dimensions).

    >>> points, point_of = distinct_points(np.array([[1, 5], [2, 2], [1, 5]]))
    >>> points.tolist(), point_of.tolist()
    ([[2, 2], [1, 5]], [1, 0, 1])
    """
    points, point_of = np.unique(x, axis=0, return_inverse=True)
    order = np.argsort(points.sum(axis=1, dtype=np.float64), kind="stable")
    return points[order], np.argsort(order)[point_of]


def solve(points: Array, point_of: Array, level_of: Array) -> Solution:
    """The regression of some cases, under the componentwise order of their covariates.

    Args:
        points: From `distinct_points`, of shape (points, dimensions).
        point_of: Each case's row of `points`, of shape (cases,).
        level_of: The rank of each case's observation among the distinct ones, of shape (cases,).
    """
    by_level = np.argsort(level_of, kind="stable")
    levels = level_of[by_level]
    nodes, node_of, weight = np.unique(point_of[by_level], return_inverse=True, return_counts=True)
    if points.shape[1] == 1:
        covers = np.empty((0, 2), np.int32)
        jumps = isotonic.solve_chain(node_of, levels, weight)
    else:
        own_points = points[nodes]
        relation = at_most(own_points, own_points)
        covers = isotonic.direct_covers(relation)
        below = bit_sets.packed(relation.T)
        starts, neighbours = _neighbours(covers, len(nodes))
        jumps = isotonic.solve_partial(node_of, levels, weight, below, starts, neighbours)

    by_node = np.argsort(jumps[:, 0].astype(np.uint16), kind="stable")  # 16 bits sort by radix.
    node, level, ones, total = jumps[by_node].T
    return Solution(
        nodes=nodes.astype(np.int32),
        covers=covers.astype(np.uint16),
        jump_counts=np.bincount(node, minlength=len(nodes)).astype(np.int32),
        jump_levels=level.astype(np.min_scalar_type(int(level.max()))),
        jump_values=(ones / total).astype(np.float32),
    )


def _subsample_size(case_count: int, recipe: IdrRecipe) -> int:
    size = case_count
    if recipe.subsamples > 1:
        size = max(round(recipe.subsample_share * case_count), 1)
    most = _MOST_CASES[recipe.order]
    if size > most:
        raise InputError(
            f"IDR with order={recipe.order} solves up to {most:,} cases at once, not {size:,}; "
            "use pooling=local, a window, or subsamples with a smaller subsample_share"
        )
    return size


def fit(cases: Cases, recipe: IdrRecipe) -> Isotonic:
    """The cdfs with the least CRPS under which a larger ensemble never gives a smaller forecast.

    At every threshold z, they minimise the sum of (F_i(z) - 1{y_i <= z})^2 over the cases, subject
    to F_i(z) >= F_j(z) wherever ensemble i lies at or below ensemble j in `recipe.order`.

    Args:
        cases: Prepared training cases.
        recipe: The order and subsamples, and the pools and windows that get a fit each.

    Source: Schulz and Lerch, section 3.1.3.
    """
    members = 0 if recipe.order == "mean" else len(member_groups(None, cases)[0])
    x = covariates(cases, recipe.order, members)

    def fit_one(rows: Array) -> _Fit:
        size = _subsample_size(len(rows), recipe)
        points, point_of = distinct_points(x[rows])
        grid, level_of, counts = np.unique(
            cases.observation[rows], return_inverse=True, return_counts=True
        )
        random = pool_random(recipe, rows)
        solutions = []
        for _ in range(recipe.subsamples):
            some = random.permutation(len(rows))[:size]
            solutions.append(solve(points, point_of[some], level_of[some]))
        return _Fit(points, grid, counts, solutions)

    pools, fits = fit_pools(cases, recipe, one_by_one(fit_one))
    solutions = [solution for each in fits for solution in each.solutions]
    return Isotonic(
        order=recipe.order,
        members=members,
        subsamples=recipe.subsamples,
        pools=pools,
        points=Ragged.of([each.points for each in fits]),
        grid=Ragged.of([each.grid for each in fits]),
        counts=Ragged.of([each.counts for each in fits]),
        nodes=Ragged.of([each.nodes for each in solutions]),
        covers=Ragged.of([each.covers for each in solutions]),
        jump_counts=Ragged.of([each.jump_counts for each in solutions]),
        jump_levels=Ragged.of([each.jump_levels for each in solutions]),
        jump_values=Ragged.of([each.jump_values for each in solutions]),
    )

"""Fitting isotonic distributional regression."""

from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array, pointers
from aftercast.cases.table import Cases
from aftercast.errors import InputError
from aftercast.models.methods.isotonic import Isotonic, at_most, covariates
from aftercast.models.pools import Ragged
from aftercast_training.compiled import isotonic
from aftercast_training.recipes.member_groups import member_groups
from aftercast_training.recipes.options import IdrRecipe
from aftercast_training.sampling.pools import fit_pools, one_by_one

#: The most cases in one solution. The work grows with the square of their number, or faster.
_MOST_CASES = {"mean": 50_000, "stochastic": 10_000, "increasing_convex": 10_000}


class Solution(NamedTuple):
    nodes: Array
    covers: Array
    jump_counts: Array
    jump_levels: Array
    jump_values: Array


def _order(points: Array) -> tuple[Array, Array, Array, Array]:
    """The direct covers, and the order as `solve_partial` takes it."""
    relation = at_most(points, points)
    covers = isotonic.direct_covers(relation)
    bits = np.pad(relation.T, ((0, 0), (0, -len(points) % 64)))
    below = np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little")).view("<u8")
    near, far = covers.ravel(), covers[:, ::-1].ravel()
    starts = pointers(np.bincount(near, minlength=len(points)))
    return covers, below, starts, far[np.argsort(near, kind="stable")]


def distinct_points(x: Array) -> tuple[Array, Array]:
    """The distinct rows, each after all that lie below it, and each case's position among them."""
    points, point_of = np.unique(x, axis=0, return_inverse=True)
    order = np.argsort(points.sum(axis=1, dtype=np.float64), kind="stable")
    return points[order], np.argsort(order)[point_of]


def solve(points: Array, point_of: Array, level_of: Array) -> Solution:
    """The regression of some cases, each given by its row of `distinct_points` and its level."""
    by_level = np.argsort(level_of, kind="stable")
    nodes, node_of, weight = np.unique(point_of[by_level], return_inverse=True, return_counts=True)
    if points.shape[1] == 1:
        covers = np.empty((0, 2), np.int32)
        jumps = isotonic.solve_chain(node_of, level_of[by_level], weight)
    else:
        covers, *order = _order(points[nodes])
        jumps = isotonic.solve_partial(node_of, level_of[by_level], weight, *order)
    node, level, ones, total = jumps[np.argsort(jumps[:, 0].astype(np.uint16), kind="stable")].T
    return Solution(
        nodes.astype(np.int32),
        covers.astype(np.uint16),
        np.bincount(node, minlength=len(nodes)).astype(np.int32),
        level.astype(np.min_scalar_type(int(level.max()))),
        (ones / total).astype(np.float32),
    )


def fit(cases: Cases, recipe: IdrRecipe) -> Isotonic:
    members = 0 if recipe.order == "mean" else len(member_groups(None, cases)[0])
    x, most = covariates(cases, recipe.order, members), _MOST_CASES[recipe.order]

    def fit_one(rows: Array) -> tuple[Array, Array, Array, list[Solution]]:
        size = (
            len(rows)
            if recipe.subsamples == 1
            else max(round(recipe.subsample_share * len(rows)), 1)
        )
        if size > most:
            raise InputError(
                f"IDR with order={recipe.order} solves up to {most:,} cases at once, not {size:,}; "
                "use pooling=local, a window, or subsamples with a smaller subsample_share"
            )
        points, point_of = distinct_points(x[rows])
        grid, level_of, counts = np.unique(
            cases.observation[rows], return_inverse=True, return_counts=True
        )
        random = np.random.default_rng([recipe.seed, int(rows[0]), len(rows)])
        draws = (random.permutation(len(rows))[:size] for _ in range(recipe.subsamples))
        return (
            points,
            grid,
            counts,
            [solve(points, point_of[some], level_of[some]) for some in draws],
        )

    pools, fits = fit_pools(cases, recipe, one_by_one(fit_one))
    shared = (Ragged.of([each[:3][k] for each in fits]) for k in range(3))
    solutions = [solution for each in fits for solution in each[3]]
    solved = (Ragged.of([getattr(each, name) for each in solutions]) for name in Solution._fields)
    return Isotonic(recipe.order, members, recipe.subsamples, pools, *shared, *solved)

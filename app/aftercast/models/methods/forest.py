"""Quantile regression forests (Meinshausen 2006; Schulz and Lerch 2022, section 3.2.2)."""

from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array, chunks, groups, pointers, ranges
from aftercast.cases.table import Cases
from aftercast.distributions.discrete import Steps
from aftercast.distributions.mixed import Mixed
from aftercast.models.forecaster import Attempt, Forecaster
from aftercast.models.inputs import Inputs
from aftercast.models.pools import Pools, Ragged

LEAF = -1
#: Numbers held at a time while cases are weighted: 8 MB for each array
_NUMBERS_AT_A_TIME = 1_000_000
#: However small its leaf, a walk down a tree holds about this many numbers.
_NUMBERS_PER_WALK = 4


def binned(matrix: Array, edges: Array) -> Array:
    """(inputs, cases): each value's bin, which is the number of its input's edges below it.

    Args:
        matrix: The values, of shape (cases, inputs), without gaps.
        edges: Ascending, of shape (inputs, 255) at most, so that a bin fits a byte.

    >>> binned(np.array([[0.5], [1.0], [7.0]]), np.array([[1.0, 2.0]])).tolist()
    [[0, 0, 2]]
    """
    bins = [np.searchsorted(own, values) for own, values in zip(edges, matrix.T, strict=True)]
    return np.array(bins, np.uint8)


class _Trees:
    """The trees of one fit. Their nodes, and their leaves, are numbered through all of them."""

    def __init__(self, sizes: Array, split_input: Array, split_bin: Array) -> None:
        self.split_input = split_input
        self.split_bin = split_bin
        self.roots = pointers(sizes)[:-1]
        self.splits_before = pointers(split_input != LEAF)
        # Breadth first, the children of a tree's k-th split are its nodes 2k + 1 and 2k + 2.
        self.child_offset = self.roots + 1 - 2 * self.splits_before[self.roots]

    def leaves(self, bins: Array) -> tuple[Array, Array]:
        """For each pair of a case in `bins` (inputs, cases) and a tree: the case, and its leaf."""
        trees = len(self.roots)
        case, tree = np.divmod(np.arange(bins.shape[1] * trees), trees)
        node = self.roots[tree]
        moving = np.flatnonzero(self.split_input[node] != LEAF)
        while len(moving):
            at = node[moving]
            goes_right = bins[self.split_input[at], case[moving]] > self.split_bin[at]
            child = self.child_offset[tree[moving]] + 2 * self.splits_before[at] + goes_right
            node[moving] = child
            moving = moving[self.split_input[child] != LEAF]
        return case, node - self.splits_before[node]


@dataclass(frozen=True, eq=False)
class Forest(Forecaster):
    """Trees are stored breadth first, so the children of a node need no pointers.

    A forecast is F(y) = sum(w_j 1{y_j <= y}) over the training cases j. Each tree gives 1 / n to
    the n training cases in the new case's leaf, and w_j is the mean over the trees. Training cases
    are kept only as their level on a grid of observed values.
    """

    features: Inputs
    pools: Pools
    #: Whether the trees hold the error of the ensemble mean, and so can extrapolate
    anchor: bool
    #: For each fit: (inputs, 255) bin edges, the grid of values, and the size of each tree
    edges: Ragged
    grid: Ragged
    tree_sizes: Ragged
    #: For each node: its input or `LEAF`, and the last bin that goes left
    split_input: Ragged
    split_bin: Ragged
    #: For each leaf its number of training cases, and for each of those its level on the grid
    leaf_sizes: Ragged
    leaf_levels: Ragged
    #: (inputs,) the rise in out-of-bag squared error when each is shuffled; empty if not measured
    importance: Array

    def forecast(self, cases: Cases) -> Attempt:
        fit, reason = self.pools.assign(cases, extrapolates=self.anchor)
        matrix = self.features.matrix(cases)
        reason = np.where(reason > 0, reason, self.features.gaps(matrix))
        answered = np.flatnonzero(reason == 0)
        parts = []
        for number, own in groups(fit[answered]):
            rows = answered[own]
            bins = binned(self.features.filled(matrix[rows]), self.edges[number])
            steps = self._steps(number, bins)
            if self.anchor:
                values = slice(steps.shape[1] // 2)
                steps[:, values] += cases.ensemble_mean[rows, None]
            parts.append((rows, Steps(steps)))
        return Attempt(Mixed(len(cases), parts), reason)

    def _steps(self, fit: int, bins: Array) -> Array:
        """The parameters of `Steps` for the cases in `bins` (inputs, cases)."""
        trees = _Trees(self.tree_sizes[fit], self.split_input[fit], self.split_bin[fit])
        grid = self.grid[fit]
        leaf_sizes = self.leaf_sizes[fit]
        leaf_starts = pointers(leaf_sizes)
        numbers_per_tree = max(float(leaf_sizes.mean()), _NUMBERS_PER_WALK)
        numbers_per_case = len(trees.roots) * numbers_per_tree + len(grid)

        pieces = []
        for some in chunks(bins.shape[1], int(_NUMBERS_AT_A_TIME / numbers_per_case)):
            case, leaf = trees.leaves(bins[:, some])
            sizes = leaf_sizes[leaf].astype(np.int64)
            levels = self.leaf_levels[fit][ranges(leaf_starts[leaf], sizes)]
            # One count fills the whole table of weights, (cases, grid), laid out flat.
            count = some.stop - some.start
            cell = np.repeat(case * len(grid), sizes) + levels
            weights = np.bincount(cell, np.repeat(1 / sizes, sizes), minlength=count * len(grid))
            pieces.append(Steps.on_grid(grid, weights.reshape(count, -1)).parameters)
        return np.concatenate(pieces)

    def inputs(self) -> tuple[str, ...]:
        return self.features.names

    def details(self) -> dict[str, object]:
        importance = [
            {"input": self.features.names[k], "importance": float(self.importance[k])}
            for k in np.argsort(-self.importance)
        ]
        return self.pools.details() | {"out_of_bag_importance": importance}

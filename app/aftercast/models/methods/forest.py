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


def binned(matrix: Array, edges: Array) -> Array:
    """(inputs, cases): each value's bin among its input's 255 ascending edges."""
    return np.array(
        [np.searchsorted(e, values) for e, values in zip(edges, matrix.T, strict=True)], np.uint8
    )


@dataclass(frozen=True, eq=False)
class Forest(Forecaster):
    """Trees are stored breadth first, so the children of a node need no pointers.

    A forecast weights each training case by the share of leaves that it has in common with the new
    case. Training cases are kept only as their level on a grid of observed values.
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
        answered, parts = np.flatnonzero(reason == 0), []
        for number, own in groups(fit[answered]):
            rows = answered[own]
            steps = self._steps(
                number, binned(self.features.filled(matrix[rows]), self.edges[number])
            )
            if self.anchor:
                steps[:, : steps.shape[1] // 2] += cases.ensemble_mean[rows, None]
            parts.append((rows, Steps(steps)))
        return Attempt(Mixed(len(cases), parts), reason)

    def _steps(self, fit: int, bins: Array) -> Array:
        split_input, split_bin, grid = self.split_input[fit], self.split_bin[fit], self.grid[fit]
        roots, leaf_sizes = pointers(self.tree_sizes[fit])[:-1], self.leaf_sizes[fit]
        splits_before = pointers(split_input != LEAF)
        first_child = roots + 1 - 2 * splits_before[roots]
        leaf_starts, pieces = pointers(leaf_sizes), []
        per_case = len(roots) * max(float(leaf_sizes.mean()), 4) + len(grid)
        for some in chunks(bins.shape[1], int(1_000_000 / per_case)):
            count = some.stop - some.start
            case, tree = np.divmod(np.arange(count * len(roots)), len(roots))
            node, moving = roots[tree], np.arange(len(case))
            while len(moving := moving[split_input[node[moving]] != LEAF]):
                at = node[moving]
                right = bins[split_input[at], some.start + case[moving]] > split_bin[at]
                node[moving] = first_child[tree[moving]] + 2 * splits_before[at] + right
            leaf = node - splits_before[node]
            sizes = leaf_sizes[leaf].astype(np.int64)
            levels = self.leaf_levels[fit][ranges(leaf_starts[leaf], sizes)]
            cell = np.repeat(case * len(grid), sizes) + levels
            weights = np.bincount(cell, np.repeat(1 / sizes, sizes), count * len(grid))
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

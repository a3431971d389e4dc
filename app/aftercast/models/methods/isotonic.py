"""Isotonic distributional regression (Henzi, Ziegel and Gneiting 2021; Schulz and Lerch, 3.1.3)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from aftercast.arrays import Array, chunks, groups, pointers, ranges
from aftercast.cases.features import sorted_members
from aftercast.cases.table import Cases
from aftercast.distributions.discrete import Steps
from aftercast.distributions.mixed import Mixed
from aftercast.models.forecaster import Attempt, Forecaster
from aftercast.models.pools import Pools, Ragged


def covariates(cases: Cases, order: str, size: int) -> Array:
    """(cases, k) numbers whose componentwise order is the order asked for.

    The stochastic order compares sorted members, and the increasing convex order the means of
    the largest one, two, ... members.
    """
    if order == "mean":
        return cases.ensemble_mean[:, None].astype(np.float32)
    members = sorted_members(cases, size).astype(np.float32)
    if order == "stochastic":
        return members
    return (np.cumsum(members[:, ::-1], axis=1, dtype=np.float64) / np.arange(1, size + 1)).astype(
        np.float32
    )


def at_most(first: Array, second: Array) -> Array:
    """(first, second): whether each row of the one is componentwise at most each of the other."""
    holds = np.ones((len(first), len(second)), bool)
    for own, other in zip(first.T, np.ascontiguousarray(second.T), strict=True):
        holds &= own[:, None] <= other
    return holds


@dataclass(frozen=True, eq=False)
class Isotonic(Forecaster):
    """A solution is the fitted cdf of each distinct point of one subsample, kept as its jumps."""

    order: str
    members: int
    subsamples: int
    pools: Pools
    #: For each fit: its distinct covariates, its distinct observations, and how often each was seen
    points: Ragged
    grid: Ragged
    counts: Ragged
    #: For each solution, at `fit * subsamples + k`: which of the fit's points it has, and pairs
    #: of them (by position) of which the first lies directly below the second
    nodes: Ragged
    covers: Ragged
    #: Each node's number of jumps; and for each jump, its place on the grid and the cdf after it
    jump_counts: Ragged
    jump_levels: Ragged
    jump_values: Ragged

    def forecast(self, cases: Cases) -> Attempt:
        fit, reason = self.pools.assign(cases, extrapolates=False)
        x = covariates(cases, self.order, self.members)
        answered, parts = np.flatnonzero(reason == 0), []
        for number, own in groups(fit[answered]):
            grid, points = self.grid[number], self.points[number]
            solutions = range(number * self.subsamples, (number + 1) * self.subsamples)
            for some in chunks(len(own), 2_000_000 // max(len(grid), len(points))):
                rows = answered[own[some]]
                if self.order == "mean":
                    cdf = sum(self._interpolated(k, points, x[rows], len(grid)) for k in solutions)
                else:
                    below, above = at_most(points, x[rows]).T, at_most(x[rows], points)
                    marginal = np.cumsum(self.counts[number]) / self.counts[number].sum()
                    cdf = sum(self._between_bounds(k, below, above, marginal) for k in solutions)
                weights = np.diff(cdf, axis=1, prepend=0)
                parts.append((rows, Steps.on_grid(grid, np.where(weights > 1e-12, weights, 0))))
        return Attempt(Mixed(len(cases), parts), reason)

    def _cdfs(self, solution: int, nodes: Array, levels: int) -> Array:
        """(nodes, levels)."""
        distinct, index = np.unique(nodes, return_inverse=True)
        counts = self.jump_counts[solution].astype(np.int64)
        jumps = ranges(pointers(counts)[distinct], counts[distinct])
        cdf = np.zeros((len(distinct), levels), np.float32)
        rows = np.repeat(np.arange(len(distinct)), counts[distinct])
        cdf[rows, self.jump_levels[solution][jumps]] = self.jump_values[solution][jumps]
        return np.asarray(np.maximum.accumulate(cdf, axis=1)[index])

    def _interpolated(self, solution: int, points: Array, x: Array, levels: int) -> Array:
        """Under a total order: linear between the two neighbours, and constant beyond the ends."""
        known = points[self.nodes[solution], 0]
        position = np.interp(x[:, 0], known, np.arange(len(known)))
        left, right = (
            self._cdfs(solution, f(position).astype(int), levels) for f in (np.floor, np.ceil)
        )
        share = (position % 1)[:, None]
        return np.asarray(left * (1 - share) + right * share)

    def _between_bounds(self, solution: int, below: Array, above: Array, marginal: Array) -> Array:
        """Under a partial order: the mean of the bounds that the direct neighbours set.

        With neighbours on one side only, that bound stands. With none, the climatology does.
        """
        nodes, (lower, upper) = self.nodes[solution], self.covers[solution].reshape(-1, 2).T
        cover = sparse.csr_array(
            (np.ones(len(lower), np.float32), (lower, upper)), (len(nodes),) * 2
        )
        total, bounds = np.zeros((len(below), len(marginal))), np.zeros((len(below), 1))
        for related, further, tightest in (
            (below, cover.T, np.minimum),
            (above, cover, np.maximum),
        ):
            related = related[:, nodes]
            case, node = np.nonzero(related & (related.astype(np.float32) @ further == 0))
            distinct, index = np.unique(node, return_inverse=True)
            cdfs = self._cdfs(solution, distinct, len(marginal))
            bound = np.zeros(total.shape, np.float32)
            # All cases' first neighbours, then their second, and so on.
            for rank, pairs in groups(np.arange(len(case)) - np.searchsorted(case, case)):
                own = cdfs[index[pairs]]
                bound[case[pairs]] = tightest(bound[case[pairs]], own) if rank else own
            total += bound
            bounds[np.unique(case)] += 1
        return np.where(bounds > 0, total / np.maximum(bounds, 1), marginal)

    def details(self) -> dict[str, object]:
        return self.pools.details()

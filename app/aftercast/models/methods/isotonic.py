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

#: Numbers held at a time in a table of cases by points or by grid values: 16 MB
_NUMBERS_AT_A_TIME = 2_000_000
#: A smaller jump of a cdf is the rounding error of a sum in double precision.
_LEAST_JUMP = 1e-12


def covariates(cases: Cases, order: str, size: int) -> Array:
    """(cases, k) numbers whose componentwise order is the order asked for.

    The stochastic order compares sorted members, and the increasing convex order the means of
    the largest one, two, ... members.

    Args:
        cases: Their ensembles are compared, in their own unit.
        order: `mean` (k = 1), `stochastic` or `increasing_convex` (k = `size`).
        size: The number of members in training. Other ensembles are interpolated to it.
    """
    if order == "mean":
        return cases.ensemble_mean[:, None].astype(np.float32)
    members = sorted_members(cases, size).astype(np.float32)
    if order == "stochastic":
        return members
    sums_of_largest = np.cumsum(members[:, ::-1], axis=1, dtype=np.float64)
    return (sums_of_largest / np.arange(1, size + 1)).astype(np.float32)


def at_most(first: Array, second: Array) -> Array:
    """(first, second): whether each row of the one is componentwise at most each of the other.

    >>> at_most(np.array([[1, 2]]), np.array([[1, 3], [0, 9]])).tolist()
    [[True, False]]
    """
    holds = np.ones((len(first), len(second)), bool)
    for own, other in zip(first.T, np.ascontiguousarray(second.T), strict=True):
        holds &= own[:, None] <= other
    return holds


@dataclass(frozen=True, eq=False)
class Isotonic(Forecaster):
    """The cdfs that fit best, given that a larger ensemble never makes a low outcome likelier.

    A solution is the fitted cdf of each distinct point of one subsample, kept as its jumps. Each
    solution gives a new case a cdf from its neighbours in the order, and the forecast is the mean.
    """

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
        answered = np.flatnonzero(reason == 0)
        parts = []
        for number, own in groups(fit[answered]):
            grid = self.grid[number]
            numbers_per_case = max(len(grid), len(self.points[number]))
            for some in chunks(len(own), _NUMBERS_AT_A_TIME // numbers_per_case):
                rows = answered[own[some]]
                jumps = np.diff(self._summed_cdfs(number, x[rows]), axis=1, prepend=0)
                parts.append((rows, Steps.on_grid(grid, np.where(jumps > _LEAST_JUMP, jumps, 0))))
        return Attempt(Mixed(len(cases), parts), reason)

    def _summed_cdfs(self, fit: int, x: Array) -> Array:
        """(cases, levels): the sum over the fit's solutions, at the covariates x."""
        points = self.points[fit]
        solutions = range(fit * self.subsamples, (fit + 1) * self.subsamples)
        if self.order == "mean":
            levels = len(self.grid[fit])
            return np.asarray(sum(self._interpolated(k, points, x, levels) for k in solutions))
        below = at_most(points, x).T
        above = at_most(x, points)
        marginal = np.cumsum(self.counts[fit]) / self.counts[fit].sum()
        return np.asarray(sum(self._between_bounds(k, below, above, marginal) for k in solutions))

    def _cdfs(self, solution: int, nodes: Array, levels: int) -> Array:
        """(nodes, levels): the fitted cdfs on the grid, rebuilt from their jumps."""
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
        left = self._cdfs(solution, np.floor(position).astype(int), levels)
        right = self._cdfs(solution, np.ceil(position).astype(int), levels)
        share = (position % 1)[:, None]
        return np.asarray(left * (1 - share) + right * share)

    def _between_bounds(self, solution: int, below: Array, above: Array, marginal: Array) -> Array:
        """Under a partial order: the mean of the bounds that the direct neighbours set.

        With neighbours on one side only, that bound stands. With none, the climatology does.
        `below` and `above` say, as (cases, points), which points lie on that side of each case.
        """
        nodes = self.nodes[solution]
        lower, upper = self.covers[solution].reshape(-1, 2).T
        ones = np.ones(len(lower), np.float32)
        step_up = sparse.csr_array((ones, (lower, upper)), shape=(len(nodes), len(nodes)))
        lower_neighbours = _nearest(below[:, nodes], outwards=step_up.T)
        upper_neighbours = _nearest(above[:, nodes], outwards=step_up)

        # The cdf falls as the covariates rise, so a point below the case bounds it from above.
        total = np.zeros((len(below), len(marginal)))
        total += self._bound(solution, lower_neighbours, np.minimum, len(marginal))
        total += self._bound(solution, upper_neighbours, np.maximum, len(marginal))
        sides = np.sum([lower_neighbours.any(axis=1), upper_neighbours.any(axis=1)], axis=0)
        return np.where(sides[:, None] > 0, total / np.maximum(sides[:, None], 1), marginal)

    def _bound(self, solution: int, neighbours: Array, tightest: np.ufunc, levels: int) -> Array:
        """(cases, levels): the tightest of the cdfs of each case's neighbours; 0 without any."""
        case, node = np.nonzero(neighbours)
        distinct, index = np.unique(node, return_inverse=True)
        cdfs = self._cdfs(solution, distinct, levels)
        bound = np.zeros((len(neighbours), levels), np.float32)
        # All cases' first neighbours, then their second, and so on.
        rank_in_case = np.arange(len(case)) - np.searchsorted(case, case)
        for rank, pairs in groups(rank_in_case):
            own = cdfs[index[pairs]]
            bound[case[pairs]] = tightest(bound[case[pairs]], own) if rank else own
        return bound

    def details(self) -> dict[str, object]:
        return self.pools.details()


def _nearest(on_side: Array, outwards: sparse.sparray) -> Array:
    """Of the nodes on one side of each case, those that are not a step `outwards` from another."""
    behind_another = on_side.astype(np.float32) @ outwards != 0
    return np.asarray(on_side & ~behind_another)

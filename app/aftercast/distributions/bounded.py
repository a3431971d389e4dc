"""Distributions with mass at the ends of a range, such as a wind farm's share of capacity."""

from typing import Self

import numpy as np

from aftercast.arrays import Array
from aftercast.distributions.base import Family


class Bounded(Family):
    """min(max(X, low), high) for X from the parent. Either end may be infinite.

    Parameters: the parent's, and then low and high.

    >>> from aftercast.distributions.normal import Normal
    >>> Bounded(Normal([[1.0, 0.2]]), [[0.0, 1.0]]).exceedance([[-1.0, 1.0]]).tolist()
    [[1.0, 0.0]]
    """

    name = "bounded"

    def __init__(self, parent: Family, ends: Array | list[list[float]]) -> None:
        self.parent = parent
        self._ends = np.broadcast_to(np.asarray(ends, np.float64), (len(parent), 2))
        self._low, self._high = self._ends[:, :1], self._ends[:, 1:]
        super().__init__(np.hstack([parent.parameters, self._ends]))

    @property
    def kind(self) -> str:
        return f"{self.name}_{self.parent.kind}"

    def take(self, rows: Array | slice) -> Self:
        return type(self)(self.parent.take(rows), self._ends[rows])

    def usable(self) -> Array:
        return np.asarray(self.parent.usable() & (self._low < self._high)[:, 0])

    def _cdf(self, x: Array) -> Array:
        return np.where(x < self._low, 0, np.where(x >= self._high, 1, self.parent._cdf(x)))

    def _cdf_below(self, x: Array) -> Array:
        return np.where(x <= self._low, 0, np.where(x > self._high, 1, self.parent._cdf_below(x)))

    def _exceedance(self, x: Array) -> Array:
        return np.where(x < self._low, 1, np.where(x >= self._high, 0, self.parent._exceedance(x)))

    def _quantile(self, level: Array) -> Array:
        return np.asarray(np.clip(self.parent._quantile(level), self._low, self._high))

    def _log_density(self, x: Array) -> Array:
        mass = np.where(x == self._low, self.parent._cdf(x), 0)
        mass = np.where(x == self._high, self.parent._exceedance(x), mass)
        is_inside = (x > self._low) & (x < self._high)
        return np.where(is_inside, self.parent._log_density(x), np.log(mass))

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        excess, squared = self.parent._tail_integrals(np.clip(x, self._low, self._high))
        has_top = np.isfinite(self._high)
        excess_over, squared_over = self.parent._tail_integrals(np.where(has_top, self._high, 0))
        # From x up to the lower end, S is 1.
        below = np.maximum(self._low - x, 0)
        return (
            excess - np.where(has_top, excess_over, 0) + below,
            squared - np.where(has_top, squared_over, 0) + below,
        )

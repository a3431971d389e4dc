"""Piecewise uniform distributions: histograms, and quantile averages of them."""

from functools import cached_property

import numpy as np

from aftercast.arrays import Array
from aftercast.distributions.base import Family, count_at_most, pick, sums_from_right


class Piecewise(Family):
    """Parameters: k ascending knots, then the exceedance at each, which falls from 1 to 0."""

    name = "piecewise"

    @classmethod
    def average_of_histograms(cls, edges: Array, probabilities: Array) -> "Piecewise":
        """The mean of the quantile functions of several histograms (Schulz and Lerch, 3.3.5).

        `edges` is (cases, bins + 1) and `probabilities` (cases, histograms, bins). The mean is
        linear between the levels at which any one of them bends, so this is exact.
        """
        count, histograms, _ = probabilities.shape
        each = [sums_from_right(probabilities[:, h] + 1e-15) for h in range(histograms)]
        each = [survival / survival[:, :1] for survival in each]
        bends = -np.sort(-np.hstack([survival[:, 1:-1] for survival in each]), axis=1)
        survival = np.hstack([np.ones((count, 1)), bends, np.zeros((count, 1))])
        knots = sum(_interpolate(-survival, -own, edges) for own in each) / histograms
        return cls(np.hstack([np.maximum.accumulate(knots, axis=1), survival]))

    @property
    def _knots(self) -> Array:
        return self.parameters[:, : self.parameters.shape[1] // 2]

    @property
    def _survival(self) -> Array:
        return self.parameters[:, self.parameters.shape[1] // 2 :]

    def _exceedance(self, x: Array) -> Array:
        return _interpolate(x, self._knots, self._survival)

    def _cdf(self, x: Array) -> Array:
        return 1 - self._exceedance(x)

    def _quantile(self, level: Array) -> Array:
        return _interpolate(level - 1, -self._survival, self._knots)

    def _lowest(self) -> Array:
        return self._knots[:, :1]

    def _log_density(self, x: Array) -> Array:
        right = count_at_most(self._knots, x)
        mass = pick(self._survival, right - 1) - pick(self._survival, right)
        width = pick(self._knots, right) - pick(self._knots, right - 1)
        return np.where(width > 0, np.log(mass / width), -np.inf)

    @cached_property
    def _integrals_at_knots(self) -> tuple[Array, Array]:
        left, right = self._survival[:, :-1], self._survival[:, 1:]
        excess, squared = _trapezium(np.diff(self._knots, axis=1), left, right)
        return sums_from_right(excess), sums_from_right(squared)

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        right = count_at_most(self._knots, x)
        own = _trapezium(
            pick(self._knots, right) - x, self._exceedance(x), pick(self._survival, right)
        )
        excess, squared = self._integrals_at_knots
        return pick(excess, right) + own[0], pick(squared, right) + own[1]

    def _variance(self) -> Array:
        centred = self._knots - self._mean()
        squares = _trapezium(-np.diff(self._survival, axis=1), centred[:, :-1], centred[:, 1:])[1]
        return np.asarray(squares.sum(axis=1, keepdims=True))


def _trapezium(width: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """The integrals of a straight line and of its square."""
    return width * (left + right) / 2, width * (left**2 + left * right + right**2) / 3


def _interpolate(x: Array, knots: Array, values: Array) -> Array:
    """`np.interp`, row by row."""
    right = count_at_most(knots, x)
    end, width = pick(knots, right), pick(knots, right) - pick(knots, right - 1)
    short = np.where(width > 0, (end - x) / np.where(width > 0, width, 1), 0)
    return np.asarray(pick(values, right) * (1 - short) + pick(values, right - 1) * short)

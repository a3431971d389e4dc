"""Piecewise uniform distributions: histograms, and quantile averages of them."""

from functools import cached_property

import numpy as np

from aftercast.arrays import Array
from aftercast.distributions.base import Family, count_at_most, pick, sums_from_right

#: Added to every bin, since an empty one would make the quantile function jump. It is a few times
#: the spacing of floats near 1, so that it survives a sum of probabilities.
_LEAST_BIN_MASS = 1e-15


class Piecewise(Family):
    """A cdf that is a straight line between knots, and thus a density that is constant there.

    Parameters, of shape (cases, 2 k): k ascending knots in the variable's unit, then the exceedance
    at each, which falls from 1 to 0.

    Source: Schulz and Lerch (2022), section 3.3.4.

    >>> Piecewise([[0.0, 1.0, 5.0, 1.0, 0.5, 0.0]]).quantile([[0.25, 0.75]]).tolist()
    [[0.5, 3.0]]
    """

    name = "piecewise"

    @classmethod
    def average_of_histograms(cls, edges: Array, probabilities: Array) -> "Piecewise":
        """The distribution whose quantile function is the mean of those of several histograms.

        The mean is linear between the levels at which any one of them bends, so this is exact.

        Args:
            edges: Ascending, of shape (cases, bins + 1), in the variable's unit.
            probabilities: Of shape (cases, histograms, bins).

        Source: Schulz and Lerch (2022), section 3.3.5.
        """
        count, histograms, _ = probabilities.shape
        at_edges = [_survival_at_edges(probabilities[:, h]) for h in range(histograms)]
        bends = np.hstack([own[:, 1:-1] for own in at_edges])
        # Survival falls, so it is negated wherever ascending order is needed.
        falling_bends = -np.sort(-bends, axis=1)
        survival = np.hstack([np.ones((count, 1)), falling_bends, np.zeros((count, 1))])
        mean_quantiles = sum(_interpolate(-survival, -own, edges) for own in at_edges) / histograms
        # Rounding can put close knots out of order.
        knots = np.maximum.accumulate(mean_quantiles, axis=1)
        return cls(np.hstack([knots, survival]))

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
        left = self._survival[:, :-1]
        right = self._survival[:, 1:]
        excess, squared = _trapezium(np.diff(self._knots, axis=1), left, right)
        return sums_from_right(excess), sums_from_right(squared)

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        right = count_at_most(self._knots, x)
        to_next_knot = pick(self._knots, right) - x
        near_excess, near_squared = _trapezium(
            to_next_knot, self._exceedance(x), pick(self._survival, right)
        )
        excess, squared = self._integrals_at_knots
        return pick(excess, right) + near_excess, pick(squared, right) + near_squared

    def _variance(self) -> Array:
        centred = self._knots - self._mean()
        mass = -np.diff(self._survival, axis=1)
        _, squares = _trapezium(mass, centred[:, :-1], centred[:, 1:])
        return np.asarray(squares.sum(axis=1, keepdims=True))


def _survival_at_edges(probabilities: Array) -> Array:
    mass_above = sums_from_right(probabilities + _LEAST_BIN_MASS)
    return np.asarray(mass_above / mass_above[:, :1])


def _trapezium(width: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """The integrals of a straight line and of its square."""
    return width * (left + right) / 2, width * (left**2 + left * right + right**2) / 3


def _interpolate(x: Array, knots: Array, values: Array) -> Array:
    """`np.interp`, row by row."""
    right = count_at_most(knots, x)
    end = pick(knots, right)
    width = end - pick(knots, right - 1)
    # Beyond the outer knots the width is zero, and the outer value holds.
    divisor = np.where(width > 0, width, 1)
    left_share = np.where(width > 0, (end - x) / divisor, 0)
    return np.asarray(pick(values, right) * (1 - left_share) + pick(values, right - 1) * left_share)

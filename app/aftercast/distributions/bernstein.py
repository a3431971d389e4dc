"""Quantile functions that are Bernstein polynomials (Schulz and Lerch 2022, eq. 3.8)."""

import numpy as np
from scipy.special import comb, expit

from aftercast.arrays import Array
from aftercast.distributions.base import Family

#: The logit of F(x) is sought within plus and minus this, that is to 4e-18 from either end.
_LOGIT_LIMIT = 40.0
#: Newton's method doubles its digits with each step, so after one this small it has them all.
_SETTLED_STEP = 1e-8
#: Enough for bisection alone to narrow the bracket to the precision of a float
_MOST_ITERATIONS = 60


def _polynomial(coefficients: Array, level: Array, rest: Array) -> Array:
    """The Bernstein sum at `level`, where `rest` is 1 - level, given apart to keep its digits."""
    degree = coefficients.shape[1] - 1
    weighted = coefficients * comb(degree, np.arange(degree + 1))
    value = np.zeros(np.broadcast_shapes((len(coefficients), 1), level.shape))
    power = np.ones_like(level)
    for k in range(degree + 1):
        value *= rest
        value += weighted[:, k : k + 1] * power
        power = power * level
    return value


class Bernstein(Family):
    """The quantile function Q(p) = sum_k a_k C(d, k) p^k (1 - p)^(d - k), for k from 0 to d.

    Parameters, of shape (cases, d + 1): the ascending coefficients a_k, in the variable's unit.
    The first and the last bound the support. Evenly spaced ones give a uniform distribution.

    Source: Schulz and Lerch (2022), section 3.3.3.

    >>> Bernstein([[0.0, 2.0, 4.0]]).cdf(1.0).round(6).tolist()
    [0.25]
    """

    name = "bernstein"

    def _slope(self, level: Array, rest: Array) -> Array:
        steps = np.diff(self.parameters, axis=1)
        degree = steps.shape[1]
        return np.asarray(degree * _polynomial(steps, level, rest))

    def _logit(self, x: Array) -> Array:
        """The logit of F(x), which holds both tails to full relative accuracy."""
        first = self.parameters[:, :1]
        last = self.parameters[:, -1:]
        inside = (x > first) & (x < last)
        low = np.full(inside.shape, -_LOGIT_LIMIT)
        high = np.full(inside.shape, _LOGIT_LIMIT)
        # Newton's method starts from the answer of a uniform distribution.
        z = np.where(inside, np.log((x - first) / (last - x)), 0)
        for _ in range(_MOST_ITERATIONS):
            level = expit(z)
            rest = expit(-z)
            miss = np.where(inside, _polynomial(self.parameters, level, rest) - x, 0)
            low = np.where(miss <= 0, z, low)
            high = np.where(miss >= 0, z, high)
            newton = z - miss / (self._slope(level, rest) * level * rest)
            within_bracket = (newton >= low) & (newton <= high)
            previous = z
            z = np.where(within_bracket, newton, (low + high) / 2)
            if not (np.abs(z - previous) > _SETTLED_STEP).any():
                break
        outside = np.where(x >= last, np.inf, -np.inf)
        return np.where(inside, z, outside)

    def _cdf(self, x: Array) -> Array:
        return np.asarray(expit(self._logit(x)))

    def _exceedance(self, x: Array) -> Array:
        return np.asarray(expit(-self._logit(x)))

    def _quantile(self, level: Array) -> Array:
        return _polynomial(self.parameters, level, 1 - level)

    def _log_density(self, x: Array) -> Array:
        z = self._logit(x)
        slope = self._slope(expit(z), expit(-z))
        return np.where(np.isfinite(z), -np.log(slope), -np.inf)

    def _lowest(self) -> Array:
        return self.parameters[:, :1]

    def _mean(self) -> Array:
        return np.asarray(self.parameters.mean(axis=1, keepdims=True))

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        # Over the levels p above F(x), E integrates Q(p) - x and U integrates 2 (1 - p) (Q(p) - x).
        # Both are polynomials, so Gauss's rule is exact.
        survival = self._exceedance(x)
        excess = np.zeros_like(survival)
        squared = np.zeros_like(survival)
        nodes, weights = np.polynomial.legendre.leggauss(self.parameters.shape[1] // 2 + 1)
        for node, weight in zip(nodes, weights, strict=True):
            rest = survival * (1 + node) / 2
            quantile = _polynomial(self.parameters, 1 - rest, rest)
            slab = weight * survival / 2 * (quantile - x)
            excess += slab
            squared += 2 * rest * slab
        return excess, squared

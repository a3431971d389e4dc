"""Quantile functions that are Bernstein polynomials (Schulz and Lerch 2022, eq. 3.8)."""

import numpy as np
from scipy.special import comb, expit

from aftercast.arrays import Array
from aftercast.distributions.base import Family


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
    """Parameters: the ascending coefficients. The first and the last bound the support."""

    name = "bernstein"

    def _slope(self, level: Array, rest: Array) -> Array:
        steps = np.diff(self.parameters, axis=1)
        return np.asarray(steps.shape[1] * _polynomial(steps, level, rest))

    def _logit(self, x: Array) -> Array:
        """The logit of F(x), which holds both tails to full relative accuracy."""
        first, last = self.parameters[:, :1], self.parameters[:, -1:]
        inside = (x > first) & (x < last)
        low, high = np.full(inside.shape, -40.0), np.full(inside.shape, 40.0)
        z = np.where(inside, np.log((x - first) / (last - x)), 0)
        for _ in range(60):  # Newton's method, with bisection wherever it leaves the bracket
            level, rest = expit(z), expit(-z)
            miss = np.where(inside, _polynomial(self.parameters, level, rest) - x, 0)
            low, high = np.where(miss <= 0, z, low), np.where(miss >= 0, z, high)
            newton = z - miss / (self._slope(level, rest) * level * rest)
            z, before = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2), z
            if not (np.abs(z - before) > 1e-8).any():
                break
        return np.where(inside, z, np.where(x >= last, np.inf, -np.inf))

    def _cdf(self, x: Array) -> Array:
        return np.asarray(expit(self._logit(x)))

    def _exceedance(self, x: Array) -> Array:
        return np.asarray(expit(-self._logit(x)))

    def _quantile(self, level: Array) -> Array:
        return _polynomial(self.parameters, level, 1 - level)

    def _log_density(self, x: Array) -> Array:
        z = self._logit(x)
        return np.where(np.isfinite(z), -np.log(self._slope(expit(z), expit(-z))), -np.inf)

    def _lowest(self) -> Array:
        return self.parameters[:, :1]

    def _mean(self) -> Array:
        return np.asarray(self.parameters.mean(axis=1, keepdims=True))

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        # Over the levels above F(x) both integrands are polynomials, so Gauss's rule is exact.
        survival = self._exceedance(x)
        excess, squared = np.zeros_like(survival), np.zeros_like(survival)
        nodes, weights = np.polynomial.legendre.leggauss(self.parameters.shape[1] // 2 + 1)
        for node, weight in zip(nodes, weights, strict=True):
            rest = survival * (1 + node) / 2
            slab = weight * survival / 2 * (_polynomial(self.parameters, 1 - rest, rest) - x)
            excess += slab
            squared += 2 * rest * slab
        return excess, squared

"""The log-normal distribution."""

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from aftercast.arrays import Array
from aftercast.distributions.base import Family
from aftercast.distributions.normal import LOG_ROOT_TWO_PI


def _bivariate_cdf(h: Array, k: Array, correlation: float) -> Array:
    """The standard bivariate normal cdf by Owen's T function, for a negative `k`."""
    h = np.clip(np.where(h == 0, 1e-300, h), -40, 40)
    root = np.sqrt(1 - correlation**2)
    wedges = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    return np.asarray(0.5 * (np.where(h > 0, -ndtr(-h), ndtr(h)) + ndtr(k)) - wedges)


class LogNormal(Family):
    """Parameters: mean and standard deviation of the logarithm."""

    name = "log_normal"

    @classmethod
    def with_moments(cls, mean: Array, sd: Array) -> "LogNormal":
        """The log-normal of a given mean and standard deviation (Baran et al. 2021, 3.1.2)."""
        variance = np.log1p((sd / mean) ** 2)
        return cls(np.column_stack([np.log(mean) - variance / 2, np.sqrt(variance)]))

    @property
    def _scale(self) -> Array:
        return self.parameters[:, 1:2]

    def usable(self) -> Array:
        return np.asarray(super().usable() & (self._scale[:, 0] > 0))

    def _standardise(self, x: Array) -> Array:
        return np.asarray((np.log(np.maximum(x, 0)) - self.parameters[:, 0:1]) / self._scale)

    def _cdf(self, x: Array) -> Array:
        return np.asarray(ndtr(self._standardise(x)))

    def _exceedance(self, x: Array) -> Array:
        return np.asarray(ndtr(-self._standardise(x)))

    def _quantile(self, level: Array) -> Array:
        return np.asarray(np.exp(self.parameters[:, 0:1] + self._scale * ndtri(level)))

    def _log_density(self, x: Array) -> Array:
        inside = -0.5 * self._standardise(x) ** 2 - LOG_ROOT_TWO_PI - np.log(x * self._scale)
        return np.where(x > 0, inside, -np.inf)

    def _mean(self) -> Array:
        return np.asarray(np.exp(self.parameters[:, 0:1] + self._scale**2 / 2))

    def _variance(self) -> Array:
        return np.asarray(self._mean() ** 2 * np.expm1(self._scale**2))

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        # U is the expected excess over x of the smaller of two independent draws.
        w, survival = self._standardise(x), self._exceedance(x)
        smaller = _bivariate_cdf(self._scale - w, -self._scale / np.sqrt(2), -np.sqrt(0.5))
        return (
            self._mean() * ndtr(self._scale - w) - x * survival,
            2 * self._mean() * smaller - x * survival**2,
        )

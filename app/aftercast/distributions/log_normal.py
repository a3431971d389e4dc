"""The log-normal distribution."""

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from aftercast.arrays import Array
from aftercast.distributions.base import Family
from aftercast.distributions.normal import LOG_ROOT_TWO_PI

#: The normal cdf is 0 or 1 in double precision this many standard deviations out.
_NORMAL_REACH = 40
#: Stands in for a zero that would be divided by
_NEARLY_ZERO = 1e-300


def _bivariate_cdf(h: Array, k: Array, correlation: float) -> Array:
    """The standard bivariate normal cdf by Owen's T function, for a negative `k`."""
    h = np.where(h == 0, _NEARLY_ZERO, h)
    h = np.clip(h, -_NORMAL_REACH, _NORMAL_REACH)
    root = np.sqrt(1 - correlation**2)
    wedges = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    # Owen's formula takes off a half where h and k differ in sign, and Phi(h) - 1 = -Phi(-h).
    h_margin = np.where(h > 0, -ndtr(-h), ndtr(h))
    return np.asarray(0.5 * (h_margin + ndtr(k)) - wedges)


class LogNormal(Family):
    """F(x) = Phi((log x - mu) / sigma) for x > 0, with Phi the standard normal cdf.

    Parameters, of shape (cases, 2): the mean mu and the standard deviation sigma of the logarithm
    of the variable.

    Source: Baran et al. (2021), section 3.1.2.
    """

    name = "log_normal"

    @classmethod
    def with_moments(cls, mean: Array, sd: Array) -> "LogNormal":
        """The log-normal with sigma^2 = log(1 + sd^2 / mean^2) and mu = log(mean) - sigma^2 / 2.

        Args:
            mean: The positive mean of the variable itself, of shape (cases,).
            sd: Its standard deviation, in the same unit and shape.

        >>> LogNormal.with_moments(np.array([5.0]), np.array([2.0])).variance().round(6).tolist()
        [4.0]
        """
        variance = np.log1p((sd / mean) ** 2)
        return cls(np.column_stack([np.log(mean) - variance / 2, np.sqrt(variance)]))

    @property
    def _location(self) -> Array:
        return self.parameters[:, 0:1]

    @property
    def _scale(self) -> Array:
        return self.parameters[:, 1:2]

    def usable(self) -> Array:
        return np.asarray(super().usable() & (self._scale[:, 0] > 0))

    def _standardise(self, x: Array) -> Array:
        return np.asarray((np.log(np.maximum(x, 0)) - self._location) / self._scale)

    def _cdf(self, x: Array) -> Array:
        return np.asarray(ndtr(self._standardise(x)))

    def _exceedance(self, x: Array) -> Array:
        return np.asarray(ndtr(-self._standardise(x)))

    def _quantile(self, level: Array) -> Array:
        return np.asarray(np.exp(self._location + self._scale * ndtri(level)))

    def _log_density(self, x: Array) -> Array:
        inside = -0.5 * self._standardise(x) ** 2 - LOG_ROOT_TWO_PI - np.log(x * self._scale)
        return np.where(x > 0, inside, -np.inf)

    def _mean(self) -> Array:
        return np.asarray(np.exp(self._location + self._scale**2 / 2))

    def _variance(self) -> Array:
        return np.asarray(self._mean() ** 2 * np.expm1(self._scale**2))

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        # U is the expected excess over x of the smaller of two independent draws.
        z = self._standardise(x)
        survival = self._exceedance(x)
        mean = self._mean()
        smaller = _bivariate_cdf(self._scale - z, -self._scale / np.sqrt(2), -np.sqrt(0.5))
        excess = mean * ndtr(self._scale - z) - x * survival
        squared = 2 * mean * smaller - x * survival**2
        return excess, squared

"""The generalised extreme value distribution, in the convention of Baran et al. (2021), eq. 3.5.

With t = (1 + shape z)^(-1/shape), F = exp(-t). The paper's closed forms divide by the shape and
cancel near zero. These are the same integrals as a series in t and a continued fraction, neither
of which is singular there.
"""

import numpy as np
from scipy.special import exprel, gammaln

from aftercast.arrays import Array
from aftercast.distributions.location_scale import LocationScale

_SERIES_UP_TO = 4.0


def _standard_mean(shape: Array) -> Array:
    near_zero = np.euler_gamma + shape * (0.9890559953279725 + 0.9074790760808863 * shape)
    return np.where(np.abs(shape) < 1e-4, near_zero, np.expm1(gammaln(1 - shape)) / shape)


def _upper_gamma(a: Array, t: Array) -> Array:
    """The upper incomplete gamma function by Legendre's continued fraction, for t above 4."""
    tail = np.zeros_like(t)
    for k in range(28, 0, -1):
        tail = k * (k - a) / (t + 2 * k + 1 - a - tail)
    return np.asarray(np.exp(a * np.log(t) - t) / (t + 1 - a - tail))


class Gev(LocationScale):
    """Parameters: location, scale and shape. A positive shape is a heavy upper tail."""

    name = "gev"

    @property
    def shape(self) -> Array:
        return self.parameters[:, 2:3]

    def _log_t(self, z: Array) -> Array:
        inner = np.log1p(np.maximum(self.shape * z, -1))
        return np.where(self.shape == 0, -z, -inner / self.shape)

    def log_survival(self, z: Array) -> Array:
        log_t = self._log_t(z)
        t = np.exp(log_t)
        return np.where(t < 1, log_t + np.log(exprel(-t)), np.log1p(-np.exp(-t)))

    def inverse_log_survival(self, value: Array) -> Array:
        t = np.where(value < -1, -np.log1p(-np.exp(value)), -np.log(-np.expm1(value)))
        log_t = np.where(value < -40, value, np.log(t))
        return np.where(self.shape == 0, -log_t, np.expm1(-self.shape * log_t) / self.shape)

    def standard_log_density(self, z: Array) -> Array:
        log_t = self._log_t(z)
        return np.where(np.isfinite(log_t), (1 + self.shape) * log_t - np.exp(log_t), -np.inf)

    def tail_ratios(self, z: Array) -> tuple[Array, Array]:
        shape, t = self.shape, np.exp(self._log_t(z))

        # E and U integrate (1 - exp(-s))^n s^(-shape - 1) from 0 to t, term by term.
        small = np.minimum(t, _SERIES_UP_TO)
        excess, squared = np.ones_like(t) / (1 - shape), np.zeros_like(t)
        term = np.full_like(t, 0.5)  # (-t)^(k - 2) / k!
        for k in range(2, 48):
            excess -= term * small / (k - shape)
            squared += term * (2.0**k - 2) / (k - shape)
            term *= -small / (k + 1)
        stretch, survival_over_t = np.maximum(1 + shape * z, 0), exprel(-small)
        excess *= stretch / survival_over_t
        squared *= stretch / survival_over_t**2

        # In the lower tail they follow from the mean, less a small incomplete gamma function.
        large = np.clip(t, _SERIES_UP_TO, 1e3)
        mean, doubling = _standard_mean(shape), 2**shape
        once, twice = _upper_gamma(-shape, large), _upper_gamma(-shape, 2 * large)
        survival = -np.expm1(-large)
        pair_minimum = (2 - doubling) * mean - np.log(2) * exprel(shape * np.log(2))
        far_squared = (pair_minimum - z + 2 * once - doubling * twice) / survival**2
        near = t <= _SERIES_UP_TO
        return (
            np.where(near, excess, (mean - z + once) / survival),
            np.where(near, squared, far_squared),
        )

    def _mean(self) -> Array:
        return np.asarray(self.location + self.scale * _standard_mean(self.shape))

"""The generalised extreme value distribution, in the convention of Baran et al. (2021), eq. 3.5.

With t = (1 + shape z)^(-1/shape), F = exp(-t). The paper's closed forms divide by the shape and
cancel near zero. These are the same integrals as a series in t and a continued fraction, neither
of which is singular there.
"""

import numpy as np
from scipy.special import exprel, gammaln

from aftercast.arrays import Array
from aftercast.distributions.location_scale import LocationScale

#: The series alternates, and loses digits as t grows. The continued fraction is slow for small t.
#: They meet here, and each is long enough to have converged here.
_SERIES_UP_TO = 4.0
_SERIES_TERMS = 47
_FRACTION_DEPTH = 28
#: exp(-t) is zero in double precision by here. It stands in for the infinite t below the support.
_LARGEST_T = 1e3
#: For a log S below this, t = S (1 + S / 2 + ...) equals S in double precision.
_FAR_TAIL_LOG_SURVIVAL = -40
#: Within this of zero, the mean's closed form cancels, and its Taylor series takes over.
_SMALL_SHAPE = 1e-4
#: That series' coefficients. With Euler's constant g, they are (g^2 + zeta(2)) / 2 and
#: (g^3 + 3 g zeta(2) + 2 zeta(3)) / 6.
_MEAN_LINEAR_TERM = 0.9890559953279725
_MEAN_QUADRATIC_TERM = 0.9074790760808863


def _standard_mean(shape: Array) -> Array:
    """(Gamma(1 - shape) - 1) / shape, the mean for location 0 and scale 1."""
    series = np.euler_gamma + shape * (_MEAN_LINEAR_TERM + _MEAN_QUADRATIC_TERM * shape)
    closed_form = np.expm1(gammaln(1 - shape)) / shape
    return np.where(np.abs(shape) < _SMALL_SHAPE, series, closed_form)


def _upper_gamma(a: Array, t: Array) -> Array:
    """The upper incomplete gamma function by Legendre's continued fraction, for t above 4.

    SciPy's `gammaincc` takes no negative `a`, which a heavy tail needs.
    """
    tail = np.zeros_like(t)
    for k in range(_FRACTION_DEPTH, 0, -1):
        tail = k * (k - a) / (t + 2 * k + 1 - a - tail)
    return np.asarray(np.exp(a * np.log(t) - t) / (t + 1 - a - tail))


def _ratios_by_series(shape: Array, z: Array, t: Array) -> tuple[Array, Array]:
    """E / S and U / S^2 for small t, which is the bulk and the upper tail."""
    # E and U integrate (1 - exp(-s))^n s^(-shape - 1) from 0 to t, term by term, for n = 1 and 2.
    excess = np.ones_like(t) / (1 - shape)
    squared = np.zeros_like(t)
    term = np.full_like(t, 0.5)  # (-t)^(k - 2) / k!
    for k in range(2, _SERIES_TERMS + 1):
        excess -= term * t / (k - shape)
        squared += term * (2.0**k - 2) / (k - shape)
        term *= -t / (k + 1)
    stretch = np.maximum(1 + shape * z, 0)  # t^(-shape)
    survival_over_t = exprel(-t)
    excess *= stretch / survival_over_t
    squared *= stretch / survival_over_t**2
    return excess, squared


def _ratios_from_mean(shape: Array, z: Array, t: Array) -> tuple[Array, Array]:
    """E / S and U / S^2 for large t, which is the lower tail.

    E is the mean less z, and U is the mean of the smaller of two draws less z, but for the small
    integrals of F and F^2 up to z.
    """
    mean = _standard_mean(shape)
    doubling = 2**shape
    mean_of_smaller = (2 - doubling) * mean - np.log(2) * exprel(shape * np.log(2))
    cdf_integral = _upper_gamma(-shape, t)
    squared_cdf_integral = doubling * _upper_gamma(-shape, 2 * t)
    excess = mean - z + cdf_integral
    squared = mean_of_smaller - z + 2 * cdf_integral - squared_cdf_integral
    survival = -np.expm1(-t)
    return excess / survival, squared / survival**2


class Gev(LocationScale):
    """F(x) = exp(-(1 + shape z)^(-1/shape)) with z = (x - location) / scale.

    Parameters, of shape (cases, 3): location and scale in the variable's unit, and the shape, which
    is below 1. A positive shape is a heavy upper tail, a negative one bounds it, and 0 gives
    Gumbel's exp(-exp(-z)). SciPy's `genextreme` takes the shape with the opposite sign.

    Source: Baran et al. (2021), section 3.1.3.

    >>> Gev([[10.0, 2.0, -0.25]]).quantile(1.0).tolist()
    [18.0]
    """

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
        # Both are log(1 - exp(-t)). The first holds even where t underflows.
        return np.where(t < 1, log_t + np.log(exprel(-t)), np.log1p(-np.exp(-t)))

    def inverse_log_survival(self, value: Array) -> Array:
        # Both are -log(1 - S). The first keeps its digits for small S, the second for S near 1.
        t = np.where(value < -1, -np.log1p(-np.exp(value)), -np.log(-np.expm1(value)))
        log_t = np.where(value < _FAR_TAIL_LOG_SURVIVAL, value, np.log(t))
        return np.where(self.shape == 0, -log_t, np.expm1(-self.shape * log_t) / self.shape)

    def standard_log_density(self, z: Array) -> Array:
        log_t = self._log_t(z)
        return np.where(np.isfinite(log_t), (1 + self.shape) * log_t - np.exp(log_t), -np.inf)

    def tail_ratios(self, z: Array) -> tuple[Array, Array]:
        t = np.exp(self._log_t(z))
        small_t = np.minimum(t, _SERIES_UP_TO)
        large_t = np.clip(t, _SERIES_UP_TO, _LARGEST_T)
        upper_excess, upper_squared = _ratios_by_series(self.shape, z, small_t)
        lower_excess, lower_squared = _ratios_from_mean(self.shape, z, large_t)
        upper = t <= _SERIES_UP_TO
        excess = np.where(upper, upper_excess, lower_excess)
        squared = np.where(upper, upper_squared, lower_squared)
        return excess, squared

    def _mean(self) -> Array:
        return np.asarray(self.location + self.scale * _standard_mean(self.shape))

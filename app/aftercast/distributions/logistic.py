"""The logistic distribution."""

import numpy as np
from scipy.special import expit, log_expit

from aftercast.arrays import Array
from aftercast.distributions.location_scale import LocationScale


def logistic_tail_ratios(z: Array) -> tuple[Array, Array]:
    """E / S and U / S^2 of the standard logistic, where E = -log(1 - S) and U = E - S."""
    s = expit(-z)
    # E - S cancels for small S, so the series of the logarithm takes over there.
    series = 1 / 2 + s * (1 / 3 + s * (1 / 4 + s * (1 / 5 + s / 6)))
    squared = np.where(s < 1e-3, series, (-log_expit(z) - s) / s**2)
    return 1 + s * squared, squared


class Logistic(LocationScale):
    """Parameters: location and scale.

    >>> Logistic([[0.0, 1.0]]).exceedance(100.0)
    array([3.72007598e-44])
    """

    name = "logistic"

    def log_survival(self, z: Array) -> Array:
        return np.asarray(log_expit(-z))

    def inverse_log_survival(self, value: Array) -> Array:
        return np.asarray(np.log(-np.expm1(value)) - value)

    def standard_log_density(self, z: Array) -> Array:
        return np.asarray(log_expit(z) + log_expit(-z))

    def tail_ratios(self, z: Array) -> tuple[Array, Array]:
        return logistic_tail_ratios(z)

    def _mean(self) -> Array:
        return self.location

    def _variance(self) -> Array:
        return (np.pi * self.scale) ** 2 / 3

"""The logistic distribution."""

import numpy as np
from scipy.special import expit, log_expit

from aftercast.arrays import Array
from aftercast.distributions.location_scale import LocationScale

#: Below this survival, E - S cancels, and five terms of its series are exact to 15 digits.
_SERIES_BELOW = 1e-3


def logistic_tail_ratios(z: Array) -> tuple[Array, Array]:
    """E / S and U / S^2 of the standard logistic, where E = -log(1 - S) and U = E - S.

    Both have the shape of `z`. Far up the tail they tend to those of an exponential distribution:

    >>> logistic_tail_ratios(np.array([50.0]))
    (array([1.]), array([0.5]))
    """
    s = expit(-z)
    series = 1 / 2 + s * (1 / 3 + s * (1 / 4 + s * (1 / 5 + s / 6)))
    closed_form = (-log_expit(z) - s) / s**2
    squared_ratio = np.where(s < _SERIES_BELOW, series, closed_form)
    return 1 + s * squared_ratio, squared_ratio


class Logistic(LocationScale):
    """F(x) = 1 / (1 + exp(-(x - location) / scale)), which has heavier tails than the normal.

    Parameters, of shape (cases, 2): location and scale, in the variable's unit. The standard
    deviation is pi / sqrt(3) times the scale.

    Source: Schulz and Lerch (2022), section 3.1.1, who truncate it at zero.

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

"""The normal distribution."""

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri_exp

from aftercast.arrays import Array
from aftercast.distributions.location_scale import LocationScale

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Normal(LocationScale):
    """The density exp(-z^2 / 2) / (sd sqrt(2 pi)), with z = (x - mean) / sd.

    Parameters, of shape (cases, 2): mean and standard deviation, in the variable's unit.

    Source: Rasp and Lerch (2018), section 3.1.

    >>> Normal([[0.0, 1.0]]).crps(0.0).round(4)
    array([0.2337])
    """

    name = "normal"

    def log_survival(self, z: Array) -> Array:
        return np.asarray(log_ndtr(-z))

    def inverse_log_survival(self, value: Array) -> Array:
        return np.asarray(-ndtri_exp(value))

    def standard_log_density(self, z: Array) -> Array:
        return np.asarray(-0.5 * z**2 - LOG_ROOT_TWO_PI)

    def tail_ratios(self, z: Array) -> tuple[Array, Array]:
        # E = f - z S and U = 2 f S - z S^2 - S(z sqrt 2) / sqrt(pi). The scaled error function
        # gives their ratios without underflow for large z, but overflows for very negative z.
        scaled = erfcx(z / np.sqrt(2))
        hazard = np.sqrt(2 / np.pi) / scaled  # f / S
        # S(z sqrt 2) / S^2
        pair = np.where(z > 0, 2 * erfcx(z) / scaled**2, ndtr(-z * np.sqrt(2)) / ndtr(-z) ** 2)
        return hazard - z, 2 * hazard - z - pair / np.sqrt(np.pi)

    def _mean(self) -> Array:
        return self.location

    def _variance(self) -> Array:
        return self.scale**2

"""Families with a location and a scale, defined through their standard form."""

from abc import abstractmethod

import numpy as np

from aftercast.arrays import Array
from aftercast.distributions.base import Family


class LocationScale(Family):
    """Parameters: location, scale and, for some, a shape.

    The standard form is given in logarithms and ratios, which stay finite far out in the tail,
    where a truncated distribution may have all its mass.
    """

    @property
    def location(self) -> Array:
        return self.parameters[:, 0:1]

    @property
    def scale(self) -> Array:
        return self.parameters[:, 1:2]

    def usable(self) -> Array:
        return np.asarray(super().usable() & (self.scale[:, 0] > 0))

    def standardise(self, x: Array) -> Array:
        """z = (x - location) / scale, of shape (cases, k), for x of (cases, k) or (1, k)."""
        return np.asarray((x - self.location) / self.scale)

    @abstractmethod
    def log_survival(self, z: Array) -> Array:
        """log S(z), the logarithm of the probability that the standard form exceeds z."""

    @abstractmethod
    def inverse_log_survival(self, value: Array) -> Array:
        """The z at which log S(z) takes the value."""

    @abstractmethod
    def standard_log_density(self, z: Array) -> Array:
        """log f(z), for location 0 and scale 1."""

    @abstractmethod
    def tail_ratios(self, z: Array) -> tuple[Array, Array]:
        """E(z) / S(z) and U(z) / S(z)^2, with the tail integrals of `Distribution`."""

    def _cdf(self, x: Array) -> Array:
        # A plain minus sign would give -0.0 where there is no mass.
        return np.asarray(0 - np.expm1(self.log_survival(self.standardise(x))))

    def _exceedance(self, x: Array) -> Array:
        return np.asarray(np.exp(self.log_survival(self.standardise(x))))

    def _quantile(self, level: Array) -> Array:
        z = self.inverse_log_survival(np.log1p(-level))
        return np.asarray(self.location + self.scale * z)

    def _log_density(self, x: Array) -> Array:
        return np.asarray(self.standard_log_density(self.standardise(x)) - np.log(self.scale))

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        survival = self._exceedance(x)
        excess_ratio, squared_ratio = self.tail_ratios(self.standardise(x))
        return self.scale * survival * excess_ratio, self.scale * survival**2 * squared_ratio

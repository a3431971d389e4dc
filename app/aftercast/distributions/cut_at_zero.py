"""Distributions for variables that cannot be negative, made from ones that can."""

from typing import Generic, Self, TypeVar

import numpy as np

from aftercast.arrays import Array
from aftercast.distributions.base import Family
from aftercast.distributions.location_scale import LocationScale

Parent = TypeVar("Parent", bound=Family)
_ZERO = np.zeros((1, 1))


def _distance_below_zero(x: Array) -> Array:
    """What the stretch from x up to zero, where S is 1, adds to either tail integral."""
    return np.asarray(-np.minimum(x, 0))


class _CutAtZero(Family, Generic[Parent]):
    def __init__(self, parent: Parent) -> None:
        super().__init__(parent.parameters)
        self.parent = parent

    @property
    def kind(self) -> str:
        return f"{self.name}_{self.parent.kind}"

    def take(self, rows: Array | slice) -> Self:
        return type(self)(self.parent.take(rows))

    def usable(self) -> Array:
        return self.parent.usable()

    def _lowest(self) -> Array:
        return np.zeros((len(self), 1))


class Censored(_CutAtZero[Family]):
    """max(X, 0) for X from the parent, whose mass below zero thus sits at zero, as for rain.

    F(x) is the parent's from zero on, and 0 below. The parameters are the parent's.

    >>> from aftercast.distributions.normal import Normal
    >>> Censored(Normal([[0.0, 1.0]])).cdf([[-1.0, 0.0]]).tolist()
    [[0.0, 0.5]]
    """

    name = "censored"

    def _cdf(self, x: Array) -> Array:
        return np.where(x < 0, 0, self.parent._cdf(x))

    def _cdf_below(self, x: Array) -> Array:
        return np.where(x <= 0, 0, self.parent._cdf_below(x))

    def _exceedance(self, x: Array) -> Array:
        return np.where(x < 0, 1, self.parent._exceedance(x))

    def _quantile(self, level: Array) -> Array:
        return np.asarray(np.maximum(self.parent._quantile(level), 0))

    def _log_density(self, x: Array) -> Array:
        at_or_below = np.where(x == 0, np.log(self.parent._cdf(_ZERO)), -np.inf)
        return np.where(x > 0, self.parent._log_density(x), at_or_below)

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        excess, squared = self.parent._tail_integrals(np.maximum(x, 0))
        below_zero = _distance_below_zero(x)
        return excess + below_zero, squared + below_zero


class Truncated(_CutAtZero[LocationScale]):
    """The parent, given that it is above zero: S(x) = S_parent(x) / S_parent(0) for x >= 0.

    The parameters are the parent's, so the location is not the mean. The ratio is taken in
    logarithms, and holds even where the parent has next to no mass above zero.

    Source: Baran et al. (2021), sections 3.1.1 and 3.1.3; Schulz and Lerch (2022), section 3.1.1.

    >>> from aftercast.distributions.normal import Normal
    >>> Truncated(Normal([[0.0, 1.0]])).mean().round(4).tolist()
    [0.7979]
    """

    name = "truncated"

    def _log_kept(self) -> Array:
        return self.parent.log_survival(self.parent.standardise(_ZERO))

    def usable(self) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(super().usable() & np.isfinite(self._log_kept()[:, 0]))

    def _log_survival(self, x: Array) -> Array:
        z = self.parent.standardise(np.maximum(x, 0))
        return np.asarray(np.minimum(self.parent.log_survival(z) - self._log_kept(), 0))

    def _cdf(self, x: Array) -> Array:
        return np.asarray(0 - np.expm1(self._log_survival(x)))

    def _exceedance(self, x: Array) -> Array:
        return np.asarray(np.exp(self._log_survival(x)))

    def _quantile(self, level: Array) -> Array:
        z = self.parent.inverse_log_survival(np.log1p(-level) + self._log_kept())
        return np.asarray(np.maximum(self.parent.location + self.parent.scale * z, 0))

    def _log_density(self, x: Array) -> Array:
        return np.where(x < 0, -np.inf, self.parent._log_density(x) - self._log_kept())

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        z = self.parent.standardise(np.maximum(x, 0))
        # Truncation divides E and S by the same number, so the parent's ratios hold.
        excess_ratio, squared_ratio = self.parent.tail_ratios(z)
        survival = self._exceedance(x)
        below_zero = _distance_below_zero(x)
        excess = self.parent.scale * survival * excess_ratio + below_zero
        squared = self.parent.scale * survival**2 * squared_ratio + below_zero
        return excess, squared

"""The interface of a batch of predictive distributions, and the scores that follow from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from aftercast.arrays import Array
from aftercast.errors import InputError

# The trapezoid rule in the logit of the level converges fast for any smooth quantile function.
_NODES = expit(np.linspace(-24, 24, 49))[None, :]
_WEIGHTS = (_NODES * (1 - _NODES))[0] / (_NODES * (1 - _NODES)).sum()


class Distribution(ABC):
    """One predictive distribution per case.

    An argument of shape () or (cases,) gives a result of shape (cases,). One of shape (1, k) or
    (cases, k) gives (cases, k). A missing argument gives NaN.

    Subclasses implement the underscored methods on two-dimensional arguments. With S = 1 - F, the
    two tail integrals E(x) = int_x^inf S and U(x) = int_x^inf S^2 give the mean, the CRPS and the
    threshold-weighted CRPS, and carry over to truncated and censored forms.
    """

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: Array | slice) -> Self:
        """The distributions of some cases."""

    @abstractmethod
    def _cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _exceedance(self, x: Array) -> Array: ...

    @abstractmethod
    def _quantile(self, level: Array) -> Array: ...

    @abstractmethod
    def _log_density(self, x: Array) -> Array: ...

    @abstractmethod
    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        """E(x) and U(x)."""

    def _cdf_below(self, x: Array) -> Array:
        return self._cdf(x)

    def _pit_low(self, y: Array) -> Array:
        return self._cdf_below(y)

    def _pit_high(self, y: Array) -> Array:
        return self._cdf(y)

    def _lowest(self) -> Array:
        """A point below which there is no mass that a float could show."""
        return self._quantile(np.array([[1e-17]]))

    def _mean(self) -> Array:
        lowest = self._lowest()
        return np.asarray(lowest + self._tail_integrals(lowest)[0])

    def _variance(self) -> Array:
        return np.asarray(((self._quantile(_NODES) - self._mean()) ** 2 @ _WEIGHTS)[:, None])

    def _twcrps(self, y: Array, threshold: Array) -> Array:
        top = np.maximum(y, threshold)
        excess, squared = self._tail_integrals(threshold)
        between = top - threshold - 2 * (excess - self._tail_integrals(top)[0])
        return np.asarray(np.maximum(between + squared, 0))

    def _crps(self, y: Array) -> Array:
        return self._twcrps(y, np.minimum(y, self._lowest()))

    def _answer(self, method: Callable[..., Array], *arguments: ArrayLike) -> Array:
        arrays = [np.asarray(argument, np.float64) for argument in arguments]
        for array in arrays:
            if array.ndim > 2 or (array.ndim and len(array) not in (1, len(self))):
                raise InputError(
                    f"an argument of shape {array.shape} does not fit {len(self)} cases; "
                    "pass one value, one per case, or a row such as [[0.1, 0.9]]"
                )
        columns = [array if array.ndim == 2 else array.reshape(-1, 1) for array in arrays]
        with np.errstate(all="ignore"):
            result = method(*columns)
        for column in columns:
            result = np.where(np.isnan(column), np.nan, result)
        return result if any(array.ndim == 2 for array in arrays) else result[:, 0]

    def cdf(self, x: ArrayLike) -> Array:
        """P(Y <= x)."""
        return self._answer(self._cdf, x)

    def cdf_below(self, x: ArrayLike) -> Array:
        """P(Y < x), which differs from `cdf` where the distribution jumps."""
        return self._answer(self._cdf_below, x)

    def pit_range(self, observation: ArrayLike) -> tuple[Array, Array]:
        """The interval from which the PIT is drawn uniformly; a point where there is no jump."""
        return self._answer(self._pit_low, observation), self._answer(self._pit_high, observation)

    def exceedance(self, threshold: ArrayLike) -> Array:
        """P(Y > threshold), with full relative accuracy where it is small."""
        return self._answer(self._exceedance, threshold)

    def quantile(self, level: ArrayLike) -> Array:
        """The quantile at a level between 0 and 1."""
        levels = np.asarray(level, np.float64)
        if ((levels < 0) | (levels > 1)).any():
            raise InputError("a quantile level lies between 0 and 1")
        return self._answer(self._quantile, levels)

    def mean(self) -> Array:
        return self._answer(self._mean)

    def variance(self) -> Array:
        return self._answer(self._variance)

    def crps(self, observation: ArrayLike) -> Array:
        """The continuous ranked probability score, int (F(x) - 1{y <= x})^2 dx."""
        return self._answer(self._crps, observation)

    def twcrps(self, observation: ArrayLike, threshold: ArrayLike) -> Array:
        """The CRPS integral over the values above `threshold` (Gneiting and Ranjan 2011)."""
        return self._answer(self._twcrps, observation, threshold)

    def log_score(self, observation: ArrayLike) -> Array:
        """Minus the log of the density, or of a censored point mass. NaN without a density."""
        return -self._answer(self._log_density, observation)


class Family(Distribution):
    """Distributions of one kind, wholly given by `parameters` of shape (cases, parameters)."""

    name: ClassVar[str]

    def __init__(self, parameters: ArrayLike) -> None:
        self.parameters: Array = np.atleast_2d(np.asarray(parameters, np.float64))

    @property
    def kind(self) -> str:
        """The name under which `kinds.build` makes this distribution from its parameters."""
        return self.name

    def __len__(self) -> int:
        return len(self.parameters)

    def take(self, rows: Array | slice) -> Self:
        return type(self)(self.parameters[rows])

    def usable(self) -> Array:
        """Whether each case's parameters make a distribution."""
        return np.asarray(np.isfinite(self.parameters).all(axis=1))


def count_at_most(ordered: Array, x: Array, *, strictly: bool = False) -> Array:
    """How many of each row's ascending values lie at or below `x`: a row-wise binary search."""
    width = ordered.shape[1]
    count = np.zeros(np.broadcast_shapes((len(ordered), 1), x.shape), np.intp)
    step = 1 << width.bit_length()
    while step := step >> 1:
        value = pick(ordered, count + step - 1)
        count += step * ((count + step <= width) & (value < x if strictly else value <= x))
    return count


def pick(values: Array, columns: Array) -> Array:
    """`values[case, columns[case, k]]`, with the columns held within range."""
    return np.take_along_axis(values, np.clip(columns, 0, values.shape[1] - 1), axis=1)


def sums_from_right(terms: Array) -> Array:
    """Column j holds the sum of the terms from j on; a last column holds zero."""
    sums = np.zeros((len(terms), terms.shape[1] + 1))
    np.cumsum(terms[:, ::-1], axis=1, out=sums[:, -2::-1] if terms.shape[1] else sums[:, :0])
    return sums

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
# These nodes lie one logit apart, and reach within 4e-11 of the levels 0 and 1.
_NODES = expit(np.linspace(-24, 24, 49))[None, :]
_LEVEL_PER_LOGIT = _NODES * (1 - _NODES)
_WEIGHTS = _LEVEL_PER_LOGIT[0] / _LEVEL_PER_LOGIT.sum()
#: A probability so small that, in double precision, 1 less it is 1
_NEGLIGIBLE_MASS = 1e-17


class Distribution(ABC):
    """One predictive distribution per case.

    An argument of shape () or (cases,) gives a result of shape (cases,). One of shape (1, k) or
    (cases, k) gives (cases, k). A missing argument gives NaN. Observations, thresholds and
    quantiles are in the unit of the forecast variable Y, whose cdf is F. Lower scores are better.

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
        return self._quantile(np.array([[_NEGLIGIBLE_MASS]]))

    def _mean(self) -> Array:
        lowest = self._lowest()
        return np.asarray(lowest + self._tail_integrals(lowest)[0])

    def _variance(self) -> Array:
        squared_deviations = (self._quantile(_NODES) - self._mean()) ** 2
        return np.asarray((squared_deviations @ _WEIGHTS)[:, None])

    def _twcrps(self, y: Array, threshold: Array) -> Array:
        # The integrand is F^2 = 1 - 2 S + S^2 from the threshold up to y, and S^2 from there on.
        top = np.maximum(y, threshold)
        excess, squared = self._tail_integrals(threshold)
        excess_over_top, _ = self._tail_integrals(top)
        up_to_top = top - threshold - 2 * (excess - excess_over_top)
        return np.asarray(np.maximum(up_to_top + squared, 0))

    def _crps(self, y: Array) -> Array:
        return self._twcrps(y, np.minimum(y, self._lowest()))

    def _answer(self, method: Callable[..., Array], *arguments: ArrayLike) -> Array:
        """Call an underscored method by the rules for shapes and missing values."""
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
        several_per_case = any(array.ndim == 2 for array in arrays)
        return result if several_per_case else result[:, 0]

    def cdf(self, x: ArrayLike) -> Array:
        """P(Y <= x)."""
        return self._answer(self._cdf, x)

    def cdf_below(self, x: ArrayLike) -> Array:
        """P(Y < x), which differs from `cdf` where the distribution jumps."""
        return self._answer(self._cdf_below, x)

    def pit_range(self, observation: ArrayLike) -> tuple[Array, Array]:
        """The ends P(Y < y) and P(Y <= y) of the interval from which the PIT is drawn uniformly.

        The probability integral transform (PIT) of calibrated forecasts is uniform between 0 and 1.
        The ends are equal unless the distribution jumps at the observation y. `Ensemble` has a
        rule of its own.

        Source: Czado, Gneiting and Held (2009).
        """
        return self._answer(self._pit_low, observation), self._answer(self._pit_high, observation)

    def exceedance(self, threshold: ArrayLike) -> Array:
        """P(Y > threshold), with full relative accuracy where it is small."""
        return self._answer(self._exceedance, threshold)

    def quantile(self, level: ArrayLike) -> Array:
        """The value x at which F(x) reaches a level between 0 and 1."""
        levels = np.asarray(level, np.float64)
        if ((levels < 0) | (levels > 1)).any():
            raise InputError("a quantile level lies between 0 and 1")
        return self._answer(self._quantile, levels)

    def mean(self) -> Array:
        """The expectation of Y, of shape (cases,)."""
        return self._answer(self._mean)

    def variance(self) -> Array:
        """The expectation of (Y - mean)^2, of shape (cases,), in the square of Y's unit."""
        return self._answer(self._variance)

    def crps(self, observation: ArrayLike) -> Array:
        """The continuous ranked probability score, int (F(x) - 1{y <= x})^2 dx.

        It has the unit of the observation y, and is the absolute error of a point forecast.

        Source: Schulz and Lerch (2022), appendix A.
        """
        return self._answer(self._crps, observation)

    def twcrps(self, observation: ArrayLike, threshold: ArrayLike) -> Array:
        """The threshold-weighted CRPS, int_threshold^inf (F(x) - 1{y <= x})^2 dx.

        It has the unit of the observation y, and judges only what is said of high values.

        Source: Gneiting and Ranjan (2011), as in Baran et al. (2021), section 3.2.
        """
        return self._answer(self._twcrps, observation, threshold)

    def log_score(self, observation: ArrayLike) -> Array:
        """The logarithmic score -log f(y), where f is the density or a censored point mass.

        It is infinite for an observation y that the forecast rules out, and NaN for kinds without
        a density. It shifts by a constant when the unit changes.

        Source: Schulz and Lerch (2022), appendix A.
        """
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
    """How many of each row's values lie at or below `x`: a row-wise binary search.

    Args:
        ordered: Ascending values, of shape (cases, values).
        x: Of shape (cases, k) or (1, k). The result has shape (cases, k).
        strictly: Count only the values below `x`.

    >>> count_at_most(np.array([[1.0, 2.0, 2.0, 5.0]]), np.array([[0.0, 2.0, 9.0]])).tolist()
    [[0, 3, 4]]
    """
    width = ordered.shape[1]
    count = np.zeros(np.broadcast_shapes((len(ordered), 1), x.shape), np.intp)
    # The count is found bit by bit, from the highest.
    for bit in reversed(range(width.bit_length())):
        step = 2**bit
        trial = count + step
        last_counted = pick(ordered, trial - 1)
        holds = last_counted < x if strictly else last_counted <= x
        count += step * ((trial <= width) & holds)
    return count


def pick(values: Array, columns: Array) -> Array:
    """`values[case, columns[case, k]]`, of shape (cases, k), with the columns held within range."""
    return np.take_along_axis(values, np.clip(columns, 0, values.shape[1] - 1), axis=1)


def sums_from_right(terms: Array) -> Array:
    """From terms (cases, k), the sums (cases, k + 1) of the terms from each column on.

    >>> sums_from_right(np.array([[1.0, 2.0, 4.0]])).tolist()
    [[7.0, 6.0, 4.0, 0.0]]
    """
    sums = np.zeros((len(terms), terms.shape[1] + 1))
    all_but_last = sums[:, :-1]
    np.cumsum(terms[:, ::-1], axis=1, out=all_but_last[:, ::-1])
    return sums

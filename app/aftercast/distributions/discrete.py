"""Distributions on finitely many values: the ensemble, and weighted past observations."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from aftercast.arrays import Array, chunks
from aftercast.distributions.base import Family, count_at_most, pick, sums_from_right

MAX_STEPS = 128
_TOLERANCE = 1e-12


class _Discrete(Family):
    @abstractmethod
    def _arrange(self) -> tuple[Array, Array]:
        """Ascending values (cases, k), and the mass from each value on (cases, k + 1)."""

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        return self._arrange()

    def _exceedance(self, x: Array) -> Array:
        values, remaining = self._steps
        return pick(remaining, count_at_most(values, x))

    def _cdf(self, x: Array) -> Array:
        return 1 - self._exceedance(x)

    def _cdf_below(self, x: Array) -> Array:
        values, remaining = self._steps
        return 1 - pick(remaining, count_at_most(values, x, strictly=True))

    def _quantile(self, level: Array) -> Array:
        # Where the cdf equals the level over a whole gap, its middle is taken, as for a median.
        values, remaining = self._steps
        cdf = 1 - remaining[:, 1:]
        first = pick(values, count_at_most(cdf, level - _TOLERANCE))
        return np.asarray((first + pick(values, count_at_most(cdf, level + _TOLERANCE))) / 2)

    def _log_density(self, x: Array) -> Array:
        return np.full((len(self), x.shape[1]), np.nan)

    def _lowest(self) -> Array:
        return self._steps[0][:, :1]

    def _variance(self) -> Array:
        values, remaining = self._steps
        terms = -np.diff(remaining, axis=1) * (values - self._mean()) ** 2
        return np.asarray(terms.sum(axis=1, keepdims=True))

    @cached_property
    def _integrals_at_steps(self) -> tuple[Array, Array]:
        values, remaining = self._steps
        slabs = np.diff(values, axis=1) * remaining[:, 1:-1]
        return sums_from_right(slabs), sums_from_right(slabs * remaining[:, 1:-1])

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        values, remaining = self._steps
        following = count_at_most(values, x)
        gap, survival = pick(values, following) - x, pick(remaining, following)
        excess, squared = self._integrals_at_steps
        return (
            pick(excess, following) + gap * survival,
            pick(squared, following) + gap * survival**2,
        )


class Ensemble(_Discrete):
    """Parameters: equally likely members in their own order, NaN where one is missing.

    >>> Ensemble([[1.0, 3.0, np.nan]]).crps(2.0)
    array([0.5])
    """

    name = "ensemble"

    def usable(self) -> Array:
        return np.asarray(np.isfinite(self.parameters).any(axis=1))

    # The unified PIT (Vogel et al. 2018): M members leave M + 1 equally likely places.
    def _pit_low(self, y: Array) -> Array:
        size = np.isfinite(self.parameters).sum(axis=1, keepdims=True)
        return np.asarray(self._cdf_below(y) * size / (size + 1))

    def _pit_high(self, y: Array) -> Array:
        size = np.isfinite(self.parameters).sum(axis=1, keepdims=True)
        return np.asarray((self._cdf(y) * size + 1) / (size + 1))

    def _arrange(self) -> tuple[Array, Array]:
        values = np.sort(self.parameters, axis=1)
        count = np.isfinite(values).sum(axis=1, keepdims=True)
        values = np.where(np.isnan(values), pick(values, count - 1), values)
        return values, np.maximum(count - np.arange(values.shape[1] + 1), 0) / count


class Steps(_Discrete):
    """Parameters: k ascending values, then their k probabilities."""

    name = "steps"

    def _arrange(self) -> tuple[Array, Array]:
        values, weights = np.split(self.parameters, 2, axis=1)
        remaining = sums_from_right(weights)
        return values, remaining / remaining[:, :1]

    @classmethod
    def on_grid(cls, grid: Array, weights: Array) -> "Steps":
        """Weights (cases, values) on ascending values, (values,) or (cases, values).

        A case with more than `MAX_STEPS` weighted values has neighbours merged at their mean,
        least so in the tails. That bounds the size of a stored forecast.
        """
        grid = np.broadcast_to(grid, weights.shape)
        parameters = np.empty((len(weights), 2 * MAX_STEPS))
        for rows in chunks(len(weights), 2_000_000 // max(weights.shape[1], MAX_STEPS)):
            share = weights[rows] / weights[rows].sum(axis=1, keepdims=True)
            used = share > 0
            middle = np.clip(np.cumsum(share, axis=1) - share / 2, 0, 1)
            merged = np.arccos(1 - 2 * middle) * (MAX_STEPS / np.pi)
            fits = used.sum(axis=1, keepdims=True) <= MAX_STEPS
            slot = np.where(fits, np.cumsum(used, axis=1) - 1, np.minimum(merged, MAX_STEPS - 1))
            cell = (slot.astype(np.intp) + MAX_STEPS * np.arange(len(share))[:, None])[used]
            size, value, share = len(share) * MAX_STEPS, grid[rows][used], share[used]
            # Offsets from a value of the slot keep a lone value exact, so that ties stay ties.
            anchor = np.full(size, -np.inf)
            anchor[cell] = value
            mass = np.bincount(cell, share, size)
            shift = np.bincount(cell, share * (value - anchor[cell]), size)
            values = (anchor + shift / np.where(mass > 0, mass, 1)).reshape(-1, MAX_STEPS)
            lowest = np.where(np.isinf(values), np.inf, values).min(axis=1, keepdims=True)
            values = np.maximum.accumulate(np.maximum(values, lowest), axis=1)
            parameters[rows] = np.hstack([values, mass.reshape(-1, MAX_STEPS)])
        return cls(parameters)

"""Distributions on finitely many values: the ensemble, and weighted past observations."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from aftercast.arrays import Array, chunks
from aftercast.distributions.base import Family, count_at_most, pick, sums_from_right

#: The most values that `Steps.on_grid` keeps. Our balance of detail against 2 kB for each forecast.
MAX_STEPS = 128
#: A sum of probabilities this close to a level is taken to equal it, but for rounding.
_TOLERANCE = 1e-12
#: How many weights are merged at a time, which holds each temporary array to 16 MB
_WEIGHTS_AT_ONCE = 2_000_000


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
        last = pick(values, count_at_most(cdf, level + _TOLERANCE))
        return np.asarray((first + last) / 2)

    def _log_density(self, x: Array) -> Array:
        return np.full((len(self), x.shape[1]), np.nan)

    def _lowest(self) -> Array:
        values, _ = self._steps
        return values[:, :1]

    def _variance(self) -> Array:
        values, remaining = self._steps
        mass = -np.diff(remaining, axis=1)
        terms = mass * (values - self._mean()) ** 2
        return np.asarray(terms.sum(axis=1, keepdims=True))

    @cached_property
    def _integrals_at_steps(self) -> tuple[Array, Array]:
        values, remaining = self._steps
        survival_in_gaps = remaining[:, 1:-1]
        slabs = np.diff(values, axis=1) * survival_in_gaps
        return sums_from_right(slabs), sums_from_right(slabs * survival_in_gaps)

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        values, remaining = self._steps
        following = count_at_most(values, x)
        gap = pick(values, following) - x
        survival = pick(remaining, following)
        excess, squared = self._integrals_at_steps
        return (
            pick(excess, following) + gap * survival,
            pick(squared, following) + gap * survival**2,
        )


class Ensemble(_Discrete):
    """M equally likely members: F(x) is the share of them at or below x.

    Parameters, of shape (cases, members): the members in their own order and in the variable's
    unit, NaN where one is missing.

    The PIT is the unified one of Vogel et al. (2018). The members leave M + 1 equally likely
    places for the observation, so rank r stands for the interval from (r - 1) / (M + 1) to
    r / (M + 1).

    >>> Ensemble([[1.0, 3.0, np.nan]]).crps(2.0)
    array([0.5])
    """

    name = "ensemble"

    def usable(self) -> Array:
        return np.asarray(np.isfinite(self.parameters).any(axis=1))

    def _size(self) -> Array:
        return np.asarray(np.isfinite(self.parameters).sum(axis=1, keepdims=True))

    def _pit_low(self, y: Array) -> Array:
        size = self._size()
        return np.asarray(self._cdf_below(y) * size / (size + 1))

    def _pit_high(self, y: Array) -> Array:
        size = self._size()
        return np.asarray((self._cdf(y) * size + 1) / (size + 1))

    def _arrange(self) -> tuple[Array, Array]:
        # Missing members sort last. They become copies of the highest one, without any mass.
        ordered = np.sort(self.parameters, axis=1)
        size = self._size()
        highest = pick(ordered, size - 1)
        values = np.where(np.isnan(ordered), highest, ordered)
        members_left = np.maximum(size - np.arange(values.shape[1] + 1), 0)
        return values, members_left / size


class Steps(_Discrete):
    """Weighted values, as forests and isotonic regression give: F(x) is the weight up to x.

    Parameters, of shape (cases, 2 k): k ascending values in the variable's unit, then their k
    probabilities.

    >>> Steps([[0.0, 4.0, 0.75, 0.25]]).mean().tolist()
    [1.0]
    """

    name = "steps"

    def _arrange(self) -> tuple[Array, Array]:
        values, weights = np.split(self.parameters, 2, axis=1)
        remaining = sums_from_right(weights)
        return values, remaining / remaining[:, :1]

    @classmethod
    def on_grid(cls, grid: Array, weights: Array) -> "Steps":
        """Weighted values as `MAX_STEPS` steps, which bounds the size of a stored forecast.

        A case with more weighted values than that has neighbours merged at their mean, least so
        in the tails. Its mean stays as it is.

        Args:
            grid: Ascending values, of shape (values,) or (cases, values).
            weights: Of shape (cases, values), and not negative. They need not add up to 1.
        """
        grid = np.broadcast_to(grid, weights.shape)
        parameters = np.empty((len(weights), 2 * MAX_STEPS))
        cases_at_once = _WEIGHTS_AT_ONCE // max(weights.shape[1], MAX_STEPS)
        for rows in chunks(len(weights), cases_at_once):
            share = weights[rows] / weights[rows].sum(axis=1, keepdims=True)
            values, mass = _merge_slots(grid[rows], share, _slots(share))
            parameters[rows] = np.hstack([_fill_empty_slots(values), mass])
        return cls(parameters)


def _slots(share: Array) -> Array:
    """The step that each value goes to: one of its own, if its case has enough of them."""
    used = share > 0
    fits = used.sum(axis=1, keepdims=True) <= MAX_STEPS
    own_slot = np.cumsum(used, axis=1) - 1
    # Slots of equal width in the arc cosine of the level hold least probability in the tails.
    level = np.clip(np.cumsum(share, axis=1) - share / 2, 0, 1)
    shared_slot = np.minimum(np.arccos(1 - 2 * level) * (MAX_STEPS / np.pi), MAX_STEPS - 1)
    return np.where(fits, own_slot, shared_slot).astype(np.intp)


def _merge_slots(grid: Array, share: Array, slot: Array) -> tuple[Array, Array]:
    """Each slot's mean value, or -inf if it is empty, and its mass. Both are (cases, MAX_STEPS)."""
    used = share > 0
    used_value = grid[used]
    used_share = share[used]
    # A cell is one slot of one case.
    cells = len(share) * MAX_STEPS
    cell = (slot + MAX_STEPS * np.arange(len(share))[:, None])[used]
    mass = np.bincount(cell, used_share, cells)
    # Offsets from a value of the slot keep a lone value exact, so that ties stay ties.
    anchor = np.full(cells, -np.inf)
    anchor[cell] = used_value
    shift = np.bincount(cell, used_share * (used_value - anchor[cell]), cells)
    mean = anchor + shift / np.where(mass > 0, mass, 1)
    return mean.reshape(-1, MAX_STEPS), mass.reshape(-1, MAX_STEPS)


def _fill_empty_slots(values: Array) -> Array:
    """An empty slot repeats the value before it, or the lowest, so that the values ascend."""
    lowest = np.where(np.isinf(values), np.inf, values).min(axis=1, keepdims=True)
    return np.asarray(np.maximum.accumulate(np.maximum(values, lowest), axis=1))

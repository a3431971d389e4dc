"""Reshaping averaged quantiles, so that their middle and both far tails are calibrated."""

from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array
from aftercast.distributions.quantile_curve import WIDE_LOGITS

MEDIAN = len(WIDE_LOGITS) // 2
#: The logits from the median outwards
OUTWARD_LOGITS = WIDE_LOGITS[MEDIAN:]
#: A tail begins at this one of them: the logit 2, or the level 88 %.
TAIL_START = 4
#: A case's own tail is measured between these two: the logits 1 and 3.
_MEASURED = [2, 6]
#: Beyond this logit, one in 1,800, no archive tells the shape, and the tail is taken to be heavy.
_LAST_LEARNT_LOGIT = 7.5
_LEAST_FAR_SHAPE = 0.15


def outward(values: Array, side: int) -> Array:
    """From curves (cases, 29), the distances from the median on one side, 1 or -1: (cases, 15)."""
    return np.asarray(side * (values[:, MEDIAN::side] - values[:, MEDIAN, None]))


def own_scale(distances: Array) -> Array:
    """(cases,): the slope of `outward` distances over the logit, where the tail begins."""
    near, far = _MEASURED
    return np.asarray((distances[:, far] - distances[:, near]) / np.ptp(OUTWARD_LOGITS[_MEASURED]))


def tail_profile(shape: float) -> Array:
    """The rise from `TAIL_START` to each further logit l, where the slope is exp(shape (l - 2)).

    In the far tail that is a generalised Pareto distribution of this shape (Pickands 1975).

    >>> tail_profile(0.0)[:3].tolist()
    [0.0, 0.5, 1.0]
    """
    logits = OUTWARD_LOGITS[TAIL_START:]
    middle = (logits[1:] + logits[:-1]) / 2
    learnt = np.minimum(middle, _LAST_LEARNT_LOGIT) - logits[0]
    far = np.maximum(middle - _LAST_LEARNT_LOGIT, 0)
    slopes = np.exp(shape * learnt + max(shape, _LEAST_FAR_SHAPE) * far)
    return np.append(0, np.cumsum(slopes * np.diff(logits)))


@dataclass(frozen=True)
class Side:
    """How one half of every forecast is reshaped."""

    #: The factor on the distance from the median, up to the tail
    stretch: float
    #: The tail's scale is factor s^trust typical^(1 - trust), for a case's `own_scale` s. A sure
    #: forecast that fails, fails by much, so the trust is below 1.
    factor: float
    trust: float
    typical_scale: float
    shape: float

    def tail_scale(self, own: Array) -> Array:
        return np.asarray(
            self.factor * self.typical_scale * (own / self.typical_scale) ** self.trust
        )

    def reshaped(self, distances: Array, least_scale: float) -> Array:
        """From `outward` distances to calibrated ones."""
        middle = self.stretch * distances[:, : TAIL_START + 1]
        scale = self.tail_scale(np.maximum(own_scale(distances), least_scale))
        tail = middle[:, -1:] + scale[:, None] * tail_profile(self.shape)[1:]
        return np.hstack([middle, tail])


@dataclass(frozen=True)
class End:
    """Sets the chance of a bound that is often observed, such as no rain or full power."""

    bound: float
    #: The value that is moved onto the bound
    moved: float
    #: From this value inwards, all stay as they are. A line joins the two.
    unmoved: float

    def applied_to(self, values: Array) -> Array:
        """
        >>> End(bound=0, moved=1, unmoved=3).applied_to(np.array([1, 2, 3, 4])).tolist()
        [0.0, 1.5, 3.0, 4.0]
        """
        way = (values - self.unmoved) / (self.moved - self.unmoved)
        return np.asarray(values + np.maximum(way, 0) * (self.bound - self.moved))


@dataclass(frozen=True)
class Shaping:
    lower: Side
    upper: Side
    #: In the unit of the curves
    least_scale: float
    ends: tuple[End, ...] = ()

    def applied_to(self, values: Array, widening: Array | float = 1.0) -> Array:
        """Calibrated curves from averaged ones, both of shape (cases, 29).

        Args:
            values: Ascending quantiles at `WIDE_LEVELS`.
            widening: A further factor on the spread, for all or for each of the values.
        """
        below = self.lower.reshaped(outward(values, -1), self.least_scale)
        above = self.upper.reshaped(outward(values, 1), self.least_scale)
        shaped = values[:, MEDIAN, None] + widening * np.hstack([-below[:, :0:-1], above])
        for end in self.ends:
            shaped = end.applied_to(shaped)
        return np.asarray(shaped)

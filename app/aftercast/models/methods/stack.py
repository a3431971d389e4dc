"""Forecasters averaged through their quantiles, and calibrated on forecasts out of fold."""

from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import day_of_year
from aftercast.distributions.quantile_curve import WIDE_LEVELS, WIDE_LOGITS
from aftercast.models.dependence import Dependence
from aftercast.models.forecaster import Attempt, Forecaster
from aftercast.models.methods.blend import Averaging, averaged
from aftercast.models.quantile_averaging import curves, wide_curve
from aftercast.models.shaping import Shaping

#: The levels of 5 % and 95 %
_ENDS = np.flatnonzero(np.abs(WIDE_LOGITS) == 3)
#: No member's quantile counts as further from the members' median than this many of their usual
#: 90 % intervals. Our judgement: sound members differ by less than one.
_MOST_DEPARTURE = 3


def _median(values: Array) -> Array:
    """Over the first axis, without NaN. Of two in the middle it is the nearer to zero."""
    ordered = np.sort(values, axis=0)
    count = np.isfinite(values).sum(axis=0, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, place, 0)[0] for place in ((count - 1) // 2, count // 2)
    )
    return np.asarray(np.where(np.abs(low) <= np.abs(high), low, high))


def tamed(quantiles: Array) -> Array:
    """The members' quantiles (members, cases, levels), with those of a wild one held near the rest.

    A fit to few cases can blow up on an unusual one, and would take any mean with it.

    >>> sound = np.tile(WIDE_LOGITS, (2, 1, 1))
    >>> float(tamed(np.vstack([sound, 1e9 * sound[:1]])).max())
    32.0
    """
    middle = _median(quantiles)
    allowed = _MOST_DEPARTURE * np.ptp(middle[:, _ENDS], axis=1, keepdims=True)
    return np.asarray(np.clip(quantiles, middle - allowed, middle + allowed))


@dataclass(frozen=True, eq=False)
class Caution:
    """What a stack allows for in a season that its training never saw."""

    #: (366,): for each day of the year, from 0 for a trained one towards 1 for one far from all
    novelty: Array
    #: At a novelty of 1: the share that goes to the dressed ensemble
    retreat: float
    #: (levels,): and the rise of each quantile's distance from the median
    widening: Array
    dressed: Forecaster


@dataclass(frozen=True, eq=False)
class Stack(Averaging):
    """The weighted mean of the members' quantile functions, reshaped.

    Source: Wolpert (1992).
    """

    shaping: Shaping
    caution: Caution
    measured_dependence: Dependence | None

    def forecast(self, cases: Cases) -> Attempt:
        attempts = [member.forecast(cases) for member in self.members]
        quantiles = np.array([curves(attempt, WIDE_LEVELS) for attempt in attempts])
        mean, reason = averaged(tamed(quantiles), self.weights, attempts[0].reason)
        novelty = self.caution.novelty[day_of_year(cases.valid_time)][:, None]
        if novelty.any():
            dressed = curves(self.caution.dressed.forecast(cases), WIDE_LEVELS)
            mean += self.caution.retreat * novelty * np.nan_to_num(dressed - mean)
        shaped = self.shaping.applied_to(mean, 1 + self.caution.widening * novelty)
        return Attempt.of(reason, wide_curve(shaped[reason == 0]))

    def dependence(self) -> Dependence | None:
        return self.measured_dependence

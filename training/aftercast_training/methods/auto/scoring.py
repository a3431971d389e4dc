"""Scores of quantile curves as they will be served, and how much a set of cases can tell."""

from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.distributions.quantile_curve import WIDE_LEVELS, WIDE_LOGITS

#: The CRPS is twice the integral of the quantile loss over the level, here by the trapezoid rule.
_CRPS_WEIGHTS = 2 * np.gradient(WIDE_LOGITS) * WIDE_LEVELS * (1 - WIDE_LEVELS)
#: The cases of a day share their weather. We count them as this power of their number.
_INDEPENDENCE = 0.6


@dataclass(frozen=True, eq=False)
class Judge:
    """The outcomes of the cases that were forecast out of fold."""

    cases: Cases
    #: Whether observations and quantiles are square roots
    rooted: bool

    @property
    def worth(self) -> float:
        """About how many independent cases these are worth."""
        _, per_day = np.unique(self.cases.valid_time // DAY, return_counts=True)
        return float(np.sum(per_day**_INDEPENDENCE))

    def take(self, rows: Array) -> "Judge":
        return Judge(self.cases.take(rows), self.rooted)

    def quantile_loss(self, values: Array, knots: Array | slice) -> tuple[float, Array]:
        """The part of the mean CRPS that some levels add, and its derivative by each value.

        Args:
            values: Quantiles before censoring, of shape (cases, levels).
            knots: Which of `WIDE_LEVELS` they are at.
        """
        served = values.clip(*self.cases.variable.support)
        y = self.cases.observation[:, None]
        slope = served == values
        if self.rooted:
            served, y, slope = served**2, y**2, 2 * served * slope
        overshoot = served - y
        factor = ((overshoot > 0) - WIDE_LEVELS[knots]) * _CRPS_WEIGHTS[knots] / len(y)
        return float(np.sum(factor * overshoot)), factor * slope

    def crps(self, values: Array) -> float:
        """The mean CRPS of whole curves, in the variable's unit."""
        return self.quantile_loss(values, slice(None))[0]

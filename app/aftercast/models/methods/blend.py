"""Forecasters combined by averaging their quantiles."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.models.forecaster import Attempt, Coefficients, Forecaster
from aftercast.models.forecasts import Reason
from aftercast.models.quantile_averaging import curves, weighted_curves, with_proper_tails

#: Members that hold less of the weight than this do not speak for the blend. Our judgement: one
#: minor member is no safer than the fallback, but a minority that has earned weight is.
_QUORUM = 0.15


def averaged(quantiles: Array, weights: Array, leading: Array) -> tuple[Array, Array]:
    """The weighted mean of the members' quantiles (cases, levels), and why any case has none.

    Args:
        quantiles: Of shape (members, cases, levels). Where one has NaN, the rest share its weight.
        weights: Of shape (members,).
        leading: The heaviest member's reasons. If it gives none, its parameters were broken.
    """
    mean, share = weighted_curves(quantiles, weights)

    why = np.where(leading == Reason.NONE, Reason.BEYOND_TRAINING_RANGE, leading)
    return mean, np.where(share < _QUORUM, why, Reason.NONE).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Averaging(Forecaster):
    """Members with weights, whose quantile functions are `averaged`.

    Source: Schulz and Lerch (2022), section 3.3.5.
    """

    #: By falling weight
    members: tuple[Forecaster, ...]
    #: (members,) with a sum of 1
    weights: Array
    report: dict[str, object]

    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for member in self.members for name in member.inputs()))

    def coefficients(self) -> Iterator[Coefficients]:
        for number, member in enumerate(self.members, start=1):
            for row in member.coefficients():
                yield replace(row, role=f"member {number}")

    def details(self) -> dict[str, object]:
        return self.report


@dataclass(frozen=True, eq=False)
class Blend(Averaging):
    """What `auto` made in release 1.0.0: the average, stretched about its median."""

    #: The factor on every quantile's distance from the median
    stretch: float

    def forecast(self, cases: Cases) -> Attempt:
        attempts = [member.forecast(cases) for member in self.members]
        quantiles = np.array([curves(attempt) for attempt in attempts])
        mean, reason = averaged(quantiles, self.weights, attempts[0].reason)
        return Attempt.of(reason, with_proper_tails(mean[reason == 0], cases, self.stretch))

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


@dataclass(frozen=True, eq=False)
class Blend(Forecaster):
    """The weighted mean of the members' quantile functions, stretched about its median.

    Where a member declines a case, the others share its weight.

    Source: Schulz and Lerch (2022), section 3.3.5, for quantile averaging. The rest is ours.
    """

    #: By falling weight
    members: tuple[Forecaster, ...]
    #: (members,) with a sum of 1
    weights: Array
    #: The factor on every quantile's distance from the median
    stretch: float
    report: dict[str, object]

    def forecast(self, cases: Cases) -> Attempt:
        attempts = [member.forecast(cases) for member in self.members]
        quantiles = np.array([curves(attempt) for attempt in attempts])
        mean, share = weighted_curves(quantiles, self.weights)

        # The heaviest member tells why. If it gives no reason, its parameters were broken.
        leading = attempts[0].reason
        why = np.where(leading == Reason.NONE, Reason.BEYOND_TRAINING_RANGE, leading)
        declined = share < _QUORUM
        reason = np.where(declined, why, Reason.NONE).astype(np.uint8)
        return Attempt.of(reason, with_proper_tails(mean[~declined], cases, self.stretch))

    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for member in self.members for name in member.inputs()))

    def coefficients(self) -> Iterator[Coefficients]:
        for number, member in enumerate(self.members, start=1):
            for row in member.coefficients():
                yield replace(row, role=f"member {number}")

    def details(self) -> dict[str, object]:
        return self.report

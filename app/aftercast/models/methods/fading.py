"""A forecaster that reads recent errors, giving way to one that does not when they stop."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.features import feature
from aftercast.cases.recent_errors import AGE, without_recent_errors
from aftercast.cases.table import Cases
from aftercast.distributions.base import Distribution
from aftercast.distributions.mixed import Mixed
from aftercast.distributions.quantile_curve import LEVELS, WIDE_LEVELS, WideCurve
from aftercast.models.dependence import Dependence
from aftercast.models.forecaster import Attempt, Coefficients, Forecaster, reasons
from aftercast.models.forecasts import Reason
from aftercast.models.quantile_averaging import curves, wide_curve, with_proper_tails

#: Our judgement: slow enough that forecasts do not jump from run to run, and quick enough that a
#: forecaster which counts on fresh errors does not stay too sure for long without them.
_FADE_DAYS = 7


@dataclass(frozen=True, eq=False)
class Fading(Forecaster):
    """The quantiles w informed + (1 - w) plain, where w falls with the age of the last error.

    The weight w is 1 up to `usual_age`, and then falls linearly to 0 within a week. A case that
    one of the two declines goes wholly to the other, unless w is 0 already.
    """

    informed: Forecaster
    plain: Forecaster
    #: The age of the last error, in days, up to which training knew such cases well
    usual_age: float

    def forecast(self, cases: Cases) -> Attempt:
        age = np.nan_to_num(feature(cases, AGE), nan=np.inf)
        weight = np.clip(1 - (age - self.usual_age) / _FADE_DAYS, 0, 1)

        informed = _attempt_where(self.informed, cases, weight > 0)
        weight[informed.reason != Reason.NONE] = 0
        plain = _attempt_where(self.plain, without_recent_errors(cases), weight < 1)
        weight[(plain.reason != Reason.NONE) & (weight > 0)] = 1

        reason = np.where(weight > 0, Reason.NONE, plain.reason).astype(np.uint8)
        return Attempt(_averaged(informed, plain, weight, cases), reason)

    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.informed.inputs(), *self.plain.inputs())))

    def coefficients(self) -> Iterator[Coefficients]:
        yield from self.informed.coefficients()
        for row in self.plain.coefficients():
            yield replace(row, role=f"{row.role} without recent errors")

    def dependence(self) -> Dependence | None:
        return self.informed.dependence()

    def details(self) -> dict[str, object]:
        return self.informed.details()


def _attempt_where(forecaster: Forecaster, cases: Cases, mask: Array) -> Attempt:
    parts = [(np.flatnonzero(mask), forecaster.forecast(cases.take(mask)))] if mask.any() else []
    return Attempt.gather(reasons(len(cases)), parts)


def _averaged(informed: Attempt, plain: Attempt, weight: Array, cases: Cases) -> Mixed:
    """A forecast that has all the weight keeps its own family."""
    only_informed = np.flatnonzero(weight == 1)
    only_plain = np.flatnonzero(weight == 0)
    both = np.flatnonzero((weight > 0) & (weight < 1))
    parts: list[tuple[Array, Distribution]] = [
        (only_informed, informed.distribution.take(only_informed)),
        (only_plain, plain.distribution.take(only_plain)),
    ]
    if len(both):
        share = weight[both, None]
        is_wide = any(isinstance(each, WideCurve) for _, each in informed.distribution.parts)
        levels = WIDE_LEVELS if is_wide else LEVELS
        between = share * curves(informed, levels)[both] + (1 - share) * curves(plain, levels)[both]
        parts.append((both, wide_curve(between) if is_wide else with_proper_tails(between, cases)))
    return Mixed(len(cases), parts)

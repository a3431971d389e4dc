"""Forecasters combined by averaging their quantiles."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.features import feature
from aftercast.cases.recent_errors import AGE
from aftercast.cases.table import Cases
from aftercast.distributions.base import Distribution
from aftercast.distributions.cut_at_zero import Censored
from aftercast.distributions.mixed import Mixed
from aftercast.distributions.quantile_curve import LEVELS, LOGITS, QuantileCurve
from aftercast.models.forecaster import Attempt, Coefficients, Forecaster
from aftercast.models.forecasts import Reason

#: Members that hold less of the weight than this do not speak for the blend.
_QUORUM = 0.15
_FADE_DAYS = 7


def curves(attempt: Attempt) -> Array:
    """(cases, levels), NaN where there is no forecast.

    Censoring is undone, and redone after averaging. That keeps the chance of a dry day smooth.
    """
    values = np.full((len(attempt.reason), len(LEVELS)), np.nan)
    for rows, family in attempt.distribution.parts:
        plain = family.parent if isinstance(family, Censored) else family
        values[rows] = np.where(family.usable()[:, None], plain.quantile(LEVELS[None]), np.nan)
    return values


def with_proper_tails(values: Array, cases: Cases, stretch: float = 1.0) -> QuantileCurve:
    """The curves, stretched about their median, with tails that never close up.

    A member with a bounded range, such as a forest, would flatten the outer quantiles.
    """
    middle = len(LOGITS) // 2
    steps = np.maximum(np.diff(values, axis=1), 1e-3 * cases.variable.least_spread)
    outer = (LOGITS[1:] > 3) | ((LOGITS[1:] <= -3) & (not cases.variable.non_negative))
    least = 0.5 * steps[:, middle - 4 : middle + 4].mean(axis=1, keepdims=True) * outer
    rising = np.cumsum(np.pad(stretch * np.maximum(steps, least), ((0, 0), (1, 0))), axis=1)
    return QuantileCurve(rising + (values - rising)[:, middle, None])


def weighted_curves(members: Array, weights: Array) -> tuple[Array, Array]:
    """The mean (cases, levels) of the members that answered, and their share of the weight."""
    answered = np.isfinite(members.sum(axis=2))
    share = weights @ answered
    total = np.einsum("m,mcl->cl", weights, np.where(answered[..., None], members, 0))
    return total / np.maximum(share, 1e-12)[:, None], share


@dataclass(frozen=True, eq=False)
class Blend(Forecaster):
    #: By falling weight
    members: tuple[Forecaster, ...]
    weights: Array
    stretch: float
    report: dict[str, object]

    def forecast(self, cases: Cases) -> Attempt:
        attempts = [member.forecast(cases) for member in self.members]
        values, share = weighted_curves(np.array([curves(each) for each in attempts]), self.weights)
        why = np.where(attempts[0].reason > 0, attempts[0].reason, Reason.BEYOND_TRAINING_RANGE)
        reason = np.where(share < _QUORUM, why, 0).astype(np.uint8)
        return Attempt.of(reason, with_proper_tails(values[reason == 0], cases, self.stretch))

    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for member in self.members for name in member.inputs()))

    def coefficients(self) -> Iterator[Coefficients]:
        for number, member in enumerate(self.members):
            yield from (replace(row, role=f"member {number + 1}") for row in member.coefficients())

    def details(self) -> dict[str, object]:
        return self.report


@dataclass(frozen=True, eq=False)
class Fading(Forecaster):
    """A forecaster that reads recent errors, giving way to one that does not when they stop."""

    informed: Forecaster
    plain: Forecaster
    #: The age of the last error, in days, up to which training knew such cases well
    usual_age: float

    def forecast(self, cases: Cases) -> Attempt:
        age = np.nan_to_num(feature(cases, AGE), nan=np.inf)
        weight = np.clip(1 - (age - self.usual_age) / _FADE_DAYS, 0, 1)
        informed = _attempt_where(self.informed, cases, weight > 0)
        weight[informed.reason > 0] = 0
        plain = _attempt_where(self.plain, cases, weight < 1)
        weight[(plain.reason > 0) & (weight > 0)] = 1
        both = np.flatnonzero((weight > 0) & (weight < 1))
        parts: list[tuple[Array, Distribution]] = [
            (np.flatnonzero(weight == w), each.distribution.take(weight == w))
            for w, each in ((1, informed), (0, plain))
        ]
        if len(both):
            share = weight[both, None]
            between = share * curves(informed)[both] + (1 - share) * curves(plain)[both]
            parts.append((both, with_proper_tails(between, cases)))
        return Attempt(
            Mixed(len(cases), parts), np.where(weight > 0, 0, plain.reason).astype(np.uint8)
        )

    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.informed.inputs(), *self.plain.inputs())))

    def coefficients(self) -> Iterator[Coefficients]:
        yield from self.informed.coefficients()
        yield from (
            replace(row, role=f"{row.role} without recent errors")
            for row in self.plain.coefficients()
        )

    def details(self) -> dict[str, object]:
        return self.informed.details()


def _attempt_where(forecaster: Forecaster, cases: Cases, mask: Array) -> Attempt:
    parts = [(np.flatnonzero(mask), forecaster.forecast(cases.take(mask)))] if mask.any() else []
    return Attempt.gather(np.zeros(len(cases), np.uint8), parts)

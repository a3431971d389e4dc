"""A method that works on square roots, where amounts of rain are far closer to normal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.features import is_recent
from aftercast.cases.recent_errors import AGE
from aftercast.cases.table import Cases
from aftercast.distributions.quantile_curve import WIDE_LEVELS
from aftercast.models.dependence import Dependence
from aftercast.models.forecaster import Attempt, Coefficients, Forecaster
from aftercast.models.quantile_averaging import curves, wide_curve

#: Taken from compressed values already, or no amount at all
_LEFT_AS_THEY_ARE = (AGE, "recent_last_observation", "recent_usual_observation")


def _signed_root(values: Array) -> Array:
    return np.asarray(np.sign(values) * np.sqrt(np.abs(values)))


def rooted(cases: Cases) -> Cases:
    """The cases with the square roots of their members, observations and recent errors.

    Without members, the mean m and the sd s become sqrt(m) and sqrt(m + s) - sqrt(m).
    """
    mean = np.sqrt(np.maximum(cases.ensemble_mean, 0))
    sd = np.sqrt(mean**2 + cases.ensemble_sd) - mean
    predictors = {
        name: _signed_root(values) if is_recent(name) and name not in _LEFT_AS_THEY_ARE else values
        for name, values in cases.predictors.items()
    }
    roots = replace(
        cases,
        members=np.sqrt(np.maximum(cases.members, 0)),
        moments=None,
        observation=np.sqrt(np.maximum(cases.observation, 0)),
        predictors=predictors,
    )
    has_spread = np.isfinite(roots.ensemble_sd)
    moments = (
        np.where(has_spread, roots.ensemble_mean, mean),
        np.where(has_spread, roots.ensemble_sd, sd),
    )
    return replace(roots, moments=moments)


def squared(roots: Array) -> Array:
    """Ascending quantiles (cases, levels) of roots, as those of the amounts.

    Negative ones stand for a dry case. They are multiplied by the first positive one, and not by
    themselves, so that the curve meets zero at the same level and keeps its chance of no rain.

    >>> squared(np.array([[-3.0, -1.0, 2.0, 4.0]])).tolist()
    [[-6.0, -2.0, 4.0, 16.0]]
    """
    first_positive = np.where(roots > 0, roots, np.inf).min(axis=1, keepdims=True)
    factor = np.where(np.isfinite(first_positive), first_positive, 1)
    return np.asarray(roots * np.where(roots > 0, roots, factor))


@dataclass(frozen=True, eq=False)
class Rooted(Forecaster):
    """The square of what `inner` forecasts from the `rooted` cases."""

    inner: Forecaster

    def forecast(self, cases: Cases) -> Attempt:
        attempt = self.inner.forecast(rooted(cases))
        roots = curves(attempt, WIDE_LEVELS)[attempt.reason == 0]
        return Attempt.of(attempt.reason, wide_curve(squared(roots)))

    def inputs(self) -> tuple[str, ...]:
        return self.inner.inputs()

    def coefficients(self) -> Iterator[Coefficients]:
        for row in self.inner.coefficients():
            yield replace(row, role=f"{row.role}, on square roots")

    def dependence(self) -> Dependence | None:
        return self.inner.dependence()

    def details(self) -> dict[str, object]:
        return self.inner.details()

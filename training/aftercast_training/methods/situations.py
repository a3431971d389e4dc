"""A forecaster for each situation in which a case may come: with or without its extra inputs.

Recent errors stop when the observations do, and a case that is posted alone has no context.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from aftercast.cases.context import without_context
from aftercast.cases.recent_errors import AGE, without_recent_errors
from aftercast.cases.table import Cases
from aftercast.models.forecaster import Forecaster
from aftercast.models.methods.context_switch import ContextSwitch
from aftercast.models.methods.fading import Fading
from aftercast_training.archive.context import knows_context
from aftercast_training.archive.recent_errors import knows_recent_errors

#: The last error counts as of a usual age where this share of the training cases had a newer one.
_USUAL_SHARE = 0.95
#: One missed day of reports is no outage, even if training never saw one.
_LEAST_USUAL_AGE_DAYS = 2.0


class Situation(NamedTuple):
    recent_errors: bool
    context: bool

    def limited_to(self, other: "Situation") -> "Situation":
        """What both have."""
        return Situation(self.recent_errors and other.recent_errors, self.context and other.context)

    def view(self, cases: Cases) -> Cases:
        """The cases with only the inputs that they have in this situation."""
        cases = cases if self.recent_errors else without_recent_errors(cases)
        return cases if self.context else without_context(cases)


def situations(cases: Cases) -> list[Situation]:
    """Those that a model of these training cases must meet, the best informed first."""
    return [
        Situation(recent_errors, context)
        for recent_errors in dict.fromkeys((knows_recent_errors(cases), False))
        for context in dict.fromkeys((knows_context(cases), False))
    ]


def combined(cases: Cases, fits: Mapping[Situation, Forecaster]) -> Forecaster:
    """One forecaster that gives each case to the fit for its situation.

    Args:
        cases: The training cases, with their recent errors.
        fits: For each of their `situations`.
    """

    def by_context(recent_errors: bool) -> Forecaster:
        alone = fits[Situation(recent_errors, context=False)]
        informed = fits.get(Situation(recent_errors, context=True))
        return alone if informed is None else ContextSwitch(informed, alone)

    if not any(situation.recent_errors for situation in fits):
        return by_context(recent_errors=False)
    age = cases.predictors[AGE]
    usual_age = max(float(np.quantile(age[np.isfinite(age)], _USUAL_SHARE)), _LEAST_USUAL_AGE_DAYS)
    return Fading(by_context(recent_errors=True), by_context(recent_errors=False), usual_age)

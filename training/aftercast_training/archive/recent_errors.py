"""Giving training cases their station's recent errors as predictors, and taking them away."""

from dataclasses import replace

import numpy as np

from aftercast.cases.features import feature
from aftercast.cases.recent_errors import AGE, HORIZON, ErrorHistory, recent_predictors
from aftercast.cases.table import Cases
from aftercast.models.memory import Memory

#: About ten cases for each of the coefficients that recent errors add to a regression
_LEAST_INFORMED_CASES = 50


def with_recent_errors(cases: Cases, delay: int) -> tuple[Cases, Memory]:
    """The cases with their recent errors as predictors, and what the model keeps of them.

    They end `delay` seconds before each run's start, as they will when it is served.
    """
    history = ErrorHistory.merge([ErrorHistory.of(cases)])
    typical_error = 1.0
    if len(history.error):
        typical_error = max(float(np.abs(history.error).mean()), cases.variable.least_spread)
    informed = cases.with_predictors(recent_predictors(history, cases, typical_error, delay))

    last_valid_time = history.valid_time.max(initial=0)
    still_recent = history.take(history.valid_time > last_valid_time - HORIZON)
    return informed, Memory(still_recent, typical_error, delay)


def without_recent_errors(cases: Cases) -> Cases:
    """The cases with only the archive's own predictors."""
    own = {name: x for name, x in cases.predictors.items() if not name.startswith("recent_")}
    return replace(cases, predictors=own)


def knows_recent_errors(cases: Cases) -> bool:
    """Whether enough cases have any to learn from. A single run has none."""
    return bool(np.isfinite(feature(cases, AGE)).sum() >= _LEAST_INFORMED_CASES)

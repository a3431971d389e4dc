"""Training with the station's recent errors, beside a model for when they stop."""

from dataclasses import replace

import numpy as np

from aftercast.cases.features import feature
from aftercast.cases.recent_errors import AGE, HORIZON, ErrorHistory, recent_predictors
from aftercast.cases.table import Cases
from aftercast.models.forecaster import Forecaster
from aftercast.models.methods.blend import Fading
from aftercast.models.model import Memory

_LEAST_INFORMED_CASES = 50


def with_recent_errors(cases: Cases) -> tuple[Cases, Memory]:
    """The cases with their recent errors as predictors, and what the model keeps of them."""
    history = ErrorHistory.merge([ErrorHistory.of(cases)])
    typical = (
        max(float(np.abs(history.error).mean()), cases.variable.least_spread)
        if len(history.error)
        else 1.0
    )
    tail = history.take(history.valid_time > history.valid_time.max(initial=0) - HORIZON)
    return cases.with_predictors(recent_predictors(history, cases, typical)), Memory(tail, typical)


def without_recent_errors(cases: Cases) -> Cases:
    return replace(
        cases, predictors={k: v for k, v in cases.predictors.items() if not k.startswith("recent_")}
    )


def knows_recent_errors(cases: Cases) -> bool:
    """Whether enough cases have any to learn from. A single run has none."""
    return bool(np.isfinite(feature(cases, AGE)).sum() >= _LEAST_INFORMED_CASES)


def fading(cases: Cases, informed: Forecaster, plain: Forecaster) -> Fading:
    age = cases.predictors[AGE]
    return Fading(informed, plain, max(float(np.quantile(age[np.isfinite(age)], 0.95)), 2.0))

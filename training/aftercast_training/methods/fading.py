"""Pairing a forecaster that reads recent errors with one for when the observations stop."""

import numpy as np

from aftercast.cases.recent_errors import AGE
from aftercast.cases.table import Cases
from aftercast.models.forecaster import Forecaster
from aftercast.models.methods.fading import Fading

#: The last error counts as of a usual age where this share of the training cases had a newer one.
_USUAL_SHARE = 0.95
#: One missed day of reports is no outage, even if training never saw one.
_LEAST_USUAL_AGE_DAYS = 2.0


def fading(cases: Cases, informed: Forecaster, plain: Forecaster) -> Fading:
    """`informed`, giving way to `plain` once the last error is older than training knew well.

    Args:
        cases: The training cases of `informed`, with their recent errors.
        informed: The fit with recent errors.
        plain: The fit without them.
    """
    age = cases.predictors[AGE]
    usual_age = float(np.quantile(age[np.isfinite(age)], _USUAL_SHARE))
    return Fading(informed, plain, max(usual_age, _LEAST_USUAL_AGE_DAYS))

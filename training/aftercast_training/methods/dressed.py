"""Fitting the dressed ensemble."""

import numpy as np
from scipy.optimize import minimize

from aftercast.arrays import Array
from aftercast.cases.recent_errors import AGE
from aftercast.cases.table import Cases
from aftercast.models.methods.dressed import Dressed
from aftercast_training.archive.training_cases import at_most
from aftercast_training.recipes.options import DressedRecipe

#: Enough for five numbers
_MOST_CASES = 2000
#: The start and the range of each field of `Dressed`. Offset and scale are in mean absolute errors.
_STARTS = np.array([0.0, 0.8, 0.5, 0.5, 0.5])
_RANGES = [(-10.0, 10.0), (0.0, 3.0), (0.02, 3.0), (0.0, 1.0), (0.0, 3.0)]
#: A departure of 1 from the start costs as much as this many typical errors, over all cases.
_PRIOR_STRENGTH = 2.0


def fit(cases: Cases, recipe: DressedRecipe) -> Dressed:
    """By the least mean CRPS, drawn towards a cautious start where cases are few.

    Args:
        cases: Prepared training cases. If they hold recent errors, those are used.
        recipe: Gives the seed.
    """
    cases = at_most(cases, _MOST_CASES, recipe.seed)
    family = cases.variable.family
    error = cases.observation - cases.ensemble_mean
    unit = max(float(np.abs(error).mean()), cases.variable.least_spread)
    is_informed = AGE in cases.predictors
    is_free = np.array([family.startswith("censored"), True, True, is_informed, is_informed])

    def dressed(free: Array) -> Dressed:
        values = np.zeros(len(is_free))
        values[is_free] = free
        return Dressed(family, *(values * [unit, 1, unit, 1, 1]).tolist())

    def loss(free: Array) -> float:
        crps = dressed(free).forecast(cases).distribution.crps(cases.observation).mean()
        prior = _PRIOR_STRENGTH * np.sum((free - _STARTS[is_free]) ** 2) / len(cases)
        return float(crps / unit + prior)

    ranges = [each for each, free in zip(_RANGES, is_free, strict=True) if free]
    return dressed(minimize(loss, _STARTS[is_free], method="L-BFGS-B", bounds=ranges, tol=1e-6).x)

"""Fitting boosted EMOS."""

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.models.inputs import Inputs
from aftercast.models.methods.boosting import Boosting
from aftercast_training.archive.predictors import choose_inputs
from aftercast_training.compiled import losses, regression
from aftercast_training.compiled.boosting import LOCATION_PART, SCALE_PART, boost
from aftercast_training.compiled.objective import EXP, Problem
from aftercast_training.recipes.options import BoostingRecipe
from aftercast_training.sampling.pools import fit_pools, one_by_one, pooling_for

#: An input whose sd in a pool is a smaller share of its sd in all cases is constant there, up to
#: the rounding of single precision.
_LEAST_RELATIVE_SPREAD = 1e-5
#: Keeps a constant response from being divided by zero.
_LEAST_UNIT = 1e-9
#: For errors of unit sd the log scale is 0 if they are normal and -0.6 if logistic: start between.
_ANCHORED_LOG_SCALE = -0.3


def _standardised_terms(inputs: Inputs, matrix: Array) -> tuple[Array, Array, Array]:
    """The terms (1 + inputs, cases) led by ones, and each input's mean and sd in these cases."""
    terms = np.ones((1 + len(inputs.names), len(matrix)), np.float32)
    values = terms[1:]
    values[:] = (inputs.filled(matrix) - inputs.centre).T
    own_centre = values.mean(axis=1, dtype=np.float64)
    values -= own_centre[:, None]
    spread = np.sqrt(np.einsum("ti,ti->t", values, values, dtype=np.float64) / len(matrix))
    spread[spread < _LEAST_RELATIVE_SPREAD * inputs.spread] = np.inf  # A constant drops out.
    values /= spread[:, None]
    return terms, own_centre + inputs.centre, spread


def _intercepts(y: Array, problem: Problem) -> Array:
    """Location and log scale of the fit without predictors."""
    # The two intercepts, and the scale feature that the kernel expects. A constant is not fitted.
    terms = np.ones((3, len(y)))
    unbounded = np.full(len(terms), -np.inf)
    starts = np.array([0, len(y)])
    results = regression.fit_many(terms, y, 1, problem, unbounded, starts, np.arange(len(y)))
    return results[0, :2]


def _penalty(stopping: str, case_count: int) -> float:
    """Half of what the criterion charges for a coefficient, as it counts the log score twice."""
    return {"aic": 1.0, "bic": float(np.log(case_count)) / 2, "none": 0.0}[stopping]


def fit(cases: Cases, recipe: BoostingRecipe) -> Boosting:
    """EMOS on many inputs x: location = a + b . x and scale = exp(c + d . x).

    All of b and d start at zero, and each step of boosting moves one coefficient to raise the
    likelihood. The step that `recipe.stopping` judges best is kept. The coefficients that are
    returned apply to the inputs in their own units.

    Args:
        cases: Prepared training cases.
        recipe: The family, inputs and steps, and the pools and windows that get a fit each.

    Source: Schulz and Lerch, section 3.2.1, eqs. 3.6 and 3.7.
    """
    family = recipe.family_for(cases)
    pooled = pooling_for(cases, recipe) != "local"
    inputs, matrix = choose_inputs(
        cases, recipe, ["ensemble_mean", "ensemble_log_sd"], many_stations=pooled
    )
    base, cut = losses.family_codes(family)
    problem = Problem(base, cut, by_crps=False, link=EXP, least_mean=0.0)
    ensemble_mean_term = 1 + inputs.names.index("ensemble_mean")

    def fit_one(rows: Array) -> Array | None:
        terms, centre, spread = _standardised_terms(inputs, matrix[rows])
        # The response is scaled but not shifted, which leaves the cut at zero.
        anchor = cases.ensemble_mean[rows] * recipe.anchor
        unit = max(float((cases.observation[rows] - anchor).std()), _LEAST_UNIT)
        y = cases.observation[rows] / unit
        offset = anchor / unit
        if recipe.anchor:
            start = np.array([np.mean(y - offset), _ANCHORED_LOG_SCALE])
        else:
            start = _intercepts(y, problem)
        if not np.isfinite(start).all():
            return None

        penalty = _penalty(recipe.stopping, len(rows))
        theta = boost(terms, y, offset, start, problem, recipe.steps, recipe.step_size, penalty)

        # Back to the units of the inputs, and then to that of the response
        theta[:, 1:] /= spread
        theta[:, 0] -= theta[:, 1:] @ centre
        theta[LOCATION_PART] *= unit
        theta[LOCATION_PART, ensemble_mean_term] += recipe.anchor
        theta[SCALE_PART, 0] += np.log(unit)
        return theta

    pools, fits = fit_pools(cases, recipe, one_by_one(fit_one))
    table = np.array(fits).reshape(len(fits), 2, 1 + len(inputs.names))
    return Boosting(family, inputs, pools, table[:, LOCATION_PART], table[:, SCALE_PART])

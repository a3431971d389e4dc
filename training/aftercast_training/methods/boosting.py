"""Fitting boosted EMOS."""

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.models.methods.boosting import Boosting
from aftercast_training.archive.predictors import choose_inputs
from aftercast_training.compiled import losses, regression
from aftercast_training.compiled.boosting import boost
from aftercast_training.recipes.options import BoostingRecipe
from aftercast_training.sampling.pools import fit_pools, one_by_one, pooling_for


def _intercepts(y: Array, base: int, cut: int) -> Array:
    """Location and log scale of the maximum-likelihood fit without predictors."""
    terms, rows = np.ones((3, len(y))), np.arange(len(y))
    problem = (base, cut, False, regression.EXP, 0.0)
    return regression.fit_many(
        terms, y, 1, problem, np.full(3, -np.inf), np.array([0, len(y)]), rows
    )[0, :2]


def fit(cases: Cases, recipe: BoostingRecipe) -> Boosting:
    family, pooled = recipe.family_for(cases), pooling_for(cases, recipe) != "local"
    inputs, matrix = choose_inputs(
        cases, recipe, ["ensemble_mean", "ensemble_log_sd"], many_stations=pooled
    )
    base, cut = losses.family_codes(family)
    anchor = 1 + inputs.names.index("ensemble_mean")

    def fit_one(rows: Array) -> Array | None:
        terms = np.ones((1 + len(inputs.names), len(rows)), np.float32)
        terms[1:] = (inputs.filled(matrix[rows]) - inputs.centre).T
        centre = terms[1:].mean(axis=1, dtype=np.float64)
        terms[1:] -= centre[:, None]
        spread = np.sqrt(np.einsum("ti,ti->t", terms[1:], terms[1:], dtype=np.float64) / len(rows))
        spread[spread < 1e-5 * inputs.spread] = np.inf  # A constant drops out.
        terms[1:] /= spread[:, None]
        # The response is scaled but not shifted, which leaves the cut at zero.
        offset = cases.ensemble_mean[rows] * recipe.anchor
        unit = max(float((cases.observation[rows] - offset).std()), 1e-9)
        y = cases.observation[rows] / unit
        first = (
            np.array([np.mean(y - offset / unit), -0.3])
            if recipe.anchor
            else _intercepts(y, base, cut)
        )
        if not np.isfinite(first).all():
            return None
        # AIC is twice the log score plus twice the number of coefficients.
        penalty = {"aic": 1.0, "bic": np.log(len(rows)) / 2, "none": 0.0}[recipe.stopping]
        theta = boost(
            terms,
            y,
            offset / unit,
            first,
            (base, cut, False),
            recipe.steps,
            recipe.step_size,
            penalty,
        )
        theta[:, 1:] /= spread
        theta[:, 0] -= theta[:, 1:] @ (centre + inputs.centre)
        theta[0] *= unit
        theta[0, anchor] += recipe.anchor
        theta[1, 0] += np.log(unit)
        return theta

    pools, fits = fit_pools(cases, recipe, one_by_one(fit_one))
    table = np.array(fits).reshape(len(fits), 2, 1 + len(inputs.names))
    return Boosting(family, inputs, pools, table[:, 0], table[:, 1])

"""Fitting EMOS, and the fallback that every model carries."""

import numpy as np

from aftercast.arrays import Array, groups, pointers
from aftercast.cases.recent_errors import AGE
from aftercast.cases.table import Cases
from aftercast.models.fallback import Fallback
from aftercast.models.methods.emos import SCALE_LINKS, Emos, design, least_mean
from aftercast_training.compiled import losses, regression
from aftercast_training.recipes.member_groups import member_groups
from aftercast_training.recipes.options import EmosRecipe
from aftercast_training.sampling.pools import fit_pools

_BATCH_ROWS = 100_000
_LEAST_FOR_OWN_FALLBACK = 50


def _problem(cases: Cases, family: str, loss: str, link: str) -> regression.Problem:
    code = regression.LINKS[SCALE_LINKS[link][1]]
    return (*losses.family_codes(family), loss == "crps", code, least_mean(cases.variable))


def _default_link(family: str, cases: Cases) -> str:
    if family == "log_normal":
        return "variance"
    return "mean" if "gev" in family and cases.variable.non_negative else "log_sd"


def fit(cases: Cases, recipe: EmosRecipe) -> Emos:
    family = recipe.family_for(cases)
    link = recipe.scale or _default_link(family, cases)
    sets: tuple[tuple[int, ...], ...] = ()
    if recipe.location == "members":
        sets = member_groups(None, cases, each_alone=True)
    elif recipe.groups:
        sets = member_groups(recipe.groups, cases)
    location_features: tuple[str, ...] = () if sets else ("ensemble_mean",)
    scale_features: tuple[str, ...] = (SCALE_LINKS[link][0],)
    if AGE in cases.predictors:
        location_features += ("recent_error_hours", "recent_error_days", "recent_error_weeks")
        scale_features += ("recent_absolute_error",)

    x, z = design(cases, sets, location_features), design(cases, (), scale_features)
    complete = np.isfinite(x.sum(axis=0))
    cases, terms = cases.take(complete), np.ascontiguousarray(np.vstack([x, z])[:, complete])
    # Weights of members are not negative, and nor are the terms of a scale without a log link.
    lower = np.full(len(terms), -np.inf)
    lower[1 : 1 + max(len(sets), 1)] = 0
    lower[len(x) :] = -np.inf if link == "log_sd" else 0
    problem, y = _problem(cases, family, recipe.loss, link), np.array(cases.observation, np.float64)

    def fit_batch(starts: Array, rows: Array) -> list[Array | None]:
        result = regression.fit_many(terms, y, len(x), problem, lower, starts, rows)
        return [
            row if ok else None
            for row, ok in zip(result, np.isfinite(result[:, 0]).tolist(), strict=True)
        ]

    pools, fits = fit_pools(cases, recipe, fit_batch, least=2 * len(terms), batch_rows=_BATCH_ROWS)
    table = np.array(fits).reshape(len(fits), len(terms) + ("gev" in family) + 2)
    location, scale, shape, spread_range = np.split(
        table, [len(x), len(terms), table.shape[1] - 2], axis=1
    )
    return Emos(
        family,
        link,
        sets,
        location_features,
        scale_features,
        pools,
        location,
        scale,
        shape,
        spread_range,
    )


def fit_fallback(cases: Cases) -> Fallback | None:
    """Global EMOS for each lead time with enough cases, or failing that for all together."""
    family = cases.variable.family
    terms = np.vstack(
        [design(cases, (), ["ensemble_mean"]), design(cases, (), ["ensemble_log_sd"])]
    )
    problem, y = _problem(cases, family, "crps", "log_sd"), np.array(cases.observation, np.float64)
    # With both slopes at least zero, a wilder ensemble never gives a calmer forecast.
    lower = np.array([-np.inf, 0, -np.inf, 0])
    by_lead = {
        lead: rows
        for lead, rows in groups(cases.lead_seconds)
        if len(rows) >= _LEAST_FOR_OWN_FALLBACK
    }
    for sets in (by_lead, {0: np.arange(len(cases))}):
        sets = {lead: rows for lead, rows in sets.items() if (y[rows] > y[rows].min()).sum() >= 3}
        if sets:
            sizes = np.array([len(rows) for rows in sets.values()])
            rows = np.concatenate(list(sets.values()))
            values = regression.fit_many(terms, y, 2, problem, lower, pointers(sizes), rows)[:, :4]
            converged = np.isfinite(values[:, 0])
            if converged.any():
                return Fallback(
                    family, np.array(list(sets))[converged], values[converged], sizes[converged]
                )
    return None

"""Fitting EMOS, and the fallback that every model carries."""

import numpy as np

from aftercast.arrays import Array, groups, pointers
from aftercast.cases.recent_errors import AGE
from aftercast.cases.table import Cases
from aftercast.models.fallback import Fallback
from aftercast.models.methods.emos import SCALE_LINKS, Emos, design, least_mean
from aftercast_training.compiled import losses, regression
from aftercast_training.compiled.objective import LINKS, Problem
from aftercast_training.recipes.member_groups import member_groups
from aftercast_training.recipes.options import EmosRecipe
from aftercast_training.sampling.pools import (
    LEAST_CASES_PER_COEFFICIENT,
    LEAST_INFORMATIVE_CASES,
    fit_pools,
)

#: Enough cases that a call of the kernel outweighs its overhead, and few enough to share out.
_BATCH_ROWS = 100_000
#: About a dozen cases for each of the fallback's four coefficients
_LEAST_FOR_OWN_FALLBACK = 50


def _problem(cases: Cases, family: str, loss: str, link: str) -> Problem:
    base, cut = losses.family_codes(family)
    link_function = SCALE_LINKS[link][1]
    return Problem(base, cut, loss != "log", LINKS[link_function], least_mean(cases.variable))


def _default_link(family: str, cases: Cases) -> str:
    """As in Baran et al. (2021), eqs. 3.3 and 3.6, or else as in Schulz and Lerch, eq. 3.3."""
    if family == "log_normal":
        return "variance"
    if "gev" in family and cases.variable.non_negative:
        return "mean"
    return "log_sd"


def _weighted_groups(cases: Cases, recipe: EmosRecipe) -> tuple[tuple[int, ...], ...]:
    """The groups of members that get a weight each. With none, the ensemble mean gets one."""
    if recipe.location == "members":
        return member_groups(None, cases, each_alone=True)
    if recipe.groups:
        return member_groups(recipe.groups, cases)
    return ()


def _lower_bounds(location_terms: int, scale_terms: int, weights: int, link: str) -> Array:
    """Weights of members are not negative, and nor are the terms of a scale without a log link."""
    location = np.full(location_terms, -np.inf)
    location[1 : 1 + weights] = 0
    scale = np.full(scale_terms, -np.inf if link == "log_sd" else 0.0)
    return np.concatenate([location, scale])


def fit(cases: Cases, recipe: EmosRecipe) -> Emos:
    """Regress a distribution on the ensemble, by the least mean CRPS or log score.

    The location is a + b_1 m_1 + ... + b_K m_K, with b_k >= 0, where m_k is the mean of the
    ensemble or of a group of its members. The scale follows `recipe.scale`; by default it is
    exp(c + d log s) for the ensemble's sd s. A GEV has one shape for each fit.

    Args:
        cases: Prepared training cases. If they hold recent errors, those join both regressions.
        recipe: The family, loss and links, and the pools and windows that get a fit each.

    Source: Schulz and Lerch, section 3.1.1; Baran et al. (2021), section 3.1.
    """
    family = recipe.family_for(cases)
    link = recipe.scale or _default_link(family, cases)
    weighted = _weighted_groups(cases, recipe)
    location_features: tuple[str, ...] = () if weighted else ("ensemble_mean",)
    scale_features: tuple[str, ...] = (SCALE_LINKS[link][0],)
    if AGE in cases.predictors:
        location_features += ("recent_error_hours", "recent_error_days", "recent_error_weeks")
        scale_features += ("recent_absolute_error",)

    location_design = design(cases, weighted, location_features)
    scale_design = design(cases, (), scale_features)
    is_complete = np.isfinite(location_design.sum(axis=0))
    complete = cases.take(is_complete)
    terms = np.ascontiguousarray(np.vstack([location_design, scale_design])[:, is_complete])
    y = np.array(complete.observation, np.float64)

    location_terms = len(location_design)
    lower = _lower_bounds(location_terms, len(scale_design), max(len(weighted), 1), link)
    threshold, tail_weight = recipe.tail(cases)
    problem = _problem(complete, family, recipe.loss, link)
    problem = problem._replace(threshold=threshold, tail_weight=tail_weight)

    def fit_batch(starts: Array, rows: Array) -> list[Array | None]:
        results = regression.fit_many(terms, y, location_terms, problem, lower, starts, rows)
        converged = np.isfinite(results[:, 0]).tolist()
        return [row if ok else None for row, ok in zip(results, converged, strict=True)]

    least = LEAST_CASES_PER_COEFFICIENT * len(terms)
    pools, fits = fit_pools(complete, recipe, fit_batch, least=least, batch_rows=_BATCH_ROWS)
    coefficients = len(terms) + (1 if "gev" in family else 0)
    table = np.array(fits).reshape(len(fits), coefficients + regression.RANGE_COLUMNS)
    return Emos(
        family=family,
        scale_link=link,
        groups=weighted,
        location_features=location_features,
        scale_features=scale_features,
        pools=pools,
        location=table[:, :location_terms],
        scale=table[:, location_terms : len(terms)],
        shape=table[:, len(terms) : coefficients],
        spread_range=table[:, coefficients:],
    )


def _fallback_for(cases: Cases, rows_by_lead: dict[int, Array]) -> Fallback | None:
    """A fit for each of these lead times where one can be had, or None if nowhere."""
    y = np.array(cases.observation, np.float64)
    informative = {
        lead: rows
        for lead, rows in rows_by_lead.items()
        if (y[rows] > y[rows].min()).sum() >= LEAST_INFORMATIVE_CASES
    }
    if not informative:
        return None
    leads = np.array(list(informative))
    sizes = np.array([len(rows) for rows in informative.values()])
    all_rows = np.concatenate(list(informative.values()))

    family = cases.variable.family
    location_design = design(cases, (), ["ensemble_mean"])
    terms = np.vstack([location_design, design(cases, (), ["ensemble_log_sd"])])
    problem = _problem(cases, family, "crps", "log_sd")
    # With both slopes at least zero, a wilder ensemble never gives a calmer forecast.
    lower = np.array([-np.inf, 0, -np.inf, 0])
    results = regression.fit_many(
        terms, y, len(location_design), problem, lower, pointers(sizes), all_rows
    )
    values = results[:, : len(terms)]
    converged = np.isfinite(values[:, 0])
    if not converged.any():
        return None
    return Fallback(family, leads[converged], values[converged], sizes[converged])


def fit_fallback(cases: Cases) -> Fallback | None:
    """Global EMOS for each lead time with enough cases, or failing that for all together.

    It has the variable's own family, the location a + b m and the scale exp(c + d log s), for the
    ensemble's mean m and sd s. It is None if no fit converges.
    """
    rows_by_lead = {
        lead: rows
        for lead, rows in groups(cases.lead_seconds)
        if len(rows) >= _LEAST_FOR_OWN_FALLBACK
    }
    by_lead = _fallback_for(cases, rows_by_lead)
    if by_lead is not None:
        return by_lead
    return _fallback_for(cases, {0: np.arange(len(cases))})

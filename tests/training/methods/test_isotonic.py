from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from aftercast.models.methods.isotonic import covariates
from aftercast_training.methods.isotonic import distinct_points, solve
from tests.data import fit


def by_general_solver(x, indicator):
    """The projection on the antitonic cone, from its dual by non-negative least squares."""
    eye = np.eye(len(x))
    pairs = [
        eye[i] - eye[j]
        for i in range(len(x))
        for j in range(len(x))
        if i != j and (x[i] <= x[j]).all()
    ]
    if not pairs:
        return indicator
    constraints = np.array(pairs).T
    return (
        indicator
        + constraints @ lsq_linear(constraints, -indicator, (0, np.inf), "bvls", tol=1e-13).x
    )


@given(
    seed=st.integers(0, 10**6),
    size=st.integers(2, 90),
    width=st.integers(1, 3),
    digits=st.integers(0, 1),
)
def test_the_solution_is_exact(seed, size, width, digits):
    random = np.random.default_rng(seed)
    x = (random.normal(size=(size, 1)) + 0.6 * random.normal(size=(size, width))).round(digits + 1)
    grid, level = np.unique(
        (x.mean(axis=1) + random.normal(size=size)).round(digits), return_inverse=True
    )
    points, point_of = distinct_points(x)
    solution = solve(points, point_of, level)
    cdf = np.zeros((len(points), len(grid)))
    cdf[np.repeat(solution.nodes, solution.jump_counts), solution.jump_levels] = (
        solution.jump_values
    )
    cdf = np.maximum.accumulate(cdf, axis=1)[point_of]
    for k in np.unique(np.linspace(0, len(grid) - 1, 4).astype(int)):
        assert cdf[:, k] == pytest.approx(by_general_solver(x, 1.0 * (level <= k)), abs=1e-6)


@pytest.mark.parametrize("order", ["stochastic", "increasing_convex"])
def test_a_new_point_gets_the_mean_of_its_bounds(past, future, order):
    train = past.take((past.station == "S001") & (past.lead_hours == 12)).take(slice(80))
    test = future.take((future.station == "S001") & (future.lead_hours == 12))
    model, grid = fit(train, "idr", order=order), np.unique(train.observation)[None]
    fitted, known = model.predict(train).distribution.cdf(grid), covariates(train, order, 8)
    forecasts = model.predict(test)
    assert (forecasts.source == "model").sum() > 40
    for x, cdf, source in zip(
        covariates(test, order, 8), forecasts.distribution.cdf(grid), forecasts.source, strict=True
    ):
        lower, upper = fitted[(known <= x).all(axis=1)], fitted[(known >= x).all(axis=1)]
        bounds = ([lower.min(axis=0)] if len(lower) else []) + (
            [upper.max(axis=0)] if len(upper) else []
        )
        expected = (
            np.mean(bounds, axis=0) if bounds else (train.observation[:, None] <= grid).mean(axis=0)
        )
        assert source != "model" or cdf == pytest.approx(expected, abs=1e-6)


def test_the_increasing_convex_order_ranks_a_wider_ensemble_higher(past):
    pair = replace(past.take(slice(2)), members=np.array([[4.0, 6], [2, 8]]), moments=None)
    (narrow, wide), (narrow_sd, wide_sd) = (
        covariates(pair, o, 2) for o in ("increasing_convex", "stochastic")
    )
    assert (narrow <= wide).all() and not (narrow_sd <= wide_sd).all()


def test_subbagging_is_seeded_and_smooths(past, future):
    train, test = past.take(past.station == "S001"), future.take(future.station == "S001")
    means = [
        fit(train, "idr", subsamples=n, seed=s).predict(test).distribution.mean()
        for n, s in ((9, 1), (9, 1), (9, 2), (1, 1))
    ]
    assert np.array_equal(means[0], means[1]) and not np.array_equal(means[0], means[2])
    assert len(np.unique(means[0].round(5))) > len(np.unique(means[3].round(5)))

"""Boosting, forests, and the choice of their inputs."""

from dataclasses import replace

import numpy as np
import pytest

from aftercast.notes import collecting
from aftercast_training.archive.station_history import station_history
from aftercast_training.simulation.weather import PLANTED
from tests.data import fit

POOLED = {"pooling": "global", "leads": "joint"}


def test_boosting_recovers_a_linear_model_in_readable_units(past):
    random, noise = np.random.default_rng(0), past.predictors["noise_04"]
    pressure = 1000 + 10 * past.predictors["noise_05"]
    y = (
        3
        + 0.9 * past.ensemble_mean
        + 0.1 * pressure
        + np.exp(0.3 * noise) * random.normal(size=len(past))
    )
    cases = replace(
        past,
        observation=y,
        predictors={"pressure": pressure, "noise": noise, "idle": past.predictors["stability"]},
    )
    terms = next(
        fit(cases, "boosting", family="normal", stopping="bic", **POOLED).coefficients()
    ).terms
    found = [terms[name] for name in ("location.ensemble_mean", "location.pressure", "scale.noise")]
    assert found == pytest.approx([0.9, 0.1, 0.3], rel=0.08)
    assert abs(terms.get("location.idle", 0)) < 0.02


def test_aic_stops_before_the_last_step(past):
    few = past.take(past.station == "S001").take(slice(150))
    sizes = [
        len(next(fit(few, "boosting", leads="joint", stopping=rule).coefficients()).terms)
        for rule in ("aic", "none")
    ]
    assert sizes[0] < sizes[1]


def test_the_forests_importance_finds_what_was_planted(past):
    rows = fit(past, "forest", trees=40, **POOLED).manifest.details["out_of_bag_importance"]
    importance = {row["input"]: row["importance"] for row in rows}
    assert rows[0]["input"] == "ensemble_mean"
    assert min(importance[name] for name in PLANTED) > 5 * max(
        importance["noise_04"], importance["noise_05"]
    )


def test_a_forest_that_cannot_split_weights_all_cases_alike(past):
    cases = past.take((past.station == "S001") & (past.lead_hours == 12)).take(slice(100))
    forecast = (
        fit(cases, "forest", node_size=1000, trees=3).predict(cases.take(slice(1))).distribution
    )
    grid = np.unique(cases.observation)
    assert forecast.cdf(grid[None])[0] == pytest.approx(
        (cases.observation[:, None] <= grid).mean(axis=0)
    )


@pytest.mark.parametrize("method", ["boosting", "forest"])
def test_a_missing_predictor_hands_over_and_says_so(past, future, method):
    stability = np.where(future.station == "S001", np.nan, future.predictors["stability"])
    model = fit(past.take(slice(3000)), method, **POOLED)
    forecasts = model.predict(future.with_predictors({"stability": stability}))
    assert set(forecasts.reason[future.station == "S001"]) <= {
        "missing_predictor",
        "beyond_training_range",
    }
    assert "missing_predictor" not in set(forecasts.reason[future.station != "S001"])


def test_a_cases_station_bias_does_not_hold_its_own_observation(past):
    shared = (past.station == "S001") & (past.valid_time == past.valid_time[2])
    assert shared.sum() == 2
    changed = replace(past, observation=past.observation + 100 * shared)
    (whole, held_out), (whole_after, held_out_after) = (
        station_history(past),
        station_history(changed),
    )
    assert held_out_after[shared] == pytest.approx(held_out[shared], abs=1e-4)
    assert whole_after[0, 0] < whole[0, 0] - 0.2


def test_a_column_that_gives_the_answer_away_is_left_out(past):
    leaky = past.with_predictors(
        {"truth_in_knots": past.observation * 1.94, "miss": past.ensemble_mean - past.observation}
    )
    with collecting() as warnings:
        model = fit(leaky, "boosting", **POOLED)
    assert "stability" in model.manifest.predictors and not {"truth_in_knots", "miss"} & set(
        model.manifest.predictors
    )
    assert "derived from the observation" in warnings[0]

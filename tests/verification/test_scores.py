"""The figures against independent implementations."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scores import continuous, probability

from aftercast.distributions.kinds import build
from aftercast.distributions.mixed import Mixed
from aftercast.verification.scores import ScoreOptions
from aftercast.verification.verify import verify
from tests.data import fit


def issued(cases, emos, kind, parameters):
    distribution = Mixed(len(cases), [(np.arange(len(cases)), build(kind, parameters))])
    return replace(emos.predict(cases), distribution=distribution)


def test_an_ensemble_against_the_scores_package(past, future):
    model = fit(past, "raw")
    summary = verify(
        model.predict(future), ScoreOptions.of(model, thresholds=[12.05], warning_probability=0.25)
    )
    members, y = (
        xr.DataArray(future.members, dims=["case", "m"]),
        xr.DataArray(future.observation, dims="case"),
    )
    chance, event, above = (members > 12.05).mean("m"), y > 12.05, summary["thresholds"][0]
    assert summary["crps"] == pytest.approx(float(probability.crps_for_ensemble(members, y, "m")))
    assert above["twcrps"] == pytest.approx(
        float(probability.tail_tw_crps_for_ensemble(members, y, "m", 12.05))
    )
    assert above["brier"] == pytest.approx(float(probability.brier_score(chance, event * 1.0)))
    assert summary["mae"] == pytest.approx(float(continuous.mae(members.median("m"), y)))
    assert summary["rmse"] == pytest.approx(float(continuous.rmse(members.mean("m"), y)))
    assert summary["coverage"] == pytest.approx(
        float(((members.min("m") <= y) & (y <= members.max("m"))).mean())
    )
    warned = chance >= 0.25
    expected = [int(mask.sum()) for mask in (warned & event, ~warned & event, warned & ~event)]
    assert [above[name] for name in ("hits", "misses", "false_alarms")] == expected
    top = above["reliability"][-1]
    assert (top["count"], top["observed"]) == (
        int((chance >= 0.9).sum()),
        pytest.approx(float(event[chance >= 0.9].mean())),
    )
    assert summary["log_score"] is None


def test_a_normal_against_scipy(emos, future):
    y, law = future.observation, stats.norm(future.ensemble_mean, 2.0)
    forecasts = issued(future, emos, "normal", np.column_stack([law.mean(), law.std()]))
    summary = verify(forecasts, ScoreOptions.of(emos, coverage=0.8, quantiles=[0.9]))
    loss = continuous.quantile_score(xr.DataArray(law.ppf(0.9)), xr.DataArray(y), 0.9)
    assert summary["log_score"] == pytest.approx(-law.logpdf(y).mean())
    assert summary["quantile_loss"][0]["loss"] == pytest.approx(float(loss))
    assert summary["interval_width"] == pytest.approx(4 * stats.norm.ppf(0.9))
    assert summary["bias"] == pytest.approx((law.median() - y).mean())
    assert summary["spread_error_ratio"] == pytest.approx(2 / summary["rmse"])
    assert summary["pit_histogram"] == pytest.approx(
        np.histogram(law.cdf(y), 10, (0, 1))[0] / len(y)
    )
    low, high = summary["crps_interval"]
    assert low < summary["crps"] < high


def test_pit_and_ranks_are_flat_despite_jumps_ties_and_gaps(emos, past):
    random = np.random.default_rng(0)
    location = random.normal(-0.3, 1, len(past))
    draws = np.maximum(location[:, None] + random.normal(size=(len(past), 9)), 0)
    members = np.where(random.random((len(past), 8)) < 0.2, np.nan, draws[:, 1:])
    members[:, 0] = draws[:, 1]
    rain = replace(past, observation=draws[:, 0], members=members, moments=None)
    forecasts = issued(
        rain, emos, "censored_normal", np.column_stack([location, np.ones(len(past))])
    )
    summary = verify(forecasts, ScoreOptions.of(emos))
    assert np.mean(rain.observation == 0) > 0.5
    assert summary["pit_histogram"] == pytest.approx([0.1] * 10, abs=0.008)
    assert summary["rank_histogram"] == pytest.approx([1 / 9] * 9, abs=0.008)
    assert summary["calibration"]["state"] == "ok"
    as_ensemble = verify(issued(rain, emos, "ensemble", members), ScoreOptions.of(emos))
    assert as_ensemble["pit_histogram"] == pytest.approx([0.1] * 10, abs=0.008)
    assert summary == verify(forecasts, ScoreOptions.of(emos))


@pytest.mark.parametrize(
    "by", ["lead_hours", "station", "month", "day", "model_version", "level", "source"]
)
def test_groups_add_up_to_the_whole(emos, future, by):
    summary = verify(emos.predict(future), ScoreOptions.of(emos), by)
    counts, crps = ([group[name] for group in summary["groups"]] for name in ("count", "crps"))
    assert sum(counts) == len(future) and np.average(crps, weights=counts) == pytest.approx(
        summary["crps"]
    )
    if by == "level":
        assert [group["level"] for group in summary["groups"]] == ["low", "medium", "high"]
        assert np.array(counts) / len(future) == pytest.approx([0.1, 0.8, 0.1], abs=0.005)


def test_an_empty_selection_gives_zero_and_nulls(emos, future):
    unobserved = replace(future, observation=future.observation * np.nan)
    empty, full = (
        verify(emos.predict(cases), ScoreOptions.of(emos), "station")
        for cases in (unobserved, future)
    )
    assert (empty["count"], empty["crps"], empty["pit_histogram"], empty["groups"]) == (
        0,
        None,
        None,
        [],
    )
    assert empty.keys() == full.keys() and empty["calibration"]["state"] == "too_few"

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from aftercast.cases.stations import kilometres
from aftercast.cases.times import iso
from aftercast.models.dependence import Decay, Dependence
from aftercast.models.scenarios import calibrated_members
from aftercast_training.simulation.weather import Simulation
from benchmarks.periods import brier_scores
from tests.data import each_run, fit, run_body

STRONG = Dependence(Decay(0.3, 0.6, 40), Decay(0.2, 0.7, 600))


@pytest.mark.parametrize("size", [1e-3, 0.05, 0.7])
@pytest.mark.long
def test_against_the_multivariate_normal(future, size):
    cases, probability = future.take(slice(6)), size * np.linspace(0.5, 1.2, 6)
    in_time = STRONG.in_time.matrix(np.abs(np.subtract.outer([12.0, 24, 36], [12, 24, 36])))
    correlation = np.kron(STRONG.in_space.matrix(kilometres(cases.stations.sites[:2])), in_time)
    law = stats.multivariate_normal(cov=correlation, seed=0, abseps=1e-6)
    assert STRONG.any_exceeds(cases, probability) == pytest.approx(
        1 - law.cdf(stats.norm.isf(probability)), rel=0.04
    )


@given(seed=st.integers(0, 10**6), power=st.floats(0.1, 300))
def test_it_lies_between_the_largest_and_the_sum(future, seed, power):
    probability = np.random.default_rng(seed).random(36) ** power
    assert (
        probability.max()
        <= STRONG.any_exceeds(future.take(slice(36)), probability)
        <= min(probability.sum(), 1)
    )


def test_it_beats_both_shortcuts_on_simulated_weather():
    cases = Simulation(8, 400, 8, 8, 3).cases()
    model = fit(cases.take(slice(15_360)), "boosting", pooling="global", leads="joint", anchor=True)
    _, (copula, *shortcuts) = brier_scores(model, cases.take(slice(15_360, None)), 10, 1)
    assert copula < min(shortcuts)


def test_the_route_answers_periods_and_scenarios(client, emos, future):
    run, url = each_run(future)[0], "/v1/products/gust"
    client.post(f"{url}/forecasts", json=run_body(run))
    query = {
        "threshold": 9,
        "station": "S001,S002",
        "combine": "any",
        "start": iso(run.init_time[0]),
        "hours": 24,
    }
    answer = client.get(f"{url}/exceedance", params=query).json()
    singles, combined = [row["probability"] for row in answer["exceedances"]], answer["combined"]
    assert combined["cases"] == len(singles) == 4
    assert (
        max(singles[:2])
        < combined["stations"][0]["probability"]
        < combined["probability"]
        < sum(singles)
    )
    assert (
        client.get(f"{url}/exceedance?threshold=9&combine=any&hours=6").json()["combined"][
            "probability"
        ]
        is None
    )
    members = [row["members"] for row in client.get(f"{url}/scenarios").json()["scenarios"]]
    assert members == pytest.approx(calibrated_members(emos.predict(run)))


def test_scenarios_keep_the_raw_ranks_and_take_the_calibrated_margins(emos, future):
    raw = future.members + np.arange(8) * 1e-6
    raw[0, 3] = np.nan
    forecasts = emos.predict(replace(future, members=raw, moments=None))
    members = calibrated_members(forecasts)
    assert np.array_equal(np.argsort(members, axis=1), np.argsort(raw, axis=1)) and np.isnan(
        members[0, 3]
    )
    assert np.sort(members[1:]) == pytest.approx(
        forecasts.distribution.quantile([(np.arange(8) + 0.5) / 8])[1:]
    )


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_member_by_member_gives_its_own_members_back_in_order(cli, add_model, past, future):
    add_model(model := fit(past, "mbm", groups="1-4,5-8", pooling="global", leads="joint"))
    future.take(slice(5)).to_frame().write_csv("run.csv")
    found = pl.read_csv(cli("scenarios gust run.csv").out.encode()).select("^member_.*$").to_numpy()
    a, *b, c, d1, d2 = next(model.coefficients()).terms.values()
    for raw, calibrated, slope, d in zip(
        future.members[0].reshape(2, 4), found[0].reshape(2, 4), b, (d1, d2), strict=True
    ):
        stretch = c + d / np.abs(raw[:, None] - raw).mean()
        assert calibrated == pytest.approx(a + slope * raw.mean() + stretch * (raw - raw.mean()))

"""The default method as a whole, on simulated data whose truth is known."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from aftercast.cases.times import DAY
from aftercast.models import artefact
from aftercast.models.forecasts import raw_distribution
from aftercast_training.methods.auto import trials
from aftercast_training.methods.auto.candidates import CANDIDATES, Size
from aftercast_training.recipes.options import AutoRecipe
from tests.data import fit, mean_crps
from tests.models.by_hand import cases_of


@pytest.fixture
def regressions_only(monkeypatch):
    """Calibration does not depend on the kind of member, and these are the quick ones."""
    quick = [each for each in CANDIDATES if each.method in ("dressed", "emos")]
    monkeypatch.setattr(trials, "CANDIDATES", quick)


def grid(days, stations):
    """The day and the station of each case, and a generator."""
    day, station = np.indices((days, stations)).reshape(2, -1)
    return day, station.astype(str), np.random.default_rng(0)


def split(cases, day):
    start = day * DAY
    return cases.take(cases.valid_time <= start), cases.take(cases.init_time >= start)


def coverage(model, cases):
    low, high = model.predict(cases).distribution.quantile([[0.05, 0.95]]).T
    return np.mean((low <= cases.observation) & (cases.observation <= high))


def test_it_is_the_default_and_shows_its_choice(cli, past):
    past.take(slice(360)).to_frame().write_csv("past.csv")
    out = cli("train gust past.csv --variable wind_gust").out
    board = json.loads(cli("models show gust --json").out)["manifest"]["details"]["leaderboard"]
    shown = cli("models show gust").out
    assert all(row["candidate"] in out and row["candidate"] in shown for row in board)
    assert sum(row["weight"] for row in board[1:]) == pytest.approx(1)
    assert board[0]["validation_crps"] < 1.03 * min(row["validation_crps"] for row in board[1:])


def test_without_time_it_tries_the_safest_and_says_so(past, future, emos):
    model = fit(past, "auto", time_budget=0.001)
    _, *board = model.manifest.details["leaderboard"]
    tried = {row["candidate"].split(" with ")[0] for row in board if row["verdict"] != "no time"}
    assert tried == {"dressed", "emos pooling=global"}
    assert "drn" in {row["candidate"] for row in board}
    assert mean_crps(model, future) < 1.1 * mean_crps(emos, future)


def test_a_slow_machine_gets_the_same_model(past, monkeypatch):
    few = past.take(slice(360))
    usual = artefact.dump(fit(few, "auto"))
    clock = iter(range(0, 10**9, 1000))
    monkeypatch.setattr(trials, "time", type("Slow", (), {"monotonic": lambda: next(clock)}))
    assert artefact.dump(fit(few, "auto")) == usual
    hurried = fit(few, "auto", time_budget=AutoRecipe().time_budget).manifest.details
    assert hurried["leaderboard"][-1]["verdict"] == "no time"


def test_every_candidate_gives_a_recipe_with_the_users_options():
    size = Size(cases=50_000, stations=10, leads=2, days=2500, inputs=20)
    for candidate in CANDIDATES:
        recipe = candidate.recipe(AutoRecipe(seed=7, time_features=False), size)
        assert candidate.suits(size) and recipe.seed == 7
        assert not getattr(recipe, "time_features", False)


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.t(4), stats.gumbel_r()], ids=lambda law: law.dist.name
)
def test_both_far_tails_are_about_as_likely_as_it_says(regressions_only, law):
    day, station, random = grid(500, 40)
    mean = random.normal(10, 3, len(day))
    observed = mean + law.rvs(len(day), random)
    cases = cases_of(mean, 0.5, station=station, run=24 * day, observation=observed)
    train, test = split(cases, 450)
    forecasts = fit(train, "auto", quality_control=False).predict(test).distribution
    quantiles = forecasts.quantile([[0.001, 0.05, 0.95, 0.999]]) - test.ensemble_mean[:, None]
    lowest, low, high, highest = law.cdf(quantiles).mean(axis=0)
    assert high - low == pytest.approx(0.9, abs=0.012)
    assert lowest < 0.002 and 0.0003 < 1 - highest < 0.002


@pytest.mark.long
def test_it_does_no_harm_to_an_ensemble_that_is_calibrated():
    day, station, random = grid(700, 2)
    mean, sd = random.normal(10, 3, len(day)), random.lognormal(0, 0.4, len(day))
    cases = cases_of(mean, sd, station=station, run=24 * day, observation=random.normal(mean, sd))
    train, test = split(cases, 365)
    raw = raw_distribution(test).crps(test.observation).mean()
    assert mean_crps(fit(train, "auto"), test) < 1.01 * raw


def test_five_weeks_of_winter_do_not_make_it_sure_of_summer(regressions_only):
    day, station, random = grid(220, 8)
    summer = (1 - np.cos(2 * np.pi * day / 365)) / 2
    weather = random.normal(0, 3, len(day))
    # A regression on winter alone takes the damping of the weather for that of the season too.
    observed = 20 * summer + 0.7 * weather + random.normal(0, 1, len(day))
    cases = cases_of(
        20 * summer + weather, 0.5, station=station, run=24 * day, observation=observed
    )
    train, test = split(cases, 35)
    assert coverage(fit(train, "emos"), test) < 0.5
    assert 0.85 < coverage(fit(train, "auto"), test) < 0.97


def test_a_dozen_cases_give_a_cautious_model(past, future):
    model = fit(past.take(np.flatnonzero(past.lead_hours == 12)[:12]), "auto")
    assert coverage(model, future.take(future.lead_hours == 12)) > 0.8


def test_rain_has_the_true_chance_of_a_wet_day_and_rules_out_no_downpour(regressions_only):
    day, station, random = grid(500, 20)
    signal = random.normal(0.3, 1, len(day))
    members = np.maximum(signal[:, None] + random.normal(0, 0.3, (len(day), 10)), 0) ** 2
    amount = np.maximum(signal + random.logistic(0, 0.3, len(day)), 0) ** 2
    # Drizzle that no smooth family has room for
    observed = np.where((amount == 0) & (random.random(len(day)) < 0.3), 0.1, amount.round(1))
    cases = cases_of(
        members=members,
        variable="precipitation",
        station=station,
        run=24 * day,
        observation=observed,
    )
    train, test = split(cases, 380)
    forecasts = fit(train, "auto").predict(test).distribution
    assert forecasts.exceedance(0).mean() == pytest.approx((test.observation > 0).mean(), abs=0.02)
    # On a day forecast dry, the truth is a logistic error of 4.7, or 16 scales.
    assert np.median(forecasts.exceedance(22)[test.ensemble_mean < 0.1]) > 0.1 * stats.logistic.sf(
        16
    )
    assert (test.observation > forecasts.quantile(0.999)).sum() <= 7


def test_the_copula_learns_from_errors_out_of_fold(regressions_only):
    run, station, lead = np.indices((25, 24, 4)).reshape(3, -1)
    random = np.random.default_rng(0)
    shared = random.normal(size=(25, 24))[run, station]
    error = 0.8 * shared + 0.6 * random.normal(size=len(run))
    mean = random.normal(10, 3, len(run))
    cases = cases_of(mean, station=station.astype(str), run=24 * run, lead=6 * lead + 3)
    model = fit(replace(cases, observation=mean + error), "auto", recent_errors=False)
    correlation = model.dependence.in_time.matrix(np.array([[0, 12.0], [12, 0]]))[0, 1]
    assert correlation == pytest.approx(0.64, abs=0.08)

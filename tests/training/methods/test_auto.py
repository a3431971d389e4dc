import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from aftercast.distributions.kinds import build
from aftercast.distributions.quantile_curve import LEVELS, LOGITS
from aftercast.models.quantile_averaging import with_proper_tails
from aftercast_training.methods.auto import fitting
from aftercast_training.methods.auto.candidates import Candidate, candidates
from aftercast_training.methods.auto.weights import choose_stretch, choose_weights, crps_of
from aftercast_training.recipes.catalogue import build_recipe
from aftercast_training.recipes.options import AutoRecipe
from tests.data import fit, mean_crps
from tests.models.by_hand import NAN, Line, cases_of, close, medians


def test_it_is_the_default_and_shows_its_choice(cli, past):
    past.take(slice(360)).to_frame().write_csv("past.csv")
    out = cli("train gust past.csv --variable wind_gust").out
    board = json.loads(cli("models show gust --json").out)["manifest"]["details"]["leaderboard"]
    assert all(
        row["candidate"] in out and row["candidate"] in cli("models show gust").out for row in board
    )
    assert sum(row["weight"] for row in board[1:]) == pytest.approx(1)
    assert board[0]["validation_crps"] < 1.03 * min(row["validation_crps"] for row in board[1:])


def test_without_time_it_tries_one_candidate_and_says_so(past, future, emos):
    model = fit(past, "auto", time_budget=0.001)
    _, *board = model.manifest.details["leaderboard"]
    tried = {row["candidate"] for row in board if row["verdict"] != "no time"}
    assert tried == {"emos pooling=global", "emos pooling=global with recent errors"}
    assert len(board) > 5
    assert mean_crps(model, future) < 1.1 * mean_crps(emos, future)


def test_weights_go_to_members_that_complement_each_other(past):
    noise = np.random.default_rng(0).normal(size=(3, len(past))) * np.array([[1], [1], [6]])
    forecasts = [
        build("normal", np.column_stack([past.observation + e, np.ones(len(past))])) for e in noise
    ]
    members = np.array([each.quantile(LEVELS[None]) for each in forecasts])
    assert choose_weights(members, past, 0) == pytest.approx([0.5, 0.5, 0], abs=0.12)
    assert crps_of(members[0], past).mean() == pytest.approx(
        forecasts[0].crps(past.observation).mean(), rel=0.01
    )


def test_a_poor_member_gets_no_weight_for_want_of_rivals(past):
    good, poor = (
        build("normal", np.column_stack([past.observation + bias, np.ones(len(past))]))
        for bias in (0, 3)
    )
    members = np.array([each.quantile(LEVELS[None]) for each in (poor, good)])
    assert choose_weights(members, past, 0).tolist() == [0, 1]


def test_a_bounded_member_cannot_close_the_tail(past):
    bounded = build("ensemble", past.members[:50]).quantile(LEVELS[None])
    assert (
        with_proper_tails(bounded, past).exceedance(past.members[:50].max(axis=1) + 3) > 0
    ).all()


def archive(runs, stations=1, leads=1, hours_apart=24, variable="temperature", **predictors):
    """Ensemble means of 10, whose errors are standard normal."""
    run, station, lead = np.indices((runs, stations, leads)).reshape(3, -1)
    return cases_of(
        station=station.astype(str),
        run=run * hours_apart,
        lead=lead + 1,
        observation=np.random.default_rng(0).normal(10, 1, len(run)),
        variable=variable,
        **predictors,
    )


def listed_for(cases, **options):
    return {each.name: each for each in candidates(cases, AutoRecipe(**options))}


@pytest.mark.parametrize(
    ("name", "enough", "too_little"),
    [
        ("emos pooling=local", (40, 2, 2), [(39, 2, 2), (40, 1, 2)]),
        ("emos pooling=cluster", (10, 21), [(9, 21), (10, 20)]),
        ("emos pooling=local window=seasonal family=logistic", (731,), [(730,), (499, 1, 1, 48)]),
        ("emos pooling=local window=seasonal family=logistic", (500, 1, 1, 48), []),
        ("boosting pooling=global", (100,), [(99,)]),
        ("boosting pooling=global family=logistic", (100,), [(99,)]),
        ("boosting pooling=local", (365, 2), [(364, 2), (365, 1)]),
        ("boosting pooling=local", (365, 1, 2), []),
        ("forest pooling=global", (200,), [(199,)]),
        ("drn", (400,), [(399,)]),
        ("bqn", (400,), [(399,)]),
    ],
)
def test_the_least_archive_for_each_candidate(name, enough, too_little):
    assert name in listed_for(archive(*enough))
    for size in too_little:
        assert name not in listed_for(archive(*size))


def test_the_candidates_options_follow_the_archive_and_the_recipe():
    assert listed_for(archive(100, leads=2))["emos pooling=global"].recipe.leads == "separate"
    assert listed_for(archive(99, leads=2))["emos pooling=global"].recipe.leads == "joint"
    for stations, clusters in [(21, 3), (149, 4), (150, 5)]:
        assert listed_for(archive(10, stations))["emos pooling=cluster"].recipe.clusters == clusters

    listed = listed_for(archive(400, 2, variable="wind_gust"), seed=7, time_features=False)
    recipes = {name: each.recipe for name, each in listed.items()}
    assert {recipe.seed for recipe in recipes.values()} == {7}
    assert recipes["boosting pooling=global family=truncated_normal"].anchor
    assert recipes["boosting pooling=local"].anchor
    assert recipes["boosting pooling=local"].leads == "separate"
    assert recipes["drn"].networks == recipes["bqn"].networks == 6
    forest = recipes["forest pooling=global"]
    assert (forest.trees, forest.leaf_size) == (120, 5)
    assert not forest.importance and not forest.time_features


@pytest.mark.parametrize(
    ("stations", "seconds"),
    [
        (2, [0.02, 0.02, 0.06, 0.093, 0.186, 0.093, 2.4, 0.11, 3.6]),
        (40, [0.4, 0.4, 0.4, 1.2, 1.86, 3.72, 1.86, 8, 1.65, 12]),
    ],
)
def test_the_guesses_of_time_grow_with_the_archive(stations, seconds):
    listed = listed_for(archive(1000, stations, x=0))
    assert [each.seconds for each in listed.values()] == pytest.approx(seconds)


def test_rain_is_scored_as_it_is_served():
    dry = cases_of(variable="precipitation", observation=[0, 2])
    assert crps_of(np.full((2, len(LEVELS)), -5.0), dry) == close([0, 2], 0.01)


@pytest.mark.parametrize("size", [(48, 1), (2, 24)], ids=["by runs", "by stations"])
def test_a_member_that_is_best_only_in_part_shares_the_weight(size):
    cases = archive(*size)
    first_half = (np.arange(48) < 24) if size[1] == 1 else (cases.station_index % 12 < 6)
    errors = np.array([first_half, ~first_half, np.full(48, 9)])
    members = (cases.observation + errors)[..., None] + 0 * LEVELS
    assert choose_weights(members, cases, 0) == pytest.approx([0.5, 0.5, 0], abs=0.2)


def test_the_weights_cancel_unequal_biases():
    cases = archive(24)
    members = (cases.observation + np.array([[1], [-2]]))[..., None] + 0 * LEVELS
    weights = choose_weights(np.repeat(members, 3, axis=0), cases, 0)
    assert weights.sum() == pytest.approx(1)
    assert weights[:3].sum() == pytest.approx(2 / 3, abs=0.1)
    assert weights[weights > 0].min() >= 0.06


@pytest.mark.parametrize(("needed", "wanted"), [(0.5, 0.8), (1, 1), (1.2, 1.2), (3, 1.4)])
def test_the_stretch_goes_part_of_the_way_to_the_true_spread(needed, wanted):
    observation = stats.logistic(10, needed).ppf((np.arange(600) + 0.5) / 600)
    values = np.tile(10 + LOGITS, (600, 1))
    stretch = choose_stretch(values, cases_of(observation=observation))
    assert stretch == pytest.approx(wanted ** (0.7 * 600 / 800), rel=0.005)
    assert choose_stretch(values, cases_of(observation=observation, variable="precipitation")) == 1


@pytest.fixture
def run_auto(monkeypatch):
    """Runs `auto` on forecasters that are given, with a clock on which each fit takes 10 s.

    A candidate is a forecaster, its guessed seconds and its method. It is named by its position.
    """

    def run(cases, offered, budget=1000):
        clock = SimpleNamespace(now=100.0)
        fits = []
        listed = [
            Candidate(str(number), build_recipe(method, {"seed": number}), seconds)
            for number, (_, seconds, method) in enumerate(offered)
        ]

        def fit_split(cases, recipe):
            clock.now += 10
            informed = "recent_age" in cases.predictors
            fits.append(SimpleNamespace(cases=cases, recipe=recipe, informed=informed))
            forecaster = offered[recipe.seed][0]
            return replace(forecaster, shift=0) if informed else forecaster

        monkeypatch.setattr(fitting, "candidates", lambda cases, recipe: listed)
        monkeypatch.setattr(fitting, "fit_split", fit_split)
        monkeypatch.setattr(fitting, "time", SimpleNamespace(monotonic=lambda: clock.now))
        return fitting.fit(cases, AutoRecipe(time_budget=budget)), fits

    return run


def quick(*forecasters):
    return [(forecaster, 1, "emos") for forecaster in forecasters]


def test_it_judges_on_the_last_quarter_and_refits_the_best_on_all(run_auto):
    cases = archive(200)
    offered = [*quick(Line(shift=5), Line(needs="x"), Line(scale=0.9)), (Line(), 1e6, "emos")]
    blend, fits = run_auto(cases, offered)
    assert [len(each.cases) for each in fits] == [150, 150, 150, 200]
    assert [member.scale for member in blend.members] == [0.9]

    report = blend.details()
    assert (report["validation_cases"], report["validation_from"]) == (50, "1970-05-31T00:00:00Z")
    assert report["spread_factor"] == blend.stretch > 1
    good, biased = (
        pytest.approx(build("normal", [law] * 50).crps(cases.observation[150:]).mean(), rel=0.01)
        for law in ([10, 0.9], [15, 1])
    )
    assert [tuple(row.values()) for row in report["leaderboard"]] == [
        ("blend", good, 1, "chosen"),
        ("2", good, 1, "blended"),
        ("0", biased, 0, "adds nothing"),
        ("1", None, 0, "too few cases"),
        ("3", None, 0, "no time"),
    ]


def test_the_leaderboard_scores_the_blend_itself(run_auto):
    cases = archive(400)
    blend, _ = run_auto(cases, quick(Line(shift=-1), Line(shift=1)))
    scores = [row["validation_crps"] for row in blend.details()["leaderboard"]]
    shift = blend.weights @ [member.shift for member in blend.members]
    averaged = build("normal", [[10 + shift, 1]] * 100).crps(cases.observation[300:]).mean()
    assert scores[0] == pytest.approx(averaged, rel=0.01)
    assert min(scores[1:]) > 1.1 * averaged


@pytest.mark.parametrize(("runs", "shift"), [(76, 5), (80, 0)])
def test_with_under_twenty_cases_to_judge_on_the_first_candidate_stands(run_auto, runs, shift):
    blend, _ = run_auto(archive(runs), quick(Line(shift=5), Line()))
    assert [member.shift for member in blend.members] == [shift]
    if shift:
        assert blend.stretch == 1
        assert [row["validation_crps"] for row in blend.details()["leaderboard"]] == [None] * 3


@pytest.mark.parametrize(("answered", "shift"), [(9, 5), (10, 0)])
def test_a_candidate_must_answer_half_of_the_cases(run_auto, answered, shift):
    cases = archive(80, x=np.where(np.arange(80) < 80 - answered, NAN, 0))
    blend, _ = run_auto(cases, quick(Line(shift=5), Line(needs="x")))
    assert blend.members[0].shift == shift


@pytest.mark.parametrize(("factor", "tried"), [(0.999, True), (1.001, False)])
def test_a_candidate_needs_time_for_its_trial_and_its_refit(run_auto, factor, tried):
    # Of 85 s, the first trial has taken 10, and half of its refit is set aside.
    growth = 4 / 3
    most = (85 - 10 - 10 * growth / 2) / (1 + growth)
    offered = [(Line(shift=5), 1e6, "emos"), (Line(), factor * most, "emos")]
    _, fits = run_auto(archive(80), offered, budget=100)
    assert [each.recipe.seed for each in fits] == ([0, 1, 1] if tried else [0, 0])


def test_networks_share_the_time_that_is_left(run_auto):
    offered = [(Line(shift=1), 1, "drn"), (Line(shift=-1), 1, "drn")]
    blend, fits = run_auto(archive(80), offered, budget=100)
    limits = [each.recipe.time_limit for each in fits]
    assert limits == pytest.approx([0.7 * 85 / (7 / 3), 0.7 * (75 - 20 / 3) / (7 / 3), 65 / 2, 55])
    assert blend.weights[0] >= blend.weights[1]
    _, fits = run_auto(archive(80), offered, budget=0.1)
    assert [each.recipe.time_limit for each in fits] == [1, 1]


def test_a_second_blend_does_without_recent_errors(run_auto):
    fading, fits = run_auto(archive(200, recent_age=1), quick(Line(shift=5)))
    assert [each.informed for each in fits] == [True, False, True, False]
    assert medians(fading.forecast(cases_of(recent_age=[1, np.inf]))) == close([10, 15])
    names = [row["candidate"] for row in fading.details()["leaderboard"]]
    assert names == ["blend", "0 with recent errors", "0"]


def test_recent_errors_that_come_too_late_to_be_judged_are_still_used(run_auto):
    cases = archive(200, recent_age=np.where(np.arange(200) < 150, np.inf, 1))
    fading, fits = run_auto(cases, quick(Line(shift=5)))
    assert [each.informed for each in fits] == [False, True, False]
    assert medians(fading.forecast(cases_of(recent_age=[1, np.inf]))) == close([10, 15])


@pytest.mark.parametrize(("most", "stations", "count"), [(1000, 25, 750), (100, 10, 150)])
def test_a_large_archive_is_judged_on_some_stations(run_auto, monkeypatch, most, stations, count):
    monkeypatch.setattr(fitting, "_MOST_TO_CHOOSE_ON", most)
    monkeypatch.setattr(fitting, "_MOST_TO_JUDGE_ON", 30)
    blend, (trial, refit) = run_auto(archive(40, 50), quick(Line()))
    assert len(trial.cases.stations) == stations
    assert len(trial.cases) == pytest.approx(count, abs=10)
    assert (blend.details()["validation_cases"], len(refit.cases)) == (30, 2000)

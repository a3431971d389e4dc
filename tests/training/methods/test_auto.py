import json

import numpy as np
import pytest

from aftercast.distributions.kinds import build
from aftercast.distributions.quantile_curve import LEVELS
from aftercast.models.methods.blend import with_proper_tails
from aftercast_training.methods.auto.weights import choose_weights, crps_of
from tests.data import fit, mean_crps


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

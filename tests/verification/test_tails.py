"""Counts beyond the far quantiles, and the alarm that they raise."""

import numpy as np
import pytest
from scipy import stats

import aftercast
from aftercast.distributions.kinds import build
from aftercast.verification.tails import tail_terms, thin_tails
from tests.models.by_hand import Line, cases_of, model_of


def summary_of(errors):
    """Standard normal forecasts of errors (days, stations)."""
    day, station = np.indices(errors.shape).reshape(2, -1)
    cases = cases_of(station=station.astype(str), run=24 * day, observation=10 + errors.ravel())
    return aftercast.score(model_of(Line()).predict(cases), quality_control=False)


def test_the_counts_and_a_calibrated_state():
    errors = np.random.default_rng(0).normal(size=(60, 100))
    summary = summary_of(errors)
    limits = stats.norm.ppf([0.001, 0.01, 0.99, 0.999])
    counts = [
        *((errors < each).sum() for each in limits[:2]),
        *((errors > each).sum() for each in limits[2:]),
    ]
    assert [each["count"] for each in summary["tails"]] == counts
    assert [each["expected"] for each in summary["tails"]] == pytest.approx([6, 60, 60, 6])
    assert summary["calibration"]["state"] == "ok"


def test_a_thin_far_tail_is_an_alarm_though_the_middle_is_right():
    random = np.random.default_rng(0)
    errors = random.normal(size=(60, 100)) + 6 * (random.random((60, 100)) < 0.007)
    calibration = summary_of(errors)["calibration"]
    assert calibration["state"] == "underdispersed"
    assert [(each["side"], each["level"]) for each in calibration["thin_tails"]] == [
        ("above", 0.999)
    ]


def test_one_storm_that_surprises_the_whole_network_is_none():
    errors = np.random.default_rng(0).normal(size=(60, 100))
    errors[-3] += 5
    assert summary_of(errors)["calibration"]["thin_tails"] == []


@pytest.mark.parametrize("stations", [1, 40, 2000])
def test_false_alarms_are_rare_though_errors_are_shared(stations):
    random = np.random.default_rng(0)
    limits = np.abs(stats.norm.ppf([0.001, 0.01, 0.99, 0.999]))
    due = np.tile(stations * stats.norm.sf(limits), (60, 1))
    alarms = 0
    for _ in range(300):
        shared = 0.7 * random.normal(size=(60, 1)) * [-1, -1, 1, 1]
        beyond = random.binomial(stations, stats.norm.sf((limits - shared) / 0.51**0.5))
        alarms += bool(thin_tails({"beyond": beyond, "due_beyond": due}))
    assert alarms <= 3


def test_nothing_is_expected_below_no_rain():
    dry = build("censored_logistic", [[-9.0, 1.0]])
    due = tail_terms(dry, np.zeros(1), (0, np.inf))["due_beyond"][0]
    assert due == pytest.approx([0, 0, *[stats.logistic.sf(9)] * 2])

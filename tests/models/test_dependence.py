"""The copula, on errors that are drawn from one with known correlations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from aftercast.cases.stations import Stations
from aftercast.models.dependence import Decay, Dependence
from aftercast_training.methods.dependence import fit_dependence
from tests.data import fit
from tests.models.by_hand import Line, cases_of, close, model_of

LEADS = np.array([6, 12, 24, 48])
KILOMETRES = np.array([0, 100, 300, 700])
HOURS_APART = np.abs(LEADS[:, None] - LEADS)
KILOMETRES_APART = np.abs(KILOMETRES[:, None] - KILOMETRES)
IN_TIME = np.where(HOURS_APART, 0.4 + 0.55 * np.exp(-HOURS_APART / 30), 1)
IN_SPACE = np.where(KILOMETRES_APART, 0.3 + 0.6 * np.exp(-KILOMETRES_APART / 400), 1)


def weather(runs):
    """Standard normal errors at four leads and four stations on the equator."""
    random = np.random.default_rng(0)
    errors = random.multivariate_normal(np.zeros(16), np.kron(IN_SPACE, IN_TIME), runs).ravel()
    run, station, lead = np.indices((runs, 4, 4)).reshape(3, -1)
    mean = random.uniform(5, 15, len(errors))
    names = np.array(list("PQRS"))[station]
    cases = cases_of(mean, station=names, run=72 * run, lead=LEADS[lead], observation=mean + errors)
    sites = np.zeros((4, 4))
    sites[:, 1] = np.degrees(KILOMETRES / 6371)
    return replace(cases, stations=Stations(cases.stations.names, sites))


def test_a_trained_model_knows_how_often_any_case_of_a_run_exceeds():
    cases = weather(600)
    model = fit(cases, "emos", pooling="global", leads="joint")
    exceeds = cases.observation - cases.ensemble_mean > stats.norm.isf(0.1)
    frequency = exceeds.reshape(-1, 16).any(axis=1).mean()
    chance = model.dependence.any_exceeds(cases.take(slice(16)), np.full(16, 0.1))
    assert chance == pytest.approx(frequency, abs=0.05)


def dependence_of(forecasts):
    return fit_dependence(forecasts.cases, forecasts.distribution)


def test_the_fit_finds_the_correlations_despite_a_bias_and_a_wrong_spread():
    found = dependence_of(model_of(Line(shift=0.5, scale=2)).predict(weather(2000)))
    assert found.in_time.matrix(HOURS_APART) == close(IN_TIME, 0.03)
    assert found.in_space.matrix(KILOMETRES_APART) == close(IN_SPACE, 0.03)


def test_the_defaults_stand_where_an_archive_cannot_tell():
    forecasts = model_of(Line()).predict(weather(200))
    two_leads = np.flatnonzero((forecasts.cases.station == "P") & (forecasts.cases.lead_hours < 24))
    assert dependence_of(forecasts.take(two_leads[:-1])) == Dependence()
    enough = dependence_of(forecasts.take(two_leads))
    assert enough.in_time != Dependence().in_time
    assert enough.in_space == Dependence().in_space


def test_identical_errors_at_unknown_sites_stay_short_of_certainty():
    errors = np.repeat(np.random.default_rng(0).normal(size=200), 2)
    cases = cases_of(0, station=["P", "Q"] * 200, run=np.arange(400) // 2, observation=errors)
    in_space = dependence_of(model_of(Line()).predict(cases)).in_space
    assert in_space.matrix(np.full((2, 2), np.nan)) == close([[1, 0.98], [0.98, 1]])


def test_the_default_correlations():
    apart = np.array([[0, 1], [1, 0]])
    assert Dependence().in_time.matrix(6 * apart)[0] == close([1, 0.1 + 0.8 / np.e])
    assert Dependence().in_space.matrix(100 * apart)[0] == close([1, 0.5 / np.e])


@pytest.mark.parametrize("probability", [1e-9, 0.02, 0.3])
def test_independent_cases(probability):
    none = Decay(0, 0, 1)
    chance = Dependence(none, none).any_exceeds(weather(1), np.full(16, probability))
    assert chance == pytest.approx(1 - (1 - probability) ** 16, rel=0.02)


@pytest.mark.parametrize("count", [2, 9])
def test_cases_with_a_correlation_of_one_half(count):
    # Each is a shared normal less its own. All are negative if the shared one is the least.
    cases = cases_of(lead=np.arange(count))
    dependence = Dependence(in_time=Decay(0.5, 0, 1))
    chance = dependence.any_exceeds(cases, np.full(count, 0.5))
    assert chance == pytest.approx(1 - 1 / (count + 1), abs=0.015)
    assert chance == dependence.any_exceeds(cases, np.full(count, 0.5))


@pytest.mark.parametrize("probability", [[0, 0], [0.3, 0], [1, 0.5]])
def test_where_the_bounds_meet(probability):
    chance = Dependence().any_exceeds(cases_of(lead=[1, 2]), np.array(probability))
    assert chance == max(probability)


@pytest.mark.parametrize("axis", [{"lead": [1, 2, 3]}, {"station": list("ABC")}])
def test_beyond_the_limit_the_least_likely_count_as_independent(monkeypatch, axis):
    monkeypatch.setattr("aftercast.models.dependence._MOST_PER_AXIS", 2)
    as_one = Decay(0.9999, 0, 1)
    chance = Dependence(as_one, as_one).any_exceeds(cases_of(**axis), np.array([0.4, 0.2, 0.3]))
    assert chance == pytest.approx(1 - 0.6 * 0.8, abs=0.01)

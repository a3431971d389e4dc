"""The vetoes and the choice of the trial, on simulated data."""

import numpy as np
import pytest

from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.readers.selection import Selection
from aftercast_training.lifecycle import gate
from aftercast_training.lifecycle.trial import Trial, choose_trial
from aftercast_training.recipes.catalogue import build_recipe
from aftercast_training.simulation.weather import Simulation
from tests import faults
from tests.data import fit

#: No ensemble mean in a calm trial reaches this, in m/s.
CALM = 9


def local(cases):
    return fit(cases, "emos", pooling="local", quality_control=False)


@pytest.fixture(scope="module")
def champion(past):
    """It is 2 m/s too low everywhere, so that even a faulty challenger is better in the mean."""
    return local(past.with_observation(np.maximum(past.observation - 2, 0)))


@pytest.fixture(scope="module")
def calm_trial(future):
    recent = future.take(future.ensemble_mean < CALM)
    return Trial(recent.take(recent.init_time > recent.init_time.max() - 14 * DAY), recent)


def vetoes(trial, champion, training_cases):
    challenger = local(training_cases)
    assert trial.crps(challenger) < trial.crps(champion)
    return "; ".join(gate.vetoes(trial, champion, challenger))


def test_an_honest_challenger_meets_no_veto(calm_trial, champion, past):
    assert vetoes(calm_trial, champion, past) == ""


@pytest.mark.parametrize("factor", [0.1, 2])
def test_a_collapse_at_one_station_is_vetoed(calm_trial, champion, past, factor):
    faulty = faults.scaled(past, faults.at(past, "S003"), factor)
    assert "collapses at station S003" in vetoes(calm_trial, champion, faulty)


def test_a_trial_of_one_day_shows_it_too(future, past):
    trial = Trial(future.take(future.valid_time == future.valid_time.max()), future)
    # Low enough to lose in the mean, although one of the twelve cases is the faulty station's.
    champion = local(past.with_observation(np.maximum(past.observation - 3, 0)))
    faulty = faults.scaled(past, faults.at(past, "S003"), 3)
    assert "collapses at station S003" in vetoes(trial, champion, faulty)


@pytest.mark.parametrize("station", ["S003", None])
def test_a_collapse_in_storms_is_vetoed_on_a_calm_trial(calm_trial, champion, past, station):
    saturated = faults.changed(past, faults.at(past, station), np.minimum(past.observation, CALM))
    found = vetoes(calm_trial, champion, saturated)
    assert found.startswith("collapses in the upper tail") and (station or "more") in found


def test_a_sensor_that_is_still_saturated_excuses_nothing(champion, past, future):
    def saturated(cases):
        return cases.with_observation(np.minimum(cases.observation, CALM))

    trial = Trial(saturated(future), saturated(future))
    assert "collapses in the upper tail" in vetoes(trial, champion, saturated(past))


@pytest.mark.parametrize("days_since_repair", [0, 3])
def test_nor_does_one_that_is_stuck_for_most_of_the_trial(emos, past, future, days_since_repair):
    repaired = future.valid_time > future.valid_time.max() - days_since_repair * DAY
    recent = faults.stuck(future, faults.at(future, "S003") & ~repaired, 3)
    faulty = faults.stuck(past, faults.at(past, "S003"), 3)
    assert "stuck sensor at station S003" in vetoes(Trial(recent, recent), emos, faulty)
    assert gate.vetoes(Trial(recent, recent), emos, local(past)) == []


def test_a_challenger_that_is_too_sure_of_itself_is_vetoed(past, future):
    median = local(past).predict(past).distribution.quantile(0.5)
    too_high = local(past.with_observation(past.observation + 1.5))
    hardly_any_error = past.with_observation(median + 0.2 * (past.observation - median))
    assert "95% quantile" in vetoes(Trial(future, future), too_high, hardly_any_error)


def test_a_station_that_was_really_moved_may_be_followed(past, future, emos):
    def sheltered(cases):
        return faults.scaled(cases, faults.at(cases, "S003"), 0.6)

    trial = Trial(sheltered(future), sheltered(future))
    assert vetoes(trial, emos, sheltered(past)) == ""


def test_hundreds_of_stations_raise_no_veto_by_chance():
    simulation = Simulation(stations=300, days=110, leads=1, members=6, predictors=0, lead_step=12)
    cases = simulation.cases()
    new_from = simulation.start + 50 * DAY
    cases = cases.with_observation(cases.observation + (cases.valid_time > new_from))
    champion = local(Selection().known_at(new_from).of(cases))
    trial = choose_trial(cases, champion, build_recipe("emos"), 30)
    assert vetoes(trial, champion, Selection().known_at(trial.start).of(cases)) == ""


def test_the_trial_grows_beyond_a_spell_of_one_value(emos, past, future):
    spell_start = future.init_time[-1] - 20 * DAY
    calm = faults.stuck(future, future.init_time >= spell_start, 0)
    trial = choose_trial(Cases.concat([past, calm]), emos, build_recipe("emos"), 30)
    assert trial.start == spell_start - DAY

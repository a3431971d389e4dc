"""The calibration state, on daily means that are set by hand and on faults that are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from aftercast.cases.times import DAY
from aftercast.verification.drift import STATES, WINDOWS, calibration, judge
from aftercast.verification.scores import ScoreOptions
from aftercast.verification.station_calibration import miscalibrated_stations
from aftercast.verification.sums import Sums
from aftercast.verification.verify import tally, verify
from aftercast_training.simulation.weather import Simulation
from benchmarks.drift import Network, daily_terms, is_alarm, named, states_day_by_day
from tests.data import fit
from tests.verification.handmade import GUST, cases_of, issued

OPTIONS = ScoreOptions.for_ensemble(GUST, 3)
FAULTS = [
    (1.5, 1, "biased"),
    (-1.5, 1, "biased"),
    (0, 2, "underdispersed"),
    (0, 0.5, "overdispersed"),
]


def judged(days, pit=0.5, extremity=0.5, cases=10):
    count = np.ones(days) * cases
    terms = {"count": count, "pit_mean": count * pit, "pit_extremity": count * extremity}
    return calibration(Sums.of_cases(terms).by(range(days)))


@pytest.mark.parametrize(
    ("setting", "state"),
    [
        ({"days": 9}, "too_few"),
        ({"days": 10, "cases": 2.9}, "too_few"),
        ({"days": 10, "cases": 3}, "ok"),
        ({"days": 60, "pit": 0.58, "extremity": 0.455}, "ok"),
        ({"days": 60, "pit": 0.38, "extremity": 0.9}, "biased"),
        ({"days": 60, "pit": 0.62, "cases": 1}, "biased"),
        ({"days": 60, "extremity": 0.58}, "underdispersed"),
        ({"days": 60, "extremity": 0.42}, "overdispersed"),
        ({"days": 10, "pit": 0.8}, "biased"),
    ],
)
def test_the_state_of_steady_days(setting, state):
    assert judged(**setting)["state"] == state


def test_a_crowded_day_counts_as_a_typical_one_and_a_thin_day_as_less():
    found = judged(20, pit=np.array([0.5] * 18 + [0.9, 0.2]), cases=np.array([10] * 18 + [500, 5]))
    short, long = found["evidence"][:2]
    assert (short["window_days"], short["days"], short["cases"]) == (14, 14, 625)
    assert (long["window_days"], long["days"], long["cases"]) == (60, 20, 685)
    assert short["value"] == pytest.approx((120 * 0.5 + 10 * 0.9 + 5 * 0.2) / 135)


@pytest.mark.parametrize(("share", "state"), [(0.99, "ok"), (1.01, "biased")])
def test_a_steady_departure_raises_the_alarm_at_its_tolerance(share, state):
    tolerance = judged(14)["evidence"][0]["tolerance"]
    assert judged(14, pit=0.5 + share * tolerance)["state"] == state


def test_days_before_the_longest_window_change_nothing():
    pit = np.random.default_rng(0).uniform(size=200)
    assert judged(200, pit) == judged(WINDOWS[-1], pit[-WINDOWS[-1] :])


@pytest.mark.parametrize("days", [14, 60])
@pytest.mark.parametrize("network", [Network(10, 0.2, 0.5), Network(1, 0, 0.3)])
def test_calibrated_but_correlated_forecasts_raise_few_alarms(network, days):
    assert is_alarm(judge(daily_terms(network.errors(days, 500, seed=1)))).mean() <= 0.05


@pytest.mark.parametrize("history", [0, 60])
@pytest.mark.parametrize(("shift", "spread", "state"), FAULTS)
def test_an_alarm_comes_soon_holds_for_a_year_and_clears(shift, spread, state, history):
    errors = Network(6, 0.2, 0.3).errors(history + 365 + 30, 10, seed=1)
    fault = slice(history, history + 365)
    errors[fault] = errors[fault] * spread + shift
    states = states_day_by_day(daily_terms(errors))
    alarm = is_alarm(states[fault])
    assert alarm[13].mean() >= 0.7
    assert (alarm == np.maximum.accumulate(alarm)).all()
    assert np.mean(states[fault] == STATES.index(state)) > 0.9
    assert is_alarm(states[-1]).mean() <= 0.2


@pytest.fixture(scope="module")
def gusts():
    """EMOS forecasts for 40 stations and 160 days, and the day of each."""
    cases = Simulation(40, 365 + 160, 3, 8, 0, seed=3, lead_step=6).cases()
    day = (cases.init_time - cases.init_time.min()) // DAY - 365
    model = fit(cases.take(day < 0), "emos", pooling="local")
    return model.predict(cases.take(day >= 0)), day[day >= 0]


def shifted(forecasts, bias):
    cases = forecasts.cases
    return replace(forecasts, cases=replace(cases, observation=cases.observation + bias))


@pytest.mark.parametrize("stations", [6, 40])
def test_a_lasting_bias_in_gusts_is_an_alarm_on_every_day(gusts, stations):
    forecasts, day = gusts
    broken = shifted(forecasts, 2.0 * (day >= 60)).take(forecasts.cases.station_index < stations)
    daily = tally(broken, OPTIONS, ["day"])["day"]
    for end in range(74, 160):
        live = slice(end - WINDOWS[-1], end)
        found = calibration(Sums(daily.keys[live], daily.columns, daily.values[live]))
        assert found["state"] == "biased"


def test_one_bad_station_among_forty_is_named_and_the_whole_stays_ok(gusts, monkeypatch):
    monkeypatch.setattr("aftercast.verification.verify._BATCH", 1000)
    forecasts, day = gusts
    assert verify(forecasts, OPTIONS)["calibration"]["stations"] == []
    broken = shifted(forecasts, 2.0 * (day >= 60) * (forecasts.cases.station == "S007"))
    for end in (88, 95, 120, 160):
        found = verify(broken.take(day < end), OPTIONS)["calibration"]
        assert found["stations"] == [{"station": "S007", "state": "biased"}]
        assert found["state"] == "ok"


@pytest.mark.parametrize(("stations", "trials"), [(40, 60), (1000, 5)])
def test_a_calibrated_network_rarely_names_a_station(stations, trials):
    errors = Network(stations, 0.2, 0.3).errors(60, trials, seed=1)
    assert named(errors).any(axis=1).mean() <= 0.05


@pytest.mark.parametrize(("pit", "state"), [(0.64, "ok"), (0.75, "biased")])
def test_a_station_may_stray_further_than_a_network(pit, state):
    cases = np.full((60, 40), 10.0)
    terms = {"count": cases, "pit_mean": 0.5 * cases, "pit_extremity": 0.5 * cases}
    terms["pit_mean"][:, 0] = 10 * pit
    assert STATES[judge(terms)[0]] == "biased"
    assert STATES[judge(terms, one_network=True)[0]] == state


def test_stations_that_come_and_go_are_judged_on_their_own_days():
    day, station, _ = np.indices((60, 5, 4)).reshape(3, -1)
    errors = np.random.default_rng(0).normal(size=len(day))
    errors = errors * np.array([1, 4, 0.2, 1, 1])[station] + 3 * (station >= 3)
    cases = cases_of(errors, day=day, station=station)
    # s3 reports on every third day, and s4 for too few days. Day 30 has no cases.
    present = ((station != 3) | (day % 3 == 0)) & ((station != 4) | (day > 50)) & (day != 30)
    forecasts = issued(cases, "normal", [0, 1])
    by_day = {}
    for each in reversed(range(60)):
        sums = tally(forecasts.take(present & (day == each)), OPTIONS, ["station"])
        by_day[each] = sums["station"]
    expected = [
        {"station": "s1", "state": "underdispersed"},
        {"station": "s2", "state": "overdispersed"},
        {"station": "s3", "state": "biased"},
    ]
    assert miscalibrated_stations(by_day) == expected
    assert verify(forecasts.take(present), OPTIONS)["calibration"]["stations"] == expected
    assert miscalibrated_stations({}) == []

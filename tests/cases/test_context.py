"""Other lead times, runs, stations and members as predictors."""

from dataclasses import replace

import numpy as np
import pytest

from aftercast.cases.recent_errors import ErrorHistory, recent_predictors
from aftercast.cases.stations import Stations
from aftercast.cases.times import DAY
from aftercast_training.archive.context import with_context
from aftercast_training.simulation.weather import Simulation
from tests import faults
from tests.data import each_run, fit, mean_crps, observations_body, run_body
from tests.models.by_hand import cases_of

#: B lies 111 km from A, and C 222 km.
SITES = Stations(("A", "B", "C"), np.array([[50.0, 8, 0, 0], [51, 8, 0, 0], [52, 8, 0, 0]]))


def network(runs=3):
    """The ensemble mean is 100 run + 10 station + lead, each counted from 0."""
    run, station, lead = np.indices((runs, 3, 3)).reshape(3, -1)
    cases = cases_of(
        100 * run + 10 * station + lead,
        station=np.array(list("ABC"))[station],
        run=12 * run,
        lead=12 * (lead + 1),
        variable="other",
    )
    return cases.spelled_as(SITES)


def test_the_context_by_hand():
    cases, _ = with_context(network())
    row = np.flatnonzero(cases.ensemble_mean == 200)[0]
    found = {name: float(values[row]) for name, values in cases.predictors.items()}
    near, far = 1 / (111.2 + 20), 1 / (222.4 + 20)
    assert found == pytest.approx(
        {
            "context_lead_before_2": 0,
            "context_lead_before_1": 0,
            "context_lead_after_1": 1,
            "context_lead_after_2": 2,
            "context_run_before_1": 101 - 200,
            "context_run_before_2": 2 - 200,
            "context_nearby_mean": (10 * near + 20 * far) / (near + far),
            "context_nearby_anomaly": 0,
            "context_nearby_lowest": 10,
            "context_nearby_highest": 20,
            "context_low_member": 0,
            "context_median_member": 0,
            "context_high_member": 0,
            "context_lacking": 0,
        },
        rel=1e-3,
        abs=1e-5,
    )


def test_the_observed_context_by_hand():
    past = network(runs=1)
    history = ErrorHistory.merge([ErrorHistory.of(past.with_observation(np.arange(9.0) ** 2))])
    case = cases_of(7, run=24, lead=12, variable="other").spelled_as(SITES)
    found = recent_predictors(history, case, 1.0, network=SITES)
    # At 24 h, A observed 1 where 1 was forecast, B 16 for 11, and C 49 for 21.
    assert found["recent_last_observation"] == pytest.approx([1 - 7])
    assert found["recent_last_error"] == pytest.approx([0])
    assert 5 / 2 < found["recent_nearby_error_weeks"][0] < (5 + 28) / 2


@pytest.mark.parametrize(("offsets", "distinct"), [(0, 0), (np.arange(5), 5)])
def test_members_count_singly_only_if_they_differ_in_kind(offsets, distinct):
    members = np.random.default_rng(0).normal(size=(2000, 5)) + offsets
    _, context = with_context(cases_of(members=members, run=np.arange(2000)))
    assert context.distinct_members == distinct


@pytest.fixture(scope="module")
def jumpy():
    """Forecasts with noise of their own, which the forecasts around them average out."""
    simulation = Simulation(stations=6, days=260, leads=4, members=8, predictors=0, lead_step=12)
    cases = simulation.cases()
    noise = np.random.default_rng(0).normal(0, 2, (len(cases), 1))
    cases = replace(cases, members=np.abs(cases.members + noise), moments=None)
    start = simulation.start + 200 * DAY
    return cases.take(cases.valid_time <= start), cases.take(cases.init_time >= start)


@pytest.fixture(scope="module")
def informed(jumpy):
    return fit(
        jumpy[0], "boosting", leads="joint", pooling="global", context=True, recent_errors=True
    )


def test_context_helps_and_a_case_without_is_forecast_as_if_there_were_none(jumpy, informed):
    train, test = jumpy
    plain = fit(train, "boosting", leads="joint", pooling="global", recent_errors=False)
    assert mean_crps(informed, test) < 0.95 * mean_crps(plain, test)
    alone = test.take(slice(-1, None)).with_observation(np.array([np.nan]))
    assert informed.predict(alone).to_frame().equals(plain.predict(alone).to_frame())


def test_a_network_that_is_given_no_context_is_still_calibrated(jumpy):
    train, test = jumpy
    model = fit(train, "drn", networks=3, context=True)
    alone = test.take((test.station_index == test.init_time // DAY % 6) & (test.lead_hours == 24))
    assert model.enriched(alone).predictors["context_lacking"].all()
    low, high = model.predict(alone).distribution.quantile([[0.05, 0.95]]).T
    assert np.mean((low < alone.observation) & (alone.observation < high)) > 0.8
    assert mean_crps(model, alone) < 0.85 * mean_crps(fit(train, "raw"), alone)


@pytest.mark.parametrize("day", [0, 7, 30])
def test_nothing_after_the_start_of_a_run_changes_its_forecasts(jumpy, informed, day):
    _, test = jumpy
    start = test.init_time[0] + day * DAY
    later = test.init_time > start
    changed = replace(
        test,
        members=test.members + 3 * later[:, None],
        moments=None,
        observation=test.observation + 2 * (test.valid_time > start),
    )
    run = test.init_time == start
    before, after = (informed.predict(each).distribution.mean() for each in (test, changed))
    assert (before[run] == after[run]).all() and (before[later] != after[later]).all()


def test_a_neighbours_flag_counts_only_from_when_it_was_raised(jumpy, informed):
    _, test = jumpy
    start = test.init_time[0] + 20 * DAY
    broken = faults.stuck(test, faults.at(test, "S003", start), 0.0)
    whole = informed.predict(broken).distribution.mean()
    for init_time in start + DAY * np.arange(1, 8):
        known = faults.changed(broken, broken.valid_time > init_time, np.nan)
        run = broken.init_time == init_time
        assert whole[run] == pytest.approx(informed.predict(known).distribution.mean()[run])


def test_the_service_takes_context_from_the_request_and_the_store(
    client, add_model, jumpy, informed
):
    add_model(informed)
    runs = each_run(jumpy[1])[:5]
    expected = informed.predict(jumpy[1]).distribution.mean().reshape(-1, len(runs[0]))

    def post(cases):
        answer = client.post("/v1/products/gust/forecasts?reissue=true", json=run_body(cases))
        return [row["mean"] for row in answer.json()["forecasts"]]

    for run, means in zip(runs, expected, strict=False):
        assert post(run) == pytest.approx(means, rel=1e-6)
        client.post("/v1/products/gust/observations", json=observations_body(run))
    assert post(runs[-1].take(slice(1))) == pytest.approx(expected[4, :1], rel=1e-6)

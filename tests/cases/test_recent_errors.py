from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aftercast.cases.recent_errors import ErrorHistory, recent_predictors
from aftercast.cases.times import DAY, HOUR
from aftercast.verification.scores import ScoreOptions
from aftercast.verification.verify import verify
from tests.data import each_run, fit, mean_crps, observations_body, run_body


def drifting(cases):
    """Each station's bias wanders over some weeks."""
    bias = 2 + 2 * np.sin(cases.valid_time / (9 * DAY) + 2 * cases.station_index)
    return replace(cases, observation=(cases.observation + bias).round(1))


@pytest.fixture(scope="module")
def informed(past):
    return fit(drifting(past), "emos", pooling="local", recent_errors=True)


def test_the_predictors_against_a_plain_loop(simulated):
    cases = simulated.take(np.random.default_rng(0).random(len(simulated)) < 0.3)
    found = recent_predictors(ErrorHistory.merge([ErrorHistory.of(cases)]), cases, 1.5)
    for row in range(0, len(cases), 97):
        age = cases.init_time[row] - cases.valid_time
        known = (cases.station_index == cases.station_index[row]) & (age >= 0) & (age < 60 * DAY)
        weight, error = (
            np.exp(-age[known] / (20 * DAY)),
            (cases.observation - cases.ensemble_mean)[known],
        )
        assert found["recent_error_weeks"][row] == pytest.approx(
            weight @ error / (weight.sum() + 1)
        )
        assert found["recent_absolute_error"][row] == pytest.approx(
            (weight @ abs(error) + 3) / (weight.sum() + 2)
        )
        assert found["recent_age"][row] == min(age[known] / DAY, default=np.inf)


@given(row=st.integers(0, 1799))
def test_only_observations_known_at_the_run_can_change_a_forecast(informed, future, row):
    cases = replace(
        future, lead_seconds=future.lead_seconds - 12 * HOUR * (future.lead_hours == 12)
    )
    own = cases.station_index == cases.station_index[row]
    usable = (
        own
        & (cases.valid_time <= cases.init_time[row])
        & (cases.valid_time < cases.valid_time[row])
    )

    def mean(changed):
        return informed.predict(
            replace(cases, observation=cases.observation + 5 * changed)
        ).distribution.quantile(0.9)[row]

    assert mean(~usable) == mean(0)
    if usable.any() and cases.lead_hours[row] > 0:
        assert mean(usable) != mean(0)


def test_they_help_and_fade_away_when_observations_stop(informed, past, future):
    plain, test = fit(drifting(past), "emos", pooling="local"), drifting(future)
    assert mean_crps(informed, test) < 0.9 * mean_crps(plain, test)
    blind = informed.predict(replace(test, observation=test.observation * np.nan))
    gap = np.abs(blind.distribution.quantile(0.9) - plain.predict(test).distribution.quantile(0.9))
    by_day = gap.reshape(-1, 36).mean(axis=1)
    assert by_day[0] > by_day[5] > by_day[8] > 0 and not by_day[10:].any()
    assert (
        0.85
        < verify(replace(blind, cases=test), ScoreOptions.of(plain, coverage=0.9))["coverage"]
        < 0.95
    )


def test_the_service_agrees_with_predict(client, add_model, informed, future):
    add_model(informed)
    cases, served = drifting(future).take(slice(12 * 36)), []
    for run in each_run(cases):
        answer = client.post("/v1/products/gust/forecasts", json=run_body(run)).json()
        client.post("/v1/products/gust/observations", json=observations_body(run))
        served += [row["mean"] for row in answer["forecasts"]]
    assert served == pytest.approx(informed.predict(cases).distribution.mean(), rel=1e-9)

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aftercast.cases.recent_errors import ErrorHistory, recent_predictors
from aftercast.cases.times import DAY, HOUR
from aftercast.verification.scores import ScoreOptions
from aftercast.verification.verify import verify
from tests import faults
from tests.data import each_run, fit, mean_crps, observations_body, run_body
from tests.models.by_hand import NAN, cases_of, close


def drifting(cases):
    """Each station's bias wanders over some weeks."""
    bias = 2 + 2 * np.sin(cases.valid_time / (9 * DAY) + 2 * cases.station_index)
    return replace(cases, observation=(cases.observation + bias).round(1))


@pytest.fixture(scope="module")
def informed(past):
    return fit(drifting(past), "emos", pooling="local", recent_errors=True)


def by_definition(cases, row, typical_error):
    """One case's predictors, from the errors of all the cases."""
    error = cases.observation - cases.ensemble_mean
    age = min(cases.init_time[row], cases.valid_time[row] - 1) - cases.valid_time
    seen = (cases.station == cases.station[row]) & (age >= 0) & (age < 60 * DAY) & ~np.isnan(error)
    same_hour = (cases.valid_time - cases.valid_time[row]) % DAY == 0

    def total(values, days):
        return np.sum(np.exp(-age[seen] / (days * DAY)) * np.broadcast_to(values, len(age))[seen])

    lead = cases.lead_hours[row]
    mean = np.nan_to_num(cases.ensemble_mean[row])
    return {
        "recent_error_hours": total(error, 0.25) / (total(1, 0.25) + 0.3) * np.exp(-lead / 12),
        "recent_error_days": total(error, 2) / (total(1, 2) + 0.5) * np.exp(-lead / 96),
        "recent_error_weeks": total(error, 20) / (total(1, 20) + 1),
        "recent_error_same_hour": total(error * same_hour, 10) / (total(same_hour, 10) + 1),
        "recent_absolute_error": (total(abs(error), 20) + 2 * typical_error) / (total(1, 20) + 2),
        "recent_age": min(age[seen] / DAY, default=np.inf),
        "recent_error_in_proportion": (
            mean * total(error, 20) / (total(cases.ensemble_mean, 20) + mean + typical_error)
        ),
    }


def test_the_predictors_against_a_plain_loop():
    random = np.random.default_rng(0)
    # Two spells of 80 days, with a gap longer than the horizon between them
    runs = np.r_[0 : 80 * 24 : 12, 150 * 24 : 230 * 24 : 12]
    grid = np.array(np.meshgrid(runs, [0, 11, 12], [0, 1])).reshape(3, -1)
    run, lead, station = random.permutation(grid, axis=1)[:, :400]
    mean, observation = random.uniform(0, 20, (2, 400))
    mean[::17] = observation[::13] = NAN
    cases = cases_of(
        mean,
        variable="wind_gust",
        station=np.array(["A", "B"])[station],
        run=run,
        lead=lead,
        observation=observation,
    )
    found = recent_predictors(ErrorHistory.merge([ErrorHistory.of(cases)]), cases, 1.5)
    for row in range(len(cases)):
        own = {name: values[row] for name, values in found.items()}
        assert own == pytest.approx(by_definition(cases, row, 1.5), abs=1e-9)


def test_an_error_is_seen_from_its_valid_time_until_the_horizon():
    history = ErrorHistory.of(cases_of(10, observation=14, run=0, lead=24))
    second = 1 / HOUR
    cases = cases_of(run=24 + np.array([-second, 0, 60 * 24 - second, 60 * 24]))
    found = recent_predictors(history, cases, 1.5)
    assert found["recent_age"] == close([np.inf, 0, 60, np.inf])
    assert found["recent_error_weeks"] == close([0, 2, 4 / (1 + np.exp(3)), 0])
    assert "recent_error_in_proportion" not in found


@pytest.mark.parametrize("observation", [14, NAN])
def test_a_station_without_errors_gets_the_priors(observation):
    history = ErrorHistory.of(cases_of(10, station="B", observation=observation))
    found = recent_predictors(history, cases_of(station=["A", "C"], run=48), 1.5)
    assert found.pop("recent_age").tolist() == [np.inf] * 2
    assert found.pop("recent_absolute_error").tolist() == [1.5] * 2
    assert not np.any(list(found.values()))


def test_merging_sorts_by_time_and_keeps_the_last_word_on_each_case():
    first = cases_of(0, station="B", run=[24, 0, 12], lead=[24, 24, 12], observation=[1, 2, 3])
    second = cases_of(0, station=["A", "B"], observation=[4, 5])
    merged = ErrorHistory.merge([ErrorHistory.of(first), ErrorHistory.of(second)])
    assert merged.error.tolist() == [4, 3, 5, 1]
    assert [merged.stations.names[k] for k in merged.station_index] == list("ABBB")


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


def test_a_reporting_delay_hides_the_last_hours_before_the_run(past, future):
    model = fit(drifting(past), "emos", pooling="local", recent_errors=True, reporting_delay="12h")
    start = future.init_time[0] + 10 * DAY

    def means(changed_time):
        changed = future.observation + 3 * (future.valid_time == changed_time)
        forecasts = model.predict(future.with_observation(changed))
        return forecasts.distribution.mean()[future.init_time == start]

    assert (means(start) == means(None)).all()
    assert (means(start - 12 * HOUR) != means(None)).all()


def test_a_forecast_gains_nothing_from_a_flag_that_is_raised_after_its_run(informed, future):
    start = future.init_time[0] + 20 * DAY
    broken = faults.stuck(future, faults.at(future, "S003", start), 0.0)
    whole = informed.predict(broken).distribution.mean()
    for init_time in start + DAY * np.arange(1, 12):
        known = faults.changed(broken, broken.valid_time > init_time, np.nan)
        run = broken.init_time == init_time
        assert whole[run] == pytest.approx(informed.predict(known).distribution.mean()[run])
    never_reported = faults.changed(future, faults.at(future, "S003", start), np.nan)
    late = broken.init_time > start + 15 * DAY
    assert whole[late] == pytest.approx(informed.predict(never_reported).distribution.mean()[late])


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

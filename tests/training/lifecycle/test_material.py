"""What retraining learns from and judges on. The data is simulated."""

import pytest

from aftercast.cases.table import Cases, Observations
from aftercast.cases.times import DAY, iso
from aftercast.store import issuing, observations, registry
from aftercast_training.lifecycle.trial import Trial
from tests import faults
from tests.data import each_run, fit

pytestmark = pytest.mark.parametrize("database", ["sqlite"], indirect=True)
LOCAL = "--method emos --set pooling=local"


@pytest.mark.parametrize("arrives_in", ["store", "archive", "both"])
def test_a_stuck_sensor_stays_out_of_training_and_trial(product, decide, past, risen, arrives_in):
    receive = product(LOCAL)
    is_stuck = faults.at(risen, "S003", risen.init_time[-1] - 28 * DAY)
    faulty = faults.stuck(risen, is_stuck, 0)
    if arrives_in != "archive":
        receive(faulty)
    if arrives_in != "store":
        Cases.concat([past, faulty]).to_frame().write_parquet("archive.parquet")
    decision = decide()
    assert (decision["outcome"], decision["flagged_cases"]) == ("promoted", is_stuck.sum())
    assert decision["training_cases"] == len(past) + len(risen) - is_stuck.sum()
    assert decision["trial_cases"] == 14 * 11 * 3  # Days, sound stations and lead times


@pytest.mark.parametrize("checks", ["", "--no-quality-control"])
def test_rejected_observations_stay_out_however_old(product, decide, cli, past, risen, checks):
    product(f"{LOCAL} {checks}")(risen)
    start = past.init_time[0] + 100 * DAY
    cli("flags reject gust S005 --start", iso(start))
    rejected = faults.at(past, "S005", start).sum() + faults.at(risen, "S005").sum()
    decision = decide()
    assert decision["flagged_cases"] == rejected
    assert decision["training_cases"] == len(past) + len(risen) - rejected
    assert decision["trial_cases"] == 14 * 11 * 3


def test_accepted_observations_come_back(product, decide, cli, risen):
    start = risen.init_time[-1] - 28 * DAY
    product(LOCAL)(faults.stuck(risen, faults.at(risen, "S003", start), 0))
    cli("flags accept gust S003 --start", iso(start))
    decision = decide()
    assert (decision["flagged_cases"], decision["trial_cases"]) == (0, 14 * 12 * 3)


@pytest.mark.parametrize(
    ("checks", "outcome"), [("", "no_new_data"), ("--no-quality-control", "too_few_new_cases")]
)
def test_a_feed_of_one_value_makes_no_model(product, decide, future, checks, outcome):
    receive = product(f"--method emos --set window=rolling:20 {checks}")
    receive(faults.stuck(future, faults.at(future), 0))
    decision = decide()
    assert (decision["outcome"], decision["active_version"]) == (outcome, 1)


def test_an_archive_of_one_value_makes_none_either(product, decide, past, future):
    product(f"{LOCAL} --no-quality-control")
    cases = Cases.concat([past, future])
    before_trial = cases.valid_time <= future.init_time[-1] - 13 * DAY
    faults.stuck(cases, before_trial, 0).to_frame().write_parquet("archive.parquet")
    decision = decide(code=1)
    assert "no information" in decision["reason"] and decision["active_version"] == 1


def test_the_winner_has_the_delay_of_the_feed(product, decide, database, risen):
    product(f"{LOCAL} --set recent_errors=true")
    version, champion = registry.load(database, "gust")
    with database.writing() as connection:
        for run in each_run(risen):
            issuing.issue(connection, "gust", champion.issue(run, version=version))
            # A day's reports, of 12 and 24 UTC, come only after the run of a day later.
            day_end = run.init_time[0] - DAY
            late = risen.take((risen.valid_time > day_end - DAY) & (risen.valid_time <= day_end))
            if len(late):
                observations.record(connection, "gust", Observations.of(late))
    assert decide()["outcome"] == "promoted"
    assert champion.manifest.reporting_delay_hours == 0
    assert registry.load(database, "gust")[1].manifest.reporting_delay_hours == 37


def test_the_champion_sees_no_observation_before_it_has_arrived(database, past, future):
    champion = fit(past, "emos", pooling="local", recent_errors=True)
    last_run = each_run(future)[-1]
    of_last_day = future.valid_time > last_run.init_time[0] - DAY
    altered = faults.scaled(future, of_last_day, 2)

    def change(delay):
        before, after = (Trial(last_run, each, delay).crps(champion) for each in (future, altered))
        return abs(after - before)

    assert change(0) > 0.01 and change(DAY) == 0

"""The course of a retraining job, on simulated data."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from aftercast.cases.times import DAY, iso
from aftercast.errors import InputError
from aftercast.store import registry
from aftercast_training.lifecycle.retraining import retrain
from aftercast_training.pipeline.train import train
from tests import faults
from tests.data import each_run
from tests.servers import wait_for

STUCK_JOB = """
import time
from aftercast.store.database import Database
from aftercast_training.lifecycle.retraining import retrain
retrain(Database.open(), "gust", fit=lambda *_: (print("fitting", flush=True), time.sleep(100)))
"""
UNCHECKED_LOCAL = "--method emos --set window=rolling:40 --set pooling=local --no-quality-control"
on_sqlite = pytest.mark.parametrize("database", ["sqlite"], indirect=True)


def active(database):
    return registry.load(database, "gust")[1].manifest


def test_a_better_challenger_is_promoted_with_all_cases(receive, decide, cli, database, risen):
    assert decide()["outcome"] == "no_new_data"
    receive(risen)
    decision = decide()
    assert (decision["outcome"], decision["active_version"]) == ("promoted", 2)
    assert decision["challenger_crps"] < 0.8 * decision["champion_crps"]
    assert decision["trial_from"] == iso(risen.init_time[-1] - 9 * DAY)
    assert decision["refitted"] and decision["flagged_cases"] == 0
    assert active(database).last_valid_time == iso(risen.valid_time.max())
    assert decide()["outcome"] == "no_new_data"
    recorded = json.loads(cli("models decisions gust --json").out)["decisions"]
    assert recorded[1]["challenger_crps"] == decision["challenger_crps"]


@on_sqlite
def test_a_challenger_that_learnt_from_a_broken_sensor_is_not(receive, decide, future):
    """The fault is too mild for a flag, and mended when the trial starts."""
    broken = future.valid_time <= future.init_time[-1] - 9 * DAY
    receive(faults.scaled(future, broken, 1.25))
    decision = decide()
    assert (decision["outcome"], decision["active_version"]) == ("kept", 1)
    assert decision["flagged_cases"] == 0 and "is worse" in decision["reason"]
    assert decide()["outcome"] == "no_new_data"


@on_sqlite
@pytest.mark.parametrize(("value", "days"), [(0, 28), (0, 38), (3, 28), (3, 50)])
def test_a_challenger_that_collapses_at_one_station_is_not(product, decide, risen, value, days):
    """The sensor is still stuck in the trial, which so rewards the collapse."""
    receive = product(UNCHECKED_LOCAL)
    receive(faults.stuck(risen, faults.at(risen, "S003", risen.init_time[-1] - days * DAY), value))
    decision = decide()
    assert decision["challenger_crps"] < decision["champion_crps"]
    assert (decision["outcome"], decision["active_version"]) == ("kept", 1)
    assert "S003" in decision["reason"] and decision["vetoes"]


@on_sqlite
def test_one_that_leaves_a_dead_station_to_the_fallback_is(product, decide, database, risen):
    receive = product(UNCHECKED_LOCAL)
    dead = faults.at(risen, "S003")
    receive(faults.stuck(risen, dead, 0))
    assert decide()["outcome"] == "promoted"
    forecasts = registry.load(database, "gust")[1].predict(risen.take(dead))
    assert set(forecasts.source) == {"fallback"}


@on_sqlite
def test_a_refit_that_learnt_a_fault_of_the_trial_gives_way(product, decide, database, risen):
    receive = product(
        "--method emos --set window=rolling:20 --set pooling=local --no-quality-control"
    )
    trial_start = risen.init_time[-1] - 4 * DAY
    receive(faults.scaled(risen, faults.at(risen, "S003", trial_start + 1), 4))
    decision = decide()
    assert (decision["outcome"], decision["refitted"]) == ("promoted", False)
    assert "S003" in decision["reason"]
    assert active(database).last_valid_time == decision["trial_from"] == iso(trial_start)


@on_sqlite
def test_a_refit_that_fails_leaves_the_tested_winner(receive, database, risen):
    def fit(source, recipe):
        if source.known_at is None:
            raise InputError("the disk is gone")
        return train(source, recipe)

    receive(risen)
    decision = retrain(database, "gust", fit)
    assert (decision["active_version"], decision["refitted"]) == (2, False)
    assert "the disk is gone" in decision["reason"]


@on_sqlite
@pytest.mark.long
def test_a_small_product_is_decided_by_nightly_jobs(product, database, past, risen):
    def one_a_day(cases):
        return cases.take((cases.station == "S001") & (cases.lead_hours == 12))

    receive = product("--method emos", one_a_day(past))
    decisions = []
    for run in each_run(one_a_day(risen))[:36]:
        receive(run)
        decisions.append(retrain(database, "gust", train))
    outcomes = [each["outcome"] for each in decisions]
    assert outcomes[:30] == ["too_few_new_cases"] * 30
    assert decisions[30]["trial_cases"] == 30
    assert outcomes.count("promoted") == 1 and outcomes[-1] == "too_few_new_cases"


@on_sqlite
def test_one_new_run_or_a_missing_archive_leaves_the_champion(receive, decide, future):
    receive(each_run(future)[0])
    assert decide()["outcome"] == "too_few_new_cases"
    Path("archive.parquet").unlink()
    decision = decide(code=66)
    assert (decision["outcome"], decision["active_version"]) == ("archive_missing", 1)
    assert "archive.parquet" in decision["reason"]


@on_sqlite
def test_messages_name_no_option_that_retrain_lacks(receive, cli, past, risen):
    def options(text):
        return set(re.findall(r"--[a-z-]+", text))

    frame = past.to_frame()
    conflicting = frame.tail(1).with_columns(pl.col("member_01") + 1)
    pl.concat([frame, conflicting]).write_parquet("archive.parquet")
    assert "--keep-last" in options(cli("train gust archive.parquet", code=1).err)
    error = cli("retrain", code=66).err
    assert not options(error) and "keep-last" in error and "aftercast train" in error


@on_sqlite
def test_warnings_name_none_either_and_come_once(receive, cli, caplog, risen):
    receive(faults.changed(risen, faults.at_random(risen, 0.03), 77.7))
    caplog.clear()
    cli("retrain")
    assert "train's option missing" in caplog.text and "--" not in caplog.text
    assert len(set(caplog.messages)) == len(caplog.messages)


def test_a_second_job_waits_its_turn_and_a_killed_one_leaves_nothing(
    receive, decide, database, risen
):
    receive(risen)
    with subprocess.Popen(
        [sys.executable, "-c", STUCK_JOB], stdout=subprocess.PIPE, text=True
    ) as job:
        try:
            assert job.stdout.readline() == "fitting\n"
            assert decide(code=75)["outcome"] == "busy"
        finally:
            job.kill()
    assert registry.load(database, "gust")[0] == 1
    assert wait_for(lambda: retrain(database, "gust", train).get("active_version")) == 2


def test_a_promotion_by_hand_meanwhile_stands(receive, database, add_model, emos, risen):
    receive(risen)
    decision = retrain(database, "gust", fit=lambda *given: add_model(emos) and train(*given))
    assert (decision["outcome"], decision["active_version"]) == ("superseded", 2)


@on_sqlite
def test_a_pin_during_the_refit_stands(receive, cli, database, risen):
    def fit(source, recipe):
        if source.known_at is None:
            cli("models pin gust")
        return train(source, recipe)

    receive(risen)
    decision = retrain(database, "gust", fit)
    assert (decision["outcome"], decision["active_version"]) == ("pinned", 1)


@on_sqlite
def test_a_rollback_holds_until_it_is_lifted(receive, decide, cli, risen):
    is_early = risen.init_time < np.median(risen.init_time)
    receive(risen.take(is_early))
    assert "promoted" in cli("retrain --leads-at-once 1").out
    cli("models rollback gust")
    cli("models unpin gust")
    assert decide()["outcome"] == "no_new_data"  # The same cases are not judged again.

    cli("models promote gust 2")
    cli("models rollback gust")
    receive(risen.take(~is_early))
    decision = decide()
    assert (decision["outcome"], decision["active_version"]) == ("pinned", 1)
    assert "aftercast models unpin gust" in decision["reason"]
    cli("models unpin gust")
    assert decide()["active_version"] == 3

import json
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from aftercast.cases.times import DAY, iso
from aftercast.store import registry
from aftercast_training.lifecycle.retraining import retrain
from aftercast_training.pipeline.train import train
from tests.data import each_run, store_runs
from tests.servers import wait_for

STUCK_JOB = """
import time
from aftercast.store.database import Database
from aftercast_training.lifecycle.retraining import retrain
retrain(Database.open(), "gust", fit=lambda *_: (print("fitting", flush=True), time.sleep(100)))
"""


@pytest.fixture
def receive(database, cli, past):
    past.to_frame().write_parquet("archive.parquet")
    options = "--method emos --set window=rolling:40 --set pooling=global"
    cli(f"train gust archive.parquet --variable wind_gust {options}")
    return partial(store_runs, database, "gust")


def decide(cli, code=0):
    return json.loads(cli("retrain --json", code=code).out)["decisions"][0]


def test_a_better_challenger_is_promoted_and_the_window_rolls(receive, cli, database, future):
    assert decide(cli)["outcome"] == "no_new_data"
    receive(replace(future, observation=future.observation + 4))
    decision = decide(cli)
    assert (decision["outcome"], decision["active_version"]) == ("promoted", 2)
    assert decision["challenger_crps"] < 0.7 * decision["champion_crps"]
    about = registry.load(database, "gust")[1].manifest
    assert about.last_valid_time == decision["trial_from"] == iso(future.init_time[-1] - 9 * DAY)
    assert decide(cli)["outcome"] == "no_new_data"
    recorded = json.loads(cli("models decisions gust --json").out)["decisions"]
    assert recorded[1]["challenger_crps"] == decision["challenger_crps"]


def test_a_challenger_that_learnt_from_a_broken_sensor_is_not(receive, cli, future):
    broken = future.valid_time <= future.init_time[-1] - 9 * DAY
    receive(
        replace(future, observation=np.where(broken, 2 * future.observation, future.observation))
    )
    decision = decide(cli)
    assert (decision["outcome"], decision["active_version"]) == ("kept", 1)


def test_one_new_run_or_a_missing_archive_leaves_the_champion(receive, cli, future):
    receive(each_run(future)[0])
    assert decide(cli)["outcome"] == "too_few_new_cases"
    Path("archive.parquet").unlink()
    decision = decide(cli, code=66)
    assert (decision["outcome"], decision["active_version"]) == ("archive_missing", 1)
    assert "archive.parquet" in decision["reason"]


def test_a_second_job_waits_its_turn_and_a_killed_one_leaves_nothing(
    receive, cli, database, future
):
    receive(replace(future, observation=future.observation + 4))
    with subprocess.Popen(
        [sys.executable, "-c", STUCK_JOB], stdout=subprocess.PIPE, text=True
    ) as job:
        try:
            assert job.stdout.readline() == "fitting\n"
            assert decide(cli, code=75)["outcome"] == "busy"
        finally:
            job.kill()
    assert registry.load(database, "gust")[0] == 1
    assert wait_for(lambda: retrain(database, "gust", train).get("active_version")) == 2


def test_a_promotion_by_hand_meanwhile_stands(receive, database, add_model, emos, future):
    receive(replace(future, observation=future.observation + 4))
    decision = retrain(database, "gust", fit=lambda *given: add_model(emos) and train(*given))
    assert (decision["outcome"], decision["active_version"]) == ("superseded", 2)


def test_a_challenger_that_was_rolled_back_is_not_promoted_again(receive, cli, future):
    receive(replace(future, observation=future.observation + 4))
    assert "promoted" in cli("retrain --leads-at-once 1").out
    cli("models rollback gust")
    assert decide(cli)["outcome"] == "no_new_data"

import json
from functools import partial

import pytest

from tests.data import store_runs

ROLLING = "--method emos --set window=rolling:40 --set pooling=global"


@pytest.fixture
def product(database, cli, past):
    """Trains `gust` on a simulated archive, and gives the function that stores later runs."""

    def train(options=ROLLING, archive=past):
        archive.to_frame().write_parquet("archive.parquet")
        cli(f"train gust archive.parquet --variable wind_gust {options}")
        return partial(store_runs, database, "gust")

    return train


@pytest.fixture
def receive(product):
    return product()


@pytest.fixture
def decide(cli):
    return lambda code=0: json.loads(cli("retrain --json", code=code).out)["decisions"][0]


@pytest.fixture
def risen(future):
    """Later cases that give a challenger something to gain, and the checks nothing to flag."""
    return future.with_observation(future.observation + 1.5)

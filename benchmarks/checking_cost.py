"""What the checks add to the full-size EMOS job, and to posting observations. All is simulated."""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from fastapi.testclient import TestClient

from aftercast.cases.table import Cases, Observations
from aftercast.service.app import create_app
from aftercast.service.warming import Warmer
from aftercast.store import audits, issuing, observations, pairing, registry
from aftercast.store.database import Database
from aftercast_training import fit
from aftercast_training.simulation.weather import Simulation
from benchmarks.commands import train
from benchmarks.harness import seconds, table
from tests.data import each_run, observations_body
from tests.servers import Postgres

_STATIONS, _LEADS, _MEMBERS = 175, 22, 20
_ARCHIVE_DAYS = 2191
_TRAININGS = 2
#: The posts are timed once the store holds all the days that an audit reads at least.
_STORED_DAYS = 60
_TIMED_DAYS = 15
#: A piece of work, and its seconds without the checks and with them
Row = tuple[str, float, float]


def _training() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["AFTERCAST_DATABASE_URL"] = f"sqlite:///{folder}/store.sqlite"
        archive = Path(folder) / "archive.parquet"
        Simulation(_STATIONS, _ARCHIVE_DAYS, _LEADS, _MEMBERS, 0).write(archive)
        both = "--recipe schulz-lerch/emos --no-quality-control", "--recipe schulz-lerch/emos"
        times = [
            [train("emos", archive, each).cpu_seconds for each in both] for _ in range(_TRAININGS)
        ]
    without, checked = np.median(times, axis=0).tolist()
    yield "Local seasonal EMOS, 8.4 million cases, in CPU time", without, checked


@contextmanager
def _without_checks() -> Iterator[None]:
    """The service has no such switch."""

    def all_matched(*given: Observations) -> tuple[object, object]:
        return np.ones(len(given[-1]), bool), np.empty(0, np.int64)

    with patch.object(pairing, "matched", all_matched), patch.object(audits, "refresh"):
        yield


def _store(database: Database, product: str, runs: list[Cases], observed: list[Cases]) -> None:
    version, model = registry.load(database, product)
    with database.writing() as connection:
        for run in runs:
            issuing.issue(connection, product, model.issue(run, version=version))
        for run in observed:
            observations.record(connection, product, Observations.of(run))


def _post_and_score(client: TestClient, product: str, run: Cases) -> tuple[float, float]:
    """The seconds to post a run's observations, and then to bring flags and scores up to date."""
    url = f"/v1/products/{product}"
    body = json.dumps(observations_body(run))
    once = partial(seconds, repeats=1, warm_up=False)
    return (
        once(lambda: client.post(f"{url}/observations", content=body).raise_for_status()),
        once(lambda: client.get(f"{url}/verification").raise_for_status()),
    )


def _posting() -> Iterator[Row]:
    cases = Simulation(_STATIONS, _STORED_DAYS + _TIMED_DAYS, _LEADS, _MEMBERS, 0).cases()
    runs = each_run(cases)
    model = fit(cases, "emos")
    with ExitStack() as stack:
        postgres = stack.enter_context(closing(Postgres()))
        os.environ["AFTERCAST_DATABASE_URL"] = postgres.new_database()
        database = stack.enter_context(closing(Database.open()))
        for product in ("unchecked", "checked"):
            with database.writing() as connection:
                registry.add(connection, product, model, promote=True)
            _store(database, product, runs[:_STORED_DAYS], runs[:_STORED_DAYS])
        # What it does in the background is timed on its own.
        stack.enter_context(patch.object(Warmer, "schedule"))
        client = stack.enter_context(TestClient(create_app()))
        unchecked, checked = [], []
        for run in runs[_STORED_DAYS:]:
            for product in ("unchecked", "checked"):
                _store(database, product, [run], [])
            with _without_checks():
                unchecked.append(_post_and_score(client, "unchecked", run))
            checked.append(_post_and_score(client, "checked", run))
    works = "Posting a day's 3,850 observations", "Flags and scores after it, in the background"
    yield from zip(works, np.median(unchecked, axis=0), np.median(checked, axis=0), strict=True)


def main() -> None:
    table(
        "The time that the checks take",
        ("Work", "Without (s)", "With (s)", "Ratio"),
        (
            (work, f"{without:.3g}", f"{checked:.3g}", f"{checked / without:.2f}")
            for rows in (_posting, _training)
            for work, without, checked in rows()
        ),
    )

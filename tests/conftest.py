import os
import sys
from collections import namedtuple
from contextlib import closing

import pytest
from fastapi.testclient import TestClient
from hypothesis import settings

from aftercast.cases.times import DAY, iso
from aftercast.cli import main
from aftercast.service.app import create_app
from aftercast.store import registry
from aftercast.store.database import Database
from aftercast_training.simulation.weather import Simulation
from tests import servers
from tests.data import fit

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ["AFTERCAST_THREADS"] = "1"  # Threads that wait for each other starve both processes.

SIMULATION = Simulation(stations=12, days=330, leads=3, members=8, predictors=5, lead_step=12)
Outcome = namedtuple("Outcome", "code out err")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def own_store(tmp_path, monkeypatch):
    """No test can reach a store that the developer has configured."""
    for name in [name for name in os.environ if name.startswith("AFTERCAST_")]:
        if name not in ("AFTERCAST_SHARED", "AFTERCAST_THREADS"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("AFTERCAST_HOME", str(tmp_path / "home"))


@pytest.fixture(scope="session")
def postgres():
    with closing(servers.Postgres()) as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, own_store, monkeypatch):
    if request.param == "postgresql":
        monkeypatch.setenv(
            "AFTERCAST_DATABASE_URL", request.getfixturevalue("postgres").new_database()
        )
    with closing(Database.open()) as opened:
        yield opened


@pytest.fixture(scope="session")
def simulated():
    return SIMULATION.cases()


@pytest.fixture(scope="session")
def past(simulated):
    return simulated.take(simulated.valid_time <= SIMULATION.start + 280 * DAY)


@pytest.fixture(scope="session")
def future(simulated):
    return simulated.take(simulated.init_time >= SIMULATION.start + 280 * DAY)


@pytest.fixture(scope="session")
def emos(past):
    return fit(past, "emos", pooling="local")


@pytest.fixture(scope="session")
def drn(past):
    return fit(past, "drn", epochs=12)


@pytest.fixture
def add_model(database):
    def add(model, name="gust", promote=True):
        with database.writing() as connection:
            return registry.add(connection, name, model, promote=promote)

    return add


@pytest.fixture
def client(add_model, emos):
    """The service on each kind of database, with the product `gust`."""
    add_model(emos)
    with TestClient(create_app()) as opened:
        yield opened


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs a command in `tmp_path`, and by default expects it to succeed.

    `words` is split at spaces, and further arguments are passed whole.
    """
    monkeypatch.chdir(tmp_path)

    def run(words, *arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["aftercast", *words.split(), *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        outcome = Outcome(stop.value.code or 0, *capsys.readouterr())
        assert outcome.code == code, outcome.err
        return outcome

    return run


@pytest.fixture
def compare(cli, simulated, future):
    """The start of a command that trains on `past` and tests on `future`."""
    simulated.to_frame().write_parquet("all.parquet")
    return f"compare all.parquet --variable wind_gust --test-from {iso(future.init_time[0])}"

"""Records what a release promises: `python -m tests.release.record`.

It adds to `surface.txt`, and makes this version's store fixture if there is none. It never takes
anything away.
"""

import gzip
import json
import os
import tempfile
from contextlib import closing
from pathlib import Path

from fastapi.testclient import TestClient

import aftercast
import aftercast_training
from aftercast.service.app import create_app
from aftercast.store import registry, upkeep
from aftercast.store.database import Database
from aftercast_training.recipes.catalogue import METHODS
from aftercast_training.simulation.weather import Simulation
from tests.data import each_run, observations_body, run_body
from tests.release.surface import surface

HERE = Path(__file__).parent


def make_fixture(folder):
    """A store with a small model of each method, from simulated data, and what it answered."""
    cases = Simulation(stations=2, days=131, leads=2, members=4, predictors=2, lead_step=12).cases()
    *_, stored, new = each_run(cases)
    small = {"networks": 2, "hidden": [4], "epochs": 3}
    options = {
        "forest": {"trees": 3},
        "drn": small,
        "bqn": small,
        "hen": small,
        "idr": {"order": "stochastic"},
        "auto": {"time_budget": 0.001},
    }
    expected = {"run": run_body(new), "products": {}}
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["AFTERCAST_DATABASE_URL"] = f"sqlite:///{scratch}/store.sqlite"
        with closing(Database.open()) as database, TestClient(create_app()) as client:
            for method in METHODS:
                model = aftercast_training.fit(
                    cases.take(slice(-8)), method, **options.get(method, {})
                )
                with database.writing() as connection:
                    registry.add(connection, method, model, promote=True)
                issued = client.post(
                    f"/v1/products/{method}/forecasts", json=run_body(stored)
                ).json()
                client.post(f"/v1/products/{method}/observations", json=observations_body(stored))
                crps = client.get(f"/v1/products/{method}/verification").json()["crps"]
                expected["products"][method] = {"issued": issued["forecasts"], "crps": crps}
            upkeep.backup(database, Path(scratch) / "copy.sqlite")
            for method, own in expected["products"].items():
                own["new"] = client.post(
                    f"/v1/products/{method}/forecasts", json=expected["run"]
                ).json()["forecasts"]
        folder.mkdir(parents=True)
        (folder / "store.sqlite.gz").write_bytes(
            gzip.compress((Path(scratch) / "copy.sqlite").read_bytes(), mtime=0)
        )
    (folder / "expected.json").write_text(json.dumps(expected))


if __name__ == "__main__":
    promised = HERE / "surface.txt"
    earlier = set(promised.read_text().splitlines()) if promised.exists() else set()
    promised.write_text("".join(f"{line}\n" for line in sorted(earlier | surface())))
    if not (HERE / "stores" / aftercast.__version__).exists():
        make_fixture(HERE / "stores" / aftercast.__version__)

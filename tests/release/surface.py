"""Records what a release promises: `python -m tests.release.record`.

It adds to `surface.txt`, and makes this version's store fixture if there is none. It never takes
anything away.
"""

import gzip
import inspect
import json
import os
import tempfile
from contextlib import closing
from pathlib import Path

import typer
from fastapi.testclient import TestClient

import aftercast
import aftercast_training
from aftercast.cli import build
from aftercast.service.app import create_app
from aftercast.settings import Settings
from aftercast.store import registry, upkeep
from aftercast.store.database import Database
from aftercast_training.recipes import METHODS, named_recipes
from aftercast_training.simulation import Simulation
from tests.data import each_run, observations_body, run_body

HERE = Path(__file__).parent
PUBLIC_MEMBERS = {
    "Cases": "station init_time valid_time lead_hours observation members "
    "ensemble_mean ensemble_sd take to_frame",
    "Forecasts": "source reason take to_frame",
    "Distribution": "cdf cdf_below exceedance quantile mean variance crps twcrps log_score take",
    "Model": "manifest predict",
}


def _commands(command, path):
    yield from (
        f"{path} {name}"
        for option in command.params
        for name in option.opts + option.secondary_opts
    )
    for name, inner in getattr(command, "commands", {}).items():
        yield f"{path} {name}"
        yield from _commands(inner, f"{path} {name}")


def _fields(schema, known, path):
    schema = known[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    for inner in [*schema.get("anyOf", ()), *filter(None, [schema.get("items")])]:
        yield from _fields(inner, known, path)
    for name, inner in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from _fields(inner, known, f"{path}.{name}")


def surface():
    """A line for each route, field, flag, setting, option, recipe and Python name."""
    lines, schema = (
        list(_commands(typer.main.get_command(build()), "aftercast")),
        create_app().openapi(),
    )
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            lines += [
                route,
                *(f"{route} ?{each['name']}" for each in operation.get("parameters", ())),
            ]
            for side, body in (
                ("body", operation.get("requestBody", {})),
                ("answer", operation["responses"].get("200", {})),
            ):
                content = body.get("content", {}).get("application/json", {}).get("schema", {})
                lines += _fields(content, schema["components"]["schemas"], f"{route} {side}")
    lines += [f"AFTERCAST_{name.upper()}" for name in Settings.model_fields]
    lines += [
        f"--method {method} --set {key}"
        for method, (kind, _) in METHODS.items()
        for key in kind.model_fields
    ]
    lines += [f"--recipe {name}" for name in named_recipes()]
    for package in (aftercast, aftercast_training):
        for name in package.__all__:
            item, full = getattr(package, name), f"{package.__name__}.{name}"
            lines += [
                full,
                *(
                    f"{full}({p})"
                    for p in (
                        inspect.signature(item).parameters if inspect.isfunction(item) else ()
                    )
                ),
            ]
            present = {*dir(item), *getattr(item, "__dataclass_fields__", ())}
            lines += [
                f"{full}.{member}"
                for member in PUBLIC_MEMBERS.get(name, "").split()
                if member in present
            ]
    return set(lines)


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

"""All that a program can rely on, as one line for each name."""

import inspect
import json
import os
import tempfile
from contextlib import chdir
from unittest.mock import patch

import typer
from fastapi.testclient import TestClient
from typer.testing import CliRunner

import aftercast
import aftercast_training
from aftercast.cli import build
from aftercast.models.manifest import Manifest
from aftercast.service.app import create_app
from aftercast.settings import Settings
from aftercast.store import tables
from aftercast_training.recipes.catalogue import METHODS, named_recipes

PUBLIC_MEMBERS = {
    "Cases": "station init_time valid_time lead_hours observation members "
    "ensemble_mean ensemble_sd take to_frame",
    "Forecasts": "cases distribution unit source reason take to_frame",
    "Distribution": "cdf cdf_below exceedance quantile mean variance crps twcrps log_score take",
    "Model": "manifest predict",
}
#: What lies under these keys depends on the data and the method
_OPEN_ENDED = ("details", "recipe", "recipes", "options", "manifest")
_TEST_FROM = "--variable wind_gust --test-from 2020-02-10"
_COMMANDS = (
    "convert later.csv --variable wind_gust",
    "predict gust later.csv",
    "scenarios gust later.csv",
    "evaluate gust later.csv --json --by lead_hours --reference gust",
    f"compare later.csv {_TEST_FROM} --methods emos --json",
    "importance gust later.csv --json",
    "retrain --json",
    "models list --json",
    "models show gust --json",
    "models decisions gust --json",
    "models coefficients gust",
    "recipes --json",
)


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


def _routes(schema):
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            yield (route := f"{method.upper()} {path}")
            yield from (f"{route} ?{each['name']}" for each in operation.get("parameters", ()))
            request, answer = operation.get("requestBody"), operation["responses"].get("200")
            for side, body in (("body", request or {}), ("answer", answer or {})):
                content = body.get("content", {}).get("application/json", {}).get("schema", {})
                yield from _fields(content, schema["components"]["schemas"], f"{route} {side}")


def _arguments(item, name):
    yield name
    if inspect.isfunction(item):
        yield from (f"{name}({p})" for p in inspect.signature(item).parameters if p != "self")


def _python_names():
    for package in (aftercast, aftercast_training):
        for name in package.__all__:
            item, full = getattr(package, name), f"{package.__name__}.{name}"
            yield from _arguments(item, full)
            for member in PUBLIC_MEMBERS.get(name, "").split():
                if member in getattr(item, "__dataclass_fields__", ()):
                    yield f"{full}.{member}"
                elif hasattr(item, member):
                    yield from _arguments(getattr(item, member), f"{full}.{member}")


def _keys(value, path):
    for each in value if isinstance(value, list) else [value]:
        for key, inner in each.items() if isinstance(each, dict) else ():
            yield f"{path}.{key}"
            if key not in _OPEN_ENDED:
                yield from _keys(inner, f"{path}.{key}")


def _run(words):
    return CliRunner().invoke(build(), words.split(), catch_exceptions=False).stdout


def _outputs():
    """The keys and columns that commands print, and the metrics, from a small simulated store."""
    size = "--stations 2 --leads 2 --members 2 --predictors 0"
    _run(f"simulate later.csv {size} --days 30")
    _run("train gust later.csv --variable wind_gust --method emos")
    _run(f"simulate later.csv {size} --days 60")
    for words in _COMMANDS:
        out, name = _run(words), "aftercast " + words.split(" gust")[0].split(" later")[0]
        name = name.removesuffix(" --json") + " prints "
        if "--json" in words:
            yield from _keys(json.loads(out), name)
        else:
            yield from (name + column for column in out.splitlines()[0].split(","))
    with TestClient(create_app()) as client:
        lines = client.get("/metrics").text.splitlines()
    names = (line.split()[2] for line in lines if line.startswith("# TYPE aftercast_"))
    yield from (f"metric {name}" for name in names if not name.endswith("_created"))


def surface():
    """Routes, flags, settings, options, recipes, outputs, SQL columns and Python names."""
    lines = {*_commands(typer.main.get_command(build()), "aftercast"), *_python_names()}
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        patch.dict(
            os.environ,
            AFTERCAST_DATABASE_URL=f"sqlite:///{folder}/store.sqlite",
            AFTERCAST_REDIS_URL="",
        ),
    ):
        lines.update(_routes(create_app().openapi()), _outputs())
    lines.update(f"AFTERCAST_{name.upper()}" for name in Settings.model_fields)
    lines.update(f"manifest.{name}" for name in Manifest.model_fields)
    lines.update(f"SQL emos_coefficients.{c.name}" for c in tables.emos_coefficients.columns)
    lines.update(f"--recipe {name}" for name in named_recipes())
    for method, (kind, _) in METHODS.items():
        lines.update(f"--method {method} --set {key}" for key in kind.model_fields)
    return lines

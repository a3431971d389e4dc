"""The real data sets, which lie outside the project, and bodies to post."""

import csv
import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from aftercast.cases.table import Observations
from aftercast.cases.times import iso
from aftercast.cases.variables import variable_named
from aftercast.readers.archive import Archive
from aftercast.readers.options import ReadOptions
from aftercast.store import issuing, observations, registry
from aftercast_training.pipeline.train import train_on
from aftercast_training.recipes.catalogue import build_recipe

SETS = {
    "cosmo_gust": ("wind_gust", "m/s"),
    "meps_gust": ("wind_gust", "m/s"),
    "meps_wind": ("wind_speed", "m/s"),
    "uwme_temperature": ("temperature", "K"),
    "magdeburg_temperature": ("temperature", "degC"),
    "hannover_temperature": ("temperature", "degC"),
    "dillingen_temperature": ("temperature", "degC"),
    "innsbruck_rain": ("precipitation", "mm"),
}
#: With those for which `peer_scores.csv` has no rows
ALL_SETS = SETS | {"norway_rain": ("precipitation", "mm"), "surfrad_ghi": ("other", "W/m2")}
BOUNDS = {"surfrad_ghi": (0.0, None)}


def shared(*parts):
    folder = Path(os.environ.get("AFTERCAST_SHARED", Path(__file__).parents[2] / "shared"))
    if not folder.is_dir():
        pytest.skip("the real data is not here; set AFTERCAST_SHARED to its folder")
    return folder.joinpath(*parts).resolve()


@cache
def real(name, part):
    folder = shared("data", name)
    stations = next(map(str, folder.glob("stations.csv")), None)
    options = ReadOptions(variable_named(*ALL_SETS[name], BOUNDS.get(name)))
    return Archive((str(next(folder.glob(f"{part}.*"))),), options, stations).read()


def peer_scores(name):
    with shared("reference", "peer_scores.csv").open() as file:
        return {
            row["peer"]: float(row["crps"]) for row in csv.DictReader(file) if row["set"] == name
        }


def fit(cases, method, **options):
    return train_on(cases, build_recipe(method, options))


def mean_crps(model, cases):
    return float(np.nanmean(model.predict(cases).distribution.crps(cases.observation)))


def _plain(values):
    return [None if np.isnan(value) else value for value in values.tolist()]


def run_body(cases, **more):
    """One run as the forecasts route takes it."""
    predictors = {name: _plain(values) for name, values in cases.predictors.items()}
    rows = [
        {"station": station, "lead_hours": lead, "members": _plain(members)}
        for station, lead, members in zip(
            cases.station, cases.lead_hours.tolist(), cases.members, strict=True
        )
    ]
    for index, row in enumerate(rows if predictors else ()):
        row["predictors"] = {name: values[index] for name, values in predictors.items()}
    return {"init_time": iso(cases.init_time[0]), "cases": rows, **more}


def observations_body(cases, **more):
    columns = zip(cases.station, cases.valid_time, _plain(cases.observation), strict=True)
    rows = [{"station": s, "valid_time": iso(time), "value": value} for s, time, value in columns]
    return {"observations": rows, **more}


def each_run(cases):
    return [cases.take(cases.init_time == time) for time in np.unique(cases.init_time)]


def store_runs(database, product, cases):
    """Store the cases as if they had been posted, with their observations."""
    version, model = registry.load(database, product)
    with database.writing() as connection:
        for run in each_run(cases):
            issuing.issue(connection, product, model.issue(run, version=version))
        observations.record(connection, product, Observations.of(cases))


def gauge(client, name, **labels):
    """A metric of the product `gust`, or None if it has no value."""
    wanted = f"aftercast_{name}", {"product": "gust", **labels}
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return next((each.value for each in samples if (each.name, each.labels) == wanted), None)

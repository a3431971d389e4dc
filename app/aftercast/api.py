"""The Python API, for a notebook: no store and no server. Fitting is `aftercast_training.fit`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from aftercast.cases.table import Cases
from aftercast.cases.variables import variable_named
from aftercast.errors import InputError
from aftercast.models import artefact
from aftercast.models.forecasts import Forecasts, listed
from aftercast.models.model import Model
from aftercast.readers import archive, files
from aftercast.readers.options import ReadOptions
from aftercast.readers.timestamps import parse_time
from aftercast.verification.scores import ScoreOptions
from aftercast.verification.verify import verify
from aftercast.writers.tables import replacing


def _require(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be aftercast.{kind.__name__}, not {type(value).__name__}")


def read_cases(
    source: object,
    *,
    variable: str,
    unit: str | None = None,
    stations: object = None,
    observations: object = None,
    columns: Mapping[str, str] | None = None,
    members: str | Sequence[str] = (),
    init_time: str | datetime | np.datetime64 | None = None,
    interpolation: Literal["nearest", "bilinear"] = "nearest",
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    keep_last: bool = False,
) -> Cases:
    """Validated cases, in `unit` or else in the variable's default unit.

    `source`, `stations` and `observations` are each a path, a list of paths, a pandas or polars
    frame, or an xarray object. The other arguments are the command line's options for files.
    """
    options = ReadOptions(
        variable_named(variable, unit),
        columns=columns or {},
        members=tuple(map(str.strip, members.split(",")) if isinstance(members, str) else members),
        init_time=None if init_time is None else parse_time(str(init_time), date_order),
        interpolation=interpolation,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        keep_last=keep_last,
    )
    if stations is not None:
        options = replace(options, stations=archive.read_stations(stations, options))
    cases = archive.read_cases(source, options)
    if observations is None:
        return cases
    return archive.with_observations(cases, archive.read_observations(observations, options))


def predict(model: Model, cases: object) -> Forecasts:
    """Forecasts for `Cases`, or for anything that `read_cases` takes, in the model's unit."""
    _require("model", model, Model)
    if not isinstance(cases, Cases):
        cases = read_cases(
            cases, variable=model.manifest.variable, unit=model.manifest.unit or None
        )
    return model.predict(cases)


def score(
    forecasts: Forecasts,
    *,
    by: str | None = None,
    thresholds: ArrayLike | None = None,
    coverage: float | None = None,
    reference: Forecasts | None = None,
) -> dict[str, Any]:
    """The object of `aftercast evaluate --json`. `reference` holds forecasts of the same cases."""
    _require("forecasts", forecasts, Forecasts)
    _require("reference", forecasts if reference is None else reference, Forecasts)
    cases, limits = (
        forecasts.cases,
        None if thresholds is None else listed(thresholds, "thresholds"),
    )
    if reference is not None and not (
        reference.cases.variable == cases.variable
        and np.array_equal(reference.cases.valid_time, cases.valid_time)
        and np.array_equal(reference.cases.station, cases.station)
    ):
        raise InputError("the reference must forecast the same cases, in the same order and unit")
    options = ScoreOptions.for_ensemble(
        cases.variable, cases.members.shape[1], thresholds=limits, coverage=coverage
    )
    return verify(forecasts, options, by, reference)


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write the file that `aftercast models import` takes."""
    _require("model", model, Model)
    with replacing(Path(path)) as scratch:
        scratch.write_bytes(artefact.dump(model))


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a file from `save_model` or `aftercast models export`."""
    with files.naming(path):
        data = Path(path).read_bytes()
    return artefact.load(data)

"""harp's SQLite files: FCTABLE of forecasts, and OBSTABLE of observations."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from aftercast.cases.times import HOUR
from aftercast.errors import InputError, listing
from aftercast.readers import fields, reports
from aftercast.readers.fields import Field
from aftercast.readers.options import ReadOptions, Table, Windows

_QUANTITIES = {"t2m": "temperature", "s10m": "wind_speed", "gmax": "wind_gust", "g10m": "wind_gust"}
_WIND_ALOFT = re.compile(r"s(\d+)m")
_RAIN = re.compile(r"pcp|accpcp(\d+)h")
_MEMBER = re.compile(r".*_(mbr\d+(_lag\w+)?|det)")
#: Our name for each column, by the names of harp's versions
_KEYS = {
    "SID": "station",
    "lat": "latitude",
    "lon": "longitude",
    "elev": "altitude",
    "model_elevation": "model_altitude",
    **dict.fromkeys(("fcdate", "fcst_dttm"), "init_time"),
    **dict.fromkeys(("validdate", "valid_dttm"), "valid_time"),
}


def _field(name: str, unit: str | None) -> tuple[Field, int]:
    """The field, and the seconds that it covers: 0 for an instant, or a sum since the start."""
    plain = name.lower()
    if rain := _RAIN.fullmatch(plain):
        return Field(name, "precipitation", "sum", unit), int(rain[1] or 0) * HOUR
    if wind := _WIND_ALOFT.fullmatch(plain):
        return Field(name, "wind_speed", unit=unit, level_type="m", level=float(wind[1])), 0
    return Field(name, _QUANTITIES.get(plain, ""), unit=unit), 0


def _frame(connection: sqlite3.Connection, table: str) -> pl.DataFrame:
    cursor = connection.execute(f"SELECT * FROM {table}")
    names = [_KEYS.get(column[0], column[0]) for column in cursor.description]
    frame = pl.DataFrame(cursor.fetchall(), names, orient="row", infer_schema_length=None)
    if absent := {"station", "valid_time"} - set(names):
        raise InputError(f"the table {table} is not harp's: it has no {listing(sorted(absent))}")
    return frame


def read(path: Path, options: ReadOptions) -> Iterator[Table]:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as file:
            names = {
                name
                for (name,) in file.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            }
            if "FC" in names:
                return _forecasts(_frame(file, "FC"), options)
            if "SYNOP" not in names:
                raise InputError(
                    f"has neither of harp's tables FC and SYNOP, but {listing(names) or 'none'}"
                )
            query = "SELECT parameter, units FROM SYNOP_params"
            units = dict(file.execute(query)) if "SYNOP_params" in names else {}
            return _observations(_frame(file, "SYNOP"), units, options)
    except (sqlite3.Error, UnicodeError) as error:
        raise InputError(f"cannot be read as SQLite: {error}") from None


def _forecasts(frame: pl.DataFrame, options: ReadOptions) -> Iterator[Table]:
    members = [name for name in frame.columns if _MEMBER.fullmatch(name)]
    if not members or not {"parameter", "units", "init_time"} <= set(frame.columns):
        raise InputError("the table FC lacks members (_mbr000, _det), parameter, units or the run")
    offers = {}
    for (name, unit), rows in frame.group_by("parameter", "units", maintain_order=True):
        field, window = _field(str(name), unit)
        offers[field] = rows, window
    choice = fields.choose(
        offers, options.variable, options.columns.get("value"), "--column value="
    )
    for field in choice.fields:
        rows, window = offers[field]
        lead = (rows["valid_time"] - rows["init_time"]).to_numpy().astype(np.int64)
        seconds = np.full(len(rows), window) if window else lead
        table = rows.select(
            *(name for name in dict.fromkeys(_KEYS.values()) if name in rows.columns),
            *(pl.col(name).alias(f"member_{place + 1}") for place, name in enumerate(members)),
        ).with_columns(
            pl.from_epoch(pl.col(name).cast(pl.Int64)) for name in ("init_time", "valid_time")
        )
        windows = Windows("sum", seconds) if field.statistic == "sum" else None
        yield Table(table, field.unit, windows=windows, is_named=True)


def _observations(
    frame: pl.DataFrame, units: dict[str, str], options: ReadOptions
) -> Iterator[Table]:
    keys = [name for name in frame.columns if name in _KEYS.values()]

    def load(name: str, window: int) -> pl.DataFrame:
        rows = frame.select(*keys, observation=name).with_columns(
            pl.col("valid_time").cast(pl.Int64)
        )
        return rows.with_columns(pl.lit(window).alias(reports.WINDOW))

    offers = {}
    for name in frame.columns:
        field, window = _field(name, units.get(name))
        if name not in keys and (window or field.statistic == "instant"):
            offers[field] = partial(load, name, window)
    return reports.tables(offers, options)

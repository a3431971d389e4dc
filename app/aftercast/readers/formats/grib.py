"""GRIB ensembles of either edition, taken to the stations one message at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import eccodes
import numpy as np
import polars as pl

from aftercast.arrays import Array
from aftercast.cases.stations import Stations
from aftercast.cases.table import time_series
from aftercast.errors import InputError, listing
from aftercast.notes import note
from aftercast.readers import grids
from aftercast.readers.layout import forecast_names
from aftercast.readers.options import ReadOptions, Table
from aftercast.readers.timestamps import parse_time

_MISSING = 1e30
#: Run, valid time and member
Key = tuple[int, int, int]


def _messages(paths: Sequence[Path]) -> Iterator[Any]:
    for path in paths:
        with path.open("rb") as file:
            while (message := eccodes.codes_grib_new_from_file(file)) is not None:
                try:
                    yield message
                finally:
                    eccodes.codes_release(message)


def _get(message: Any, key: str, default: Any = None) -> Any:
    return eccodes.codes_get(message, key) if eccodes.codes_is_defined(message, key) else default


def _stencil(message: Any, stations: Stations, options: ReadOptions) -> grids.Stencil:
    latitude, longitude = (eccodes.codes_get_array(message, k) for k in ("latitudes", "longitudes"))
    kind, bilinear = _get(message, "gridType"), options.interpolation == "bilinear"
    if kind in ("regular_ll", "regular_gg"):
        return grids.regular(latitude, longitude, stations.sites, bilinear=bilinear)
    if bilinear:
        raise InputError(f"bilinear interpolation needs a regular grid, and this one is {kind}")
    return grids.nearest(latitude, longitude, stations.sites)


def _name(message: Any) -> str:
    name = str(_get(message, "shortName")).lower()
    name = f"parameter_{_get(message, 'paramId')}" if name == "unknown" else name
    near_ground = _get(message, "typeOfLevel") in ("surface", "meanSea", "entireAtmosphere")
    level = _get(message, "level", 0)
    return name if near_ground or level in (0, 2, 10) else f"{name}_{level}"


def _key(message: Any) -> Key:
    init, valid = (
        parse_time(f"{_get(message, f'{kind}Date')}{_get(message, f'{kind}Time'):04d}")
        for kind in ("data", "validity")
    )
    return init, valid, int(_get(message, "number") or _get(message, "perturbationNumber") or 0)


def _fields(
    paths: Sequence[Path], stations: Stations, options: ReadOptions
) -> tuple[dict[str, dict[Key, Array]], dict[str, str], Array]:
    """Each variable's station values by key, its unit, and which stations every grid holds."""
    fields: dict[str, dict[Key, Array]] = {}
    units, stencils = {}, {}
    for message in _messages(paths):
        if _get(message, "dataType") in ("em", "es"):  # A mean or spread is no member.
            continue
        grid, name, key = _get(message, "md5GridSection"), _name(message), _key(message)
        if grid not in stencils:
            stencils[grid] = _stencil(message, stations, options)
        eccodes.codes_set(message, "missingValue", _MISSING)
        field = eccodes.codes_get_values(message)
        values = stencils[grid].apply(np.where(field >= _MISSING, np.nan, field))
        if not np.array_equal(
            fields.setdefault(name, {}).setdefault(key, values), values, equal_nan=True
        ):
            raise InputError(
                f"two messages give conflicting values of {name} for one run, step and member"
            )
        units[name] = _get(message, "units")
        if _get(message, "stepType") == "accum" and _get(message, "startStep") == 0:
            note(f"{name} is accumulated from the start of the run, and is read as it is")
    if not fields:
        raise InputError("there is no ensemble member in it")
    return fields, units, np.logical_and.reduce([each.inside for each in stencils.values()])


def read(paths: Sequence[Path], options: ReadOptions) -> Iterator[Table]:
    """One table for all files, since members, steps and variables may be spread over them."""
    known = options.stations
    placed = np.flatnonzero(np.isfinite(known.sites[:, :2].sum(axis=1))) if known else ()
    if known is None or len(placed) == 0:
        raise InputError("a grid needs the stations' coordinates; give them with --stations")
    stations = Stations(tuple(known.names[k] for k in placed), known.sites[placed])
    try:
        fields, units, inside = _fields(paths, stations, options)
    except eccodes.CodesInternalError as error:
        raise InputError(f"cannot be read as GRIB: {error}") from None
    names = np.array(stations.names, object)
    if not inside.any():
        raise InputError(f"every station lies outside the grid: {listing(names)}")
    if not inside.all():
        note(f"left out {np.sum(~inside)} station(s) outside the grid: {listing(names[~inside])}")
    if "10si" not in fields and {"10u", "10v"} <= fields.keys():
        east, north = fields["10u"], fields["10v"]
        fields["10si"], units["10si"] = (
            {k: np.hypot(east[k], north[k]) for k in east.keys() & north.keys()},
            "m/s",
        )
    own = next((name for name in forecast_names(options) if name in fields), None)
    if own is None and not (len(fields) == 1 and options.variable.name == "other"):
        raise InputError(
            f"found no {options.variable.name} among {listing(fields)}; name it with --column "
            "value=NAME"
        )
    own = own or next(iter(fields))

    keys, gap = sorted(fields[own]), np.full(len(names), np.nan)
    init, valid, member = np.repeat(np.array(keys), inside.sum(), axis=0).T
    columns = {
        "station": pl.Series(np.tile(names[inside], len(keys)).tolist(), dtype=pl.String),
        "init_time": time_series(init),
        "valid_time": time_series(valid),
        "member": member,
    }
    for name, values in fields.items():
        columns["value" if name == own else name] = np.concatenate(
            [values.get(k, gap)[inside] for k in keys]
        )
    yield Table(pl.DataFrame(columns), units[own])

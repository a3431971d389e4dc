"""HARMONIE's text files for verification: `vobs` of observations, and `vfld` of one member."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.stations import Stations
from aftercast.cases.times import HOUR
from aftercast.errors import InputError
from aftercast.readers import packing
from aftercast.readers.fields import Field
from aftercast.readers.formats.delimited import as_utf8
from aftercast.readers.options import ReadOptions, Table
from aftercast.readers.reports import Collector, Report
from aftercast.readers.sampling import Holdings, Sampler, Slices
from aftercast.readers.timestamps import parse_time

#: The counts of stations and soundings, the version, the count of variables, and the first of them
_START = re.compile(rb"\s*\d+ +\d+ +[45]\s+\d+\s+[A-Za-z]\w* +\d+\s")
_VOBS_NAME = re.compile(r"vobs.*?(\d{10})\D*", re.I)
_VFLD_NAME = re.compile(r"vfld.*?(?:mbr(\d{3}))?((?:19|20)\d{8})(\d{2,3})(\d\d)?\D*", re.I)
_MISSING = -99
#: The hours of a bare `PE` among observations
_USUAL_RAIN_HOURS = 12
_QUANTITIES = {
    "TT": ("temperature", "K"),
    "FF": ("wind_speed", "m/s"),
    "GX": ("wind_gust", "m/s"),
    "FI": ("orography", "m"),
    **dict.fromkeys(("TD", "TX", "TN"), ("", "K")),
    **dict.fromkeys(("GG", "GM", "WX"), ("", "m/s")),
}
_RAIN = re.compile(r"PE\d*")


class _Content(NamedTuple):
    #: Each variable's name, and the hours that it is summed over
    variables: list[tuple[str, int]]
    stations: list[str]
    #: (stations, 2 or 3) and (stations, variables)
    sites: Array
    values: Array


def _parse(text: str, site_columns: int) -> _Content:
    """The surface rows. Soundings follow them, and are not read."""
    lines = [
        (number, line.split()) for number, line in enumerate(text.splitlines(), 1) if line.strip()
    ]
    number = 1
    try:
        station_count, variable_count = int(lines[0][1][0]), int(lines[1][1][0])
        variables = [(name, int(hours)) for _, (name, hours) in lines[2 : 2 + variable_count]]
        rows = lines[2 + variable_count :][:station_count]
        if len(rows) < station_count:
            raise InputError(f"it ends after {len(rows):,} of its {station_count:,} stations")
        numbers = np.empty((station_count, site_columns + variable_count))
        for row, (number, cells) in zip(numbers, rows, strict=True):
            if len(cells) != 1 + len(row):
                raise InputError(f"line {number} has {len(cells)} cells, and not {1 + len(row)}")
            row[:] = cells[1:]
        stations = [f"{int(cells[0]):05d}" for _, cells in rows]
    except InputError:
        raise
    except (ValueError, IndexError) as error:
        raise InputError(f"from line {number} on, this is no vobs or vfld file: {error}") from None
    numbers[numbers == _MISSING] = np.nan
    return _Content(variables, stations, numbers[:, :site_columns], numbers[:, site_columns:])


def _field(name: str) -> Field:
    if _RAIN.fullmatch(name):
        return Field(name, "precipitation", "sum", "mm")
    quantity, unit = _QUANTITIES.get(name, ("", None))
    return Field(name, quantity, unit=unit)


def is_vobs(data: bytes) -> bool:
    return _START.match(data[:200]) is not None


def read_vobs(text: str, name: str, options: ReadOptions) -> Iterator[Table]:
    named = _VOBS_NAME.fullmatch(name)
    if named is None:
        raise InputError(
            "its time is only in its name, which must be as in vobs2019021701 or "
            "vfldMODELmbr000201902170003"
        )
    time = parse_time(named[1])
    content = _parse(text, site_columns=3)
    kinds = [(_field(name), hours or _USUAL_RAIN_HOURS) for name, hours in content.variables]
    found = Collector()
    for station, site, values in zip(content.stations, content.sites, content.values, strict=True):
        report = Report(station, time, tuple(site.tolist()))
        for column in np.flatnonzero(np.isfinite(values)):
            kind, hours = kinds[column]
            found.add(report, kind, float(values[column]), hours * HOUR)
    return found.tables(options)


def is_vfld(path: Path) -> bool:
    return bool(_VFLD_NAME.fullmatch(path.name)) and is_vobs(
        _text(packing.start_of(path, 200)).encode()
    )


def _text(data: bytes) -> str:
    return as_utf8(data).decode()


def scan_vfld(path: Path, holdings: Holdings) -> None:
    """Add the file's fields to the holdings. Its run, lead time and member are in its name."""
    named = _VFLD_NAME.fullmatch(path.name)
    assert named is not None
    member, run, hours, minutes = named.groups()
    init_time = parse_time(run)
    lead = int(hours) * HOUR + int(minutes or 0) * 60
    content = _parse(_text(path.read_bytes()), site_columns=2)
    names, first = np.unique(content.stations, return_index=True)
    stations = Stations.named(names.tolist())
    stations.sites[:, :2] = content.sites[first]

    def load(column: int, window: int, _: Sampler) -> Slices:
        times = (
            np.array([each]) for each in (init_time, init_time + lead, window, int(member or 0))
        )
        run, valid, seconds, number = times
        values = content.values[first, column][None]
        return Slices(stations, run, valid, seconds, number, values, np.ones(len(first), bool))

    for column, (name, _) in enumerate(content.variables):
        field = _field(name)
        window = lead if field.statistic == "sum" else 0  # Rain adds up from the start.
        holdings.loaders[field].append(partial(load, column, window))

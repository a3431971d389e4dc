"""Answers of Open-Meteo's ensemble API, in JSON or CSV."""

import csv
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from aftercast.cases.stations import kilometres
from aftercast.cases.table import time_series
from aftercast.errors import InputError, listing
from aftercast.notes import inform
from aftercast.readers import timestamps
from aftercast.readers.layout import forecast_names
from aftercast.readers.options import ReadOptions, Table

_MEMBER = re.compile(r"(.+?)_member\d+(.*)")
#: Open-Meteo answers with the coordinates of a grid point, which may lie this far from a station.
_GRID_KILOMETRES = 45


def is_csv(data: bytes) -> bool:
    return b"utc_offset_seconds" in data[:200].partition(b"\n")[0]


def from_csv(text: str, options: ReadOptions) -> Iterator[Table]:
    """Blocks between blank lines: the locations, the hourly values, and perhaps daily ones."""
    blocks = [list(csv.DictReader(b.splitlines())) for b in re.split(r"\n[\s,]*\n", text.strip())]
    hourly = next(
        (
            b
            for b in blocks[1:]
            if b and not re.fullmatch(r"\d+-\d+-\d+", b[0].get("time", "0-0-0"))
        ),
        [],
    )
    answers = []
    for place in blocks[0]:
        rows = [row for row in hourly if row.get("location_id") == place.get("location_id")]
        headers = {
            h: re.fullmatch(r"(.*?)(?: \((.*)\))?", h)
            for h in (rows[0] if rows else ())
            if h != "location_id"
        }
        values = {
            match[1]: [row[header] for row in rows] for header, match in headers.items() if match
        }
        units = {match[1]: match[2] for match in headers.values() if match}
        answers.append(place | {"hourly": values, "hourly_units": units})
    return tables(answers, options)


def _station(latitude: float, longitude: float, options: ReadOptions) -> str:
    name = f"{abs(latitude):g}{'NS'[latitude < 0]}_{abs(longitude):g}{'EW'[longitude < 0]}"
    known = options.stations
    if known is None or name in known.names or np.isnan(known.sites[:, 0]).all():
        return name
    distance = kilometres(np.array([[latitude, longitude]]), known.sites)[0]
    nearest = int(np.nanargmin(distance))
    if distance[nearest] > _GRID_KILOMETRES:
        return name
    inform(
        f"took the location {name} for the station {known.names[nearest]}, {distance[nearest]:.0f} "
        "km away"
    )
    return known.names[nearest]


def _members(keys: list[str]) -> dict[str, list[str]]:
    """Each variable's keys, model by model. The control member has no number."""
    found: dict[str, list[str]] = {}
    for match in filter(None, map(_MEMBER.fullmatch, keys)):
        members, control = found.setdefault(match[1], []), match[1] + match[2]
        members += [control] if control in keys and control not in members else []
        members.append(match[0])
    return found


def _table(answer: dict[str, Any], options: ReadOptions) -> Table:
    hourly, units = answer.get("hourly") or {}, answer.get("hourly_units") or {}
    if "time" not in hourly:
        raise InputError("this Open-Meteo answer has no hourly block")
    valid = timestamps.times(pl.Series("time", hourly["time"]), None)
    if not str(hourly["time"][0]).isdigit():  # Unix times are UTC already.
        valid = valid - int(answer.get("utc_offset_seconds") or 0)
    variables = _members(list(hourly))
    own = next((name for name in forecast_names(options) if name in variables), None)
    if own is None and not (len(variables) == 1 and options.variable.name == "other"):
        raise InputError(
            f"found no members of {options.variable.name} among "
            f"{listing(variables) or 'its keys'}; "
            "name the variable with --column value=NAME"
        )
    own = own or next(iter(variables))
    latitude, longitude = float(answer["latitude"]), float(answer["longitude"])
    frame = pl.DataFrame({"valid_time": time_series(valid)}).with_columns(
        station=pl.lit(_station(latitude, longitude, options)),
        latitude=latitude,
        longitude=longitude,
    )
    for name, keys in variables.items():
        stem = "member" if name == own else f"{name}_member"
        frame = frame.with_columns(
            pl.Series(
                f"{stem}_{k + 1}", [None if v is None else str(v) for v in hourly[key]], pl.String
            )
            for k, key in enumerate(keys)
        )
    later = valid >= (options.init_time or 0)
    if not later.any():
        raise InputError("every time in this answer lies before --init-time")
    if not later.all():
        inform(f"left out {np.sum(~later)} hours before the initialisation time")
    unit = units.get(variables[own][0]) or ("km/h" if own.startswith("wind") else None)
    return Table(frame.filter(later), unit)


def tables(answers: list[dict[str, Any]], options: ReadOptions) -> Iterator[Table]:
    """A table for each location."""
    if options.init_time is None:
        raise InputError("Open-Meteo does not say when the run started; give it with --init-time")
    for answer in answers:
        try:
            yield _table(answer, options)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"this is no whole Open-Meteo answer: {error!r}") from None

"""Answers of Open-Meteo in JSON or CSV: ensembles, several models, and previous runs."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from aftercast.arrays import Array
from aftercast.cases.table import member_columns, member_moments, time_series
from aftercast.cases.times import DAY, HOUR
from aftercast.errors import InputError
from aftercast.notes import inform
from aftercast.readers import fields, numbers, timestamps
from aftercast.readers.fields import Field
from aftercast.readers.layout import plain_name
from aftercast.readers.options import ReadOptions, Statistic, Table, Windows
from aftercast.readers.providers.open_meteo_places import Place, station_names

#: How the names of models begin. They have underscores of their own, as variables do.
_MODELS = (
    "best_match|ecmwf|gfs|ncep|icon|dwd|gem|cmc|meteofrance|arpege|arome|ukmo|jma|kma|metno|knmi|dmi"
    "|meteoswiss|bom|cma|italia|geosphere|era5|cerra|google|chmi"
)
_KEY = re.compile(
    rf"(?P<name>.+?)(?:_previous_day(?P<day>\d+))?(?:_member\d+(?:_.+)?|_(?:{_MODELS})\w*)?"
)
_AT_HEIGHT = re.compile(r"(temperature|wind_?speed|wind_?gusts)_(\d+)m")
_QUANTITIES = {"temperature": "temperature", "windspeed": "wind_speed", "windgusts": "wind_gust"}
_SUMS = ("precipitation", "rain", "showers", "snowfall")
_NO_RUN = "Open-Meteo does not say when the run started; give it with --init-time"
_NO_PREDICTORS = ("weather_code", "weathercode")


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


def _field(name: str, unit: str | None) -> Field:
    if at_height := _AT_HEIGHT.fullmatch(name):
        quantity = _QUANTITIES[at_height[1].replace("_", "")]
        unit = unit or ("km/h" if name.startswith("wind") else None)
        statistic: Statistic = "max" if quantity == "wind_gust" else "instant"
        return Field(name, quantity, statistic, unit, "m", float(at_height[2]), column=name)
    quantity = "precipitation" if name == "precipitation" else ""
    return Field(name, quantity, "sum" if name in _SUMS else "instant", unit)


def _keys_by_name(keys: list[str]) -> dict[str, dict[int, list[str]]]:
    """Each variable's keys, one for each member or model, by how many days before they were run."""
    found: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    # Beside a member, the control has no number, and its model may be one that we do not know.
    controls = {
        m[1] + m[2]: m[1] for key in keys if (m := re.fullmatch(r"(.+?)_member\d+(.*)", key))
    }
    for key in keys:
        if key != "time" and (match := _KEY.fullmatch(controls.get(key, key))):
            found[match["name"]][int(match["day"] or 0)].append(key)
    return found


class _Answer(NamedTuple):
    """The hourly block of one location."""

    hourly: dict[str, list[Any]]
    valid_time: Array
    keys: dict[str, dict[int, list[str]]]
    chosen: Field

    @classmethod
    def of(cls, answer: dict[str, Any], options: ReadOptions) -> "_Answer":
        hourly, units = answer.get("hourly") or {}, answer.get("hourly_units") or {}
        units = {key: str(unit) for key, unit in units.items() if unit}
        if "time" not in hourly:
            raise InputError("this Open-Meteo answer has no hourly block")
        valid = timestamps.times(pl.Series("time", hourly["time"]), None)
        if not str(hourly["time"][0]).isdigit():  # Unix times are UTC already.
            valid = valid - int(answer.get("utc_offset_seconds") or 0)
        keys = _keys_by_name(list(hourly))
        if options.init_time is None and not any(map(any, keys.values())):
            raise InputError(_NO_RUN)
        held = [
            _field(name, units.get(next(iter(days.values()))[0])) for name, days in keys.items()
        ]
        most = max((len(own) for days in keys.values() for own in days.values()), default=0)
        name = options.columns.get("value")
        if (
            options.variable.name == "other" and not name
        ):  # A lone value beside an ensemble is none.
            held = [each for each in held if max(map(len, keys[each.name].values())) == most]
        choice = fields.choose(held, options.variable, name, "--column value=")
        return cls(hourly, valid, keys, choice.fields[0])

    def matrix(self, keys: list[str]) -> Array:
        """(times, keys)."""
        texts = (
            pl.Series(key, [None if v is None else str(v) for v in self.hourly[key]], pl.String)
            for key in keys
        )
        return np.column_stack([numbers.numbers(each, ".") for each in texts])

    def columns(self, day: int) -> dict[str, Array]:
        """The members and predictors that were forecast so many days before."""
        own = self.keys[self.chosen.name][day]
        columns = member_columns(self.matrix(own))
        for name, days in self.keys.items():
            others = days.get(day, [])
            if name == self.chosen.name or name in _NO_PREDICTORS:
                continue
            if len(others) > 1:
                mean, sd = member_moments(self.matrix(others))
                columns |= {f"{plain_name(name)}_mean": mean, f"{plain_name(name)}_sd": sd}
            elif len(others) == len(own):
                columns[plain_name(name)] = self.matrix(others)[:, 0]
        return columns


def _tables(answer: _Answer, station: str, place: Place, options: ReadOptions) -> Iterator[Table]:
    valid = answer.valid_time
    # Beside previous runs, the bare name is the latest run, whose lead time is unknown.
    days = sorted(set(answer.keys[answer.chosen.name]) - {0})
    if not days and options.init_time is None:
        raise InputError(_NO_RUN)
    for day in days or [0]:
        init = valid - day * DAY if day else np.full(len(valid), options.init_time)
        is_later = valid >= init
        if not is_later.any():
            raise InputError("every time in this answer lies before --init-time")
        if not is_later.all():
            inform(f"left out {np.sum(~is_later)} hours before the initialisation time")
        times = {"init_time": time_series(init), "valid_time": time_series(valid)}
        frame = pl.DataFrame(times | answer.columns(day)).filter(is_later)
        frame = frame.with_columns(
            station=pl.lit(station), latitude=place.latitude, longitude=place.longitude
        )
        windows = None
        if answer.chosen.statistic != "instant":
            step = int(np.diff(valid).min()) if len(valid) > 2 else HOUR
            windows = Windows(
                answer.chosen.statistic, np.full(len(frame), step), along_leads=day > 0
            )
        yield Table(frame, answer.chosen.unit, windows=windows, is_named=True)


def tables(answers: list[dict[str, Any]], options: ReadOptions) -> Iterator[Table]:
    """A table for each location, and for each day of previous runs."""
    try:
        places = [Place.of(answer) for answer in answers]
        for answer, station, place in zip(
            answers, station_names(places, options.stations), places, strict=True
        ):
            yield from _tables(_Answer.of(answer, options), station, place, options)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"this is no whole Open-Meteo answer: {error!r}") from None

"""From the fields of gridded files to one table: the wanted field, predictors and orography."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from aftercast.arrays import Array, joint_key, last_of_each, lookup
from aftercast.cases import units
from aftercast.cases.stations import SITE_COLUMNS, Stations
from aftercast.cases.table import member_columns, member_moments, time_series
from aftercast.cases.times import iso
from aftercast.errors import InputError, listing
from aftercast.notes import note
from aftercast.readers import fields
from aftercast.readers.fields import SURFACE, Choice, Field
from aftercast.readers.layout import plain_name
from aftercast.readers.options import ReadOptions, Table, Windows
from aftercast.readers.sampling import Holdings, Sampler, Slices

#: Files with more other fields, or with two of one name, are a model's whole output. Decoding
#: all of that would take long, for predictors that nobody chose.
_MOST_UNASKED_PREDICTORS = 100
#: Packed twice, as GFS packs its first sums, a value differs by up to this many least spreads.
_PACKING_SPREADS = 10
_STANDARD_GRAVITY = 9.80665


@dataclass(frozen=True, eq=False)
class _Cube:
    """A field's values (times, members, stations), with NaN in gaps."""

    #: (times, 3): run, valid time and window, ascending
    times: Array
    members: Array
    stations: Stations
    values: Array

    @classmethod
    def around(cls, parts: Sequence[Slices]) -> "_Cube":
        """An empty one with room for the parts, at the stations that lie inside any of them."""
        times = np.unique(np.vstack([_times(part) for part in parts]), axis=0)
        members = np.unique(np.concatenate([part.member for part in parts]))
        every = Stations.union([part.stations for part in parts])
        inside = np.zeros(len(every), bool)
        for part in parts:
            inside[every.index(part.stations.names)[part.inside]] = True
        names = np.array(every.names, object)
        stations = Stations(tuple(names[inside]), every.sites[inside])
        return cls(times, members, stations, np.empty(0))

    def filled(self, parts: Sequence[Slices], name: str, tolerance: float = 0.0) -> "_Cube":
        """With the parts' values. Two for one time and member must agree within the tolerance."""
        values = np.full((len(self.times), len(self.members), len(self.stations)), np.nan)
        for part in parts:
            time = _positions(self.times, _times(part))
            member = np.searchsorted(self.members, part.member)
            own = part.stations.index(self.stations.names)
            new = np.where(own >= 0, part.values[:, own], np.nan)
            values[time, member] = np.where(
                np.isnan(values[time, member]), new, values[time, member]
            )
            agrees = np.isnan(new) | np.isclose(values[time, member], new, rtol=0, atol=tolerance)
            clashes = np.flatnonzero(~agrees.all(axis=1))
            if len(clashes):
                first = clashes[0]
                raise InputError(
                    f"{name} is given twice with conflicting values, for the run "
                    f"{iso(part.init_time[first])}, the time {iso(part.valid_time[first])} and "
                    f"member {part.member[first]}; choose a field with --column value=NAME, or "
                    "one model's files"
                )
        return replace(self, values=values)


def _times(part: Slices) -> Array:
    return np.column_stack([part.init_time, part.valid_time, part.window]).astype(np.int64)


def _positions(table: Array, rows: Array) -> Array:
    """The position in `table` of each row, or -1."""
    key = joint_key(*np.vstack([table, rows]).T)
    return lookup(key[: len(table)], key[len(table) :])


def table(holdings: Holdings, options: ReadOptions) -> Table:
    """One table for all files, since members, times and variables may be spread over them."""
    held = list(holdings.loaders)
    choice = fields.choose(held, options.variable, options.columns.get("value"), "--column value=")
    sampler = Sampler(options, holdings)
    if options.interpolation == "land":
        for field in held:
            if field.quantity == "land":
                sampler.learn_land(holdings.loaders[field][0])

    cube = _wanted(choice, holdings, sampler, options)
    count = len(cube.stations)
    init_time, valid_time, window = np.repeat(cube.times, count, axis=0).T
    station = np.tile(np.arange(count), len(cube.times))
    sites = cube.stations.sites.copy()
    sites[:, -1] = np.where(
        np.isnan(sites[:, -1]), _orography(holdings, sampler, cube), sites[:, -1]
    )
    columns = {
        "station": pl.Series(cube.stations.names, dtype=pl.String)[station],
        "init_time": time_series(init_time),
        "valid_time": time_series(valid_time),
        **dict(zip(SITE_COLUMNS, sites[station].T, strict=True)),
        **member_columns(_by_case(cube.values)),
    }
    for field in _predictor_fields(held, choice, options.predictors):
        try:
            columns |= _predictors(field, holdings, sampler, cube, options.predictors or ())
        except InputError as error:
            note(f"left out the predictor {field.label}: {error}")

    statistic = choice.fields[0].statistic
    if statistic == "instant" and options.variable.period:
        note(f"{choice.fields[0].name} covers no known window, so --period leaves it as it is")
    return Table(
        pl.DataFrame(columns),
        options.variable.unit,
        row_word="value",
        windows=None if statistic == "instant" else Windows(statistic, window),
        is_named=True,
        contents=tuple(fields.contents(held)),
    )


def _by_case(values: Array) -> Array:
    """From (times, members, stations) to (cases, members)."""
    return values.transpose(0, 2, 1).reshape(-1, values.shape[1])


def _wanted(choice: Choice, holdings: Holdings, sampler: Sampler, options: ReadOptions) -> _Cube:
    def load(field: Field) -> Iterator[Slices]:
        unit = options.variable.unit
        convert = units.conversion(field.unit or options.unit or unit, unit) if unit else None
        for loader in holdings.loaders[field]:
            part = loader(sampler)
            yield replace(part, values=convert(part.values)) if convert else part

    loaded = {field: list(load(field)) for field in (*choice.fields, *choice.northward)}
    every = [part for parts in loaded.values() for part in parts]
    room = _Cube.around(every)
    offered = dict.fromkeys(name for part in every for name in part.stations.names)
    if outside := [name for name in offered if name not in room.stations.names]:
        if len(room.stations) == 0:
            raise InputError(f"every station lies outside the grid: {listing(outside)}")
        note(f"left out {len(outside)} station(s) outside the grid: {listing(outside)}")

    def values(own: Sequence[Field]) -> Array:
        """A forecast outside the ensemble is its first member, unless it has one of its own."""
        names = " or ".join(dict.fromkeys(field.name for field in own))
        tolerance = _PACKING_SPREADS * options.variable.least_spread
        members, single = (
            room.filled(
                [part for f in own if f.role == role for part in loaded[f]], names, tolerance
            )
            for role in ("member", "single")
        )
        return np.where(np.isnan(members.values), single.values, members.values)

    found = values(choice.fields)
    if choice.northward:
        found = np.hypot(found, values(choice.northward))
    return replace(room, values=found)


def _orography(holdings: Holdings, sampler: Sampler, cube: _Cube) -> Array:
    """(stations,): the model's altitude in metres, or NaN."""
    for quantity, divisor in (("orography", 1.0), ("geopotential", _STANDARD_GRAVITY)):
        for field, loaders in holdings.loaders.items():
            if field.quantity == quantity and field.level_type in ("", SURFACE):
                try:
                    part = loaders[0](sampler)
                except InputError as error:
                    note(f"left out the model's altitude: {error}")
                    continue
                own = part.stations.index(cube.stations.names)
                return np.where(own >= 0, part.values[0, own] / divisor, np.nan)
    return np.full(len(cube.stations), np.nan)


def _column(field: Field) -> str:
    return field.column or field.label


def _predictor_fields(
    held: list[Field], choice: Choice, asked: Sequence[str] | None
) -> list[Field]:
    own = [] if choice.northward else choice.fields  # Components tell the direction.
    others = [
        field
        for field in held
        if field not in own and field.role != "summary" and field.quantity != "orography"
    ]
    # Of namesakes, members come before a single forecast, and the ground before other levels.
    others.sort(key=lambda f: (f.role != "member", f.label != _column(f), f.statistic != "instant"))
    by_column = {_column(field): field for field in reversed(others)}
    first = [field for field in held if by_column.get(_column(field)) == field]
    if asked is None:
        kinds = {(_column(f), f.level_type, f.level, f.statistic) for f in others}
        has_namesakes = any(count > 1 for count in Counter(kind[0] for kind in kinds).values())
        if has_namesakes or len(first) > _MOST_UNASKED_PREDICTORS:
            note(f"took none of the {len(kinds)} other fields; name predictors with --predictors")
            return []
    if asked is None or "all" in asked:
        return first
    names = {plain_name(name) for name in asked}
    names |= {name.removesuffix("_mean").removesuffix("_sd") for name in names}
    return [field for field in first if _column(field) in names]


def _predictors(
    field: Field, holdings: Holdings, sampler: Sampler, main: _Cube, asked: Sequence[str]
) -> dict[str, Array]:
    """The field's mean and sd over the members, or the field itself if they all agree."""
    parts = [loader(sampler) for loader in holdings.loaders[field]]
    cube = replace(_Cube.around(parts), stations=main.stations).filled(parts, field.name)
    # Of several windows at one time, the shortest counts.
    backwards = cube.times[::-1, :2]
    kept = len(backwards) - 1 - last_of_each(joint_key(*backwards.T))
    time = _positions(cube.times[kept, :2], main.times[:, :2])
    values = _by_case(np.where(time[:, None, None] >= 0, cube.values[kept[time]], np.nan))

    name = _column(field)
    mean, sd = member_moments(values)
    highest = np.fmax.reduce(values, axis=1)
    varies = (values < highest[:, None]).any() and name not in asked
    if varies or f"{name}_mean" in asked or f"{name}_sd" in asked:
        return {f"{name}_mean": mean, f"{name}_sd": sd}
    return {name: mean if name in asked else highest}

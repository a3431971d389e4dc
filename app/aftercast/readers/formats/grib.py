"""GRIB of either edition. All headers are scanned, and only the wanted messages are decoded."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import eccodes
import numpy as np

from aftercast.arrays import Array
from aftercast.cases.times import DAY, HOUR, MINUTE
from aftercast.errors import InputError
from aftercast.readers.fields import Field
from aftercast.readers.formats import grib_fields
from aftercast.readers.formats.grib_fields import get
from aftercast.readers.formats.grib_grids import grid_of
from aftercast.readers.sampling import Holdings, Sampler, Slices
from aftercast.readers.timestamps import parse_time

_MISSING = 1e30
#: Code table 4.4, with ecCodes' additions
_STEP_SECONDS = {
    0: MINUTE,
    1: HOUR,
    2: DAY,
    10: 3 * HOUR,
    11: 6 * HOUR,
    12: 12 * HOUR,
    13: 1,
    14: 15 * MINUTE,
    15: 30 * MINUTE,
    254: 1,
}
#: No model has more points, but a damaged header may claim any number.
_MOST_POINTS = 200_000_000


class _Place(NamedTuple):
    """Where to start reading in a file, and how many fields to pass over from there."""

    offset: int
    skip: int


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """The file, with each field of a message that holds several as a message of its own."""
    eccodes.codes_grib_multi_support_on()
    try:
        with path.open("rb", buffering=0) as file:
            try:
                yield file
            finally:
                eccodes.codes_grib_multi_support_reset_file(file)
    except (eccodes.CodesInternalError, UnicodeError) as error:
        raise InputError(f"cannot be read as GRIB: {error}") from None
    finally:
        eccodes.codes_grib_multi_support_off()


def _messages(file: BinaryIO) -> Iterator[Any]:
    while (message := eccodes.codes_grib_new_from_file(file)) is not None:
        try:
            yield message
        finally:
            eccodes.codes_release(message)


def scan(path: Path, holdings: Holdings) -> None:
    """Add the file's fields to the holdings."""
    known: dict[tuple[object, ...], Field] = {}
    places: dict[Field, list[_Place]] = defaultdict(list)
    with _opened(path) as file:
        place = _Place(0, -1)
        end = 0
        for message in _messages(file):
            # The file stays where it is while the further fields of one message are handed out.
            place = _Place(end, 0) if file.tell() != end else _Place(place.offset, place.skip + 1)
            end = file.tell()
            signature = grib_fields.signature(message)
            if signature not in known:
                known[signature] = grib_fields.field_of(message)
            places[known[signature]].append(place)
    if not places:
        raise InputError("cannot be read as GRIB: it holds no whole message")
    for field, own in places.items():
        if field.quantity in ("latitude", "longitude"):
            holdings.coordinates[field.quantity] = partial(_whole, path, own[0])
        else:
            holdings.loaders[field].append(partial(_load, path, field, own))


def _messages_at(path: Path, places: Sequence[_Place]) -> Iterator[Any]:
    with _opened(path) as file:
        for offset, skip in places:
            eccodes.codes_grib_multi_support_reset_file(file)
            file.seek(offset)
            for count, message in enumerate(_messages(file)):
                if count == skip:
                    yield message
                    break


def _values(message: Any) -> Array:
    if get(message, "numberOfDataPoints") > _MOST_POINTS:
        raise InputError("cannot be read as GRIB: a message claims too many points")
    eccodes.codes_set(message, "missingValue", _MISSING)
    return np.asarray(eccodes.codes_get_values(message))


def _whole(path: Path, place: _Place) -> Array:
    (values,) = map(_values, _messages_at(path, [place]))
    return values


@cache
def _time(date: int, clock: int) -> int:
    return parse_time(f"{date}{clock:04d}")


def _times(message: Any, field: Field) -> tuple[int, int, int]:
    """The start of the run, the valid time, and the seconds that the value covers."""
    init_time = _time(get(message, "dataDate"), get(message, "dataTime"))
    valid_time = _time(get(message, "validityDate"), get(message, "validityTime"))
    if field.statistic == "instant":
        return init_time, valid_time, 0
    steps = get(message, "endStep", int) - get(message, "startStep", int)
    window = steps * _STEP_SECONDS.get(get(message, "stepUnits", int), HOUR)
    if window == 0 and field.statistic == "sum":
        window = valid_time - init_time
    elif window == 0 and (named := grib_fields.NAMED_WINDOW.fullmatch(field.name)):
        window = int(named[1]) * HOUR
    return init_time, valid_time, window


def _load(path: Path, field: Field, places: Sequence[_Place], sampler: Sampler) -> Slices:
    stations = sampler.stations
    keys, rows, inside = [], [], []
    try:
        for message in _messages_at(path, places):
            values = _values(message)
            stencil = sampler.stencil(
                get(message, "md5GridSection"), partial(grid_of, message, sampler)
            )
            if stencil.points.max() >= len(values):
                raise InputError(f"{field.name} has fewer values than its grid has points")
            at_points = values[stencil.points]
            rows.append(stencil.combine(np.where(at_points >= _MISSING, np.nan, at_points)))
            inside.append(stencil.inside)
            member = get(message, "number") or get(message, "perturbationNumber") or 0
            keys.append((*_times(message, field), member))
    except eccodes.CodesInternalError as error:
        raise InputError(f"{field.name} cannot be decoded: {error}") from None
    init_time, valid_time, window, member = np.array(keys, np.int64).T
    return Slices(
        stations, init_time, valid_time, window, member, np.array(rows), np.any(inside, axis=0)
    )

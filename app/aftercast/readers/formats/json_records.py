"""JSON: Lines, an array of records, or an answer from Open-Meteo."""

import json
import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from aftercast.errors import InputError
from aftercast.readers.options import ReadOptions, Table
from aftercast.readers.providers import open_meteo

_NEXT = re.compile(r"[^\s\x1a]")


def _flat(record: Any) -> dict[str, Any]:
    """A record with its list of members, and its dictionary of predictors, spread out."""
    if not isinstance(record, dict):
        raise InputError("each JSON record must be an object with a case's fields")
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, list):
            stem = "member" if name.lower() in ("members", "ensemble") else f"{name}_member"
            flat |= {f"{stem}_{index + 1:02d}": item for index, item in enumerate(value)}
        else:
            flat |= value if isinstance(value, dict) else {name: value}
    return flat


def _column(name: str, values: list[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float}:
        return pl.Series(name, values, pl.Float64, strict=False)
    return pl.Series(name, [None if value is None else str(value) for value in values], pl.String)


def read(text: str, options: ReadOptions) -> Iterator[Table]:
    decoder, values, at = json.JSONDecoder(), [], 0
    try:
        while match := _NEXT.search(text, at):
            value, at = decoder.raw_decode(text, match.start())
            values += value if isinstance(value, list) else [value]
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"this is not valid JSON: {error}") from None
    if (
        values
        and isinstance(values[0], dict)
        and {"utc_offset_seconds", "hourly"} & values[0].keys()
    ):
        yield from open_meteo.tables(values, options)
        return
    records = list(map(_flat, values))
    names = dict.fromkeys(name for record in records for name in record)
    yield Table(
        pl.DataFrame([_column(n, [r.get(n) for r in records]) for n in names]), None, "record"
    )

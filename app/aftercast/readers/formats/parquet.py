"""Parquet, in batches, so that an archive need not fit in memory twice."""

import io
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from aftercast.arrays import chunks
from aftercast.cases.stations import SITE_COLUMNS
from aftercast.errors import InputError
from aftercast.readers.frames import runs_and_leads
from aftercast.readers.layout import UNIT_COLUMNS, case_layout
from aftercast.readers.options import ReadOptions, Table
from aftercast.readers.selection import Selection

#: Where our own files declare their unit
UNIT_KEY = "aftercast:unit"
_BATCH_CELLS = 8_000_000
#: A row group is decoded whole by every read that touches it, so a read should span several.
_BATCHES_AT_ONCE = 4
_KEYS = ("station", "init_time", "lead_hours", "valid_time")


def read_whole(source: Path | bytes) -> Iterator[Table]:
    yield Table(pl.read_parquet(source, glob=False), _unit(source))


def _unit(source: Path | bytes) -> str | None:
    # As an open file, since a path would be taken for a pattern.
    with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
        return pl.read_parquet_metadata(file).get(UNIT_KEY)


def shape(data: bytes) -> tuple[int, int]:
    """Rows and columns, from the footer alone."""
    scan = pl.scan_parquet(io.BytesIO(data))
    schema = scan.collect_schema()
    if any(kind.is_nested() for kind in schema.values()):
        raise InputError("columns of lists or records are not part of a case table")
    return scan.select(pl.len()).collect().item(), len(schema)


def read_selection(path: Path, options: ReadOptions, selection: Selection) -> Iterator[Table]:
    """Only the columns and batches that the selection needs, a few million cells at a time."""
    scan, unit = pl.scan_parquet(path, glob=False), _unit(path)
    names = scan.collect_schema().names()
    layout = case_layout(names, options)
    if layout.is_long:  # A case's members may lie anywhere in the file.
        yield Table(scan.collect(), unit)
        return
    if not selection.predictors:
        others = [name for names in layout.other_members.values() for name in names]
        unused = [name for plain, name in layout.predictors.items() if plain not in UNIT_COLUMNS]
        scan = scan.drop(*unused, *others)
    keys = [layout.roles[role] for role in _KEYS if role in layout.roles]
    # Any row may be the only one to give a station's coordinates.
    may_skip = not selection.has_every_case and layout.roles.keys().isdisjoint(SITE_COLUMNS)

    def wanted(rows: pl.LazyFrame, first_row: int) -> bool:
        table = Table(rows.select(keys).collect(), first_row=first_row)
        return bool(selection.holds(*runs_and_leads(table, layout, options)).any())

    # Values are judged batch by batch, so the batches are the same under every selection.
    count, size = scan.select(pl.len()).collect().item(), max(_BATCH_CELLS // len(names), 1)
    for rows in chunks(max(count, 1), size * _BATCHES_AT_ONCE):
        part, first_row = scan.slice(rows.start, rows.stop - rows.start), rows.start + 1
        if may_skip and not wanted(part, first_row):
            part = part.clear()
        yield from _in_batches(part.collect(), size, unit, first_row)


def _in_batches(
    frame: pl.DataFrame, size: int, unit: str | None, first_row: int
) -> Iterator[Table]:
    for start in range(0, max(len(frame), 1), size):
        yield Table(frame.slice(start, size), unit, first_row=first_row + start)

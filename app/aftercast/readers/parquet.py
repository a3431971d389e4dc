"""Parquet, in batches, so that an archive need not fit in memory twice."""

import io
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from aftercast.arrays import chunks
from aftercast.errors import InputError
from aftercast.readers.frames import Selection
from aftercast.readers.layout import case_layout
from aftercast.readers.options import ReadOptions, Table

_BATCH_CELLS = 8_000_000


def read_whole(source: Path | bytes) -> Iterator[Table]:
    yield Table(
        pl.read_parquet(io.BytesIO(source) if isinstance(source, bytes) else source, glob=False)
    )


def shape(data: bytes) -> tuple[int, int]:
    """Rows and columns, from the footer alone."""
    scan = pl.scan_parquet(io.BytesIO(data))
    schema = scan.collect_schema()
    if any(kind.is_nested() for kind in schema.values()):
        raise InputError("columns of lists or records are not part of a case table")
    return scan.select(pl.len()).collect().item(), len(schema)


def read_selection(path: Path, options: ReadOptions, selection: Selection) -> Iterator[Table]:
    """Only the columns that the selection needs, a few million cells at a time."""
    scan = pl.scan_parquet(path, glob=False)
    layout = case_layout(scan.collect_schema().names(), options)
    if layout.is_long:  # A case's members may lie anywhere in the file.
        yield Table(scan.collect())
        return
    if not selection.predictors:
        others = [name for names in layout.other_members.values() for name in names]
        scan = scan.drop(*layout.predictors.values(), *others)
    count = scan.select(pl.len()).collect().item()
    for rows in chunks(max(count, 1), _BATCH_CELLS // len(scan.collect_schema())):
        frame = scan.slice(rows.start, rows.stop - rows.start).collect()
        yield Table(frame, first_row=rows.start + 1)

"""Choosing the writer for a file."""

from pathlib import Path

import polars as pl

from aftercast.cases.table import Cases
from aftercast.writers import tables, verif

_VERIF, _NETCDF = (".txt", ".verif"), (".nc",)


def check_output(path: Path | None) -> None:
    if path is not None:
        tables.check_target(path, (*tables.SUFFIXES, *_NETCDF, *_VERIF))


def write_output(cases: Cases, frame: pl.DataFrame, path: Path | None) -> None:
    """A table with one row for each of the cases, in the cases' unit."""
    if path is None or path.suffix.lower() not in (*_NETCDF, *_VERIF):
        tables.write_table(frame, path)
        return
    with tables.replacing(path) as scratch:
        if path.suffix.lower() in _VERIF:
            verif.write(cases, frame, scratch)
        else:
            from aftercast.writers import netcdf

            netcdf.write(cases, frame, scratch)

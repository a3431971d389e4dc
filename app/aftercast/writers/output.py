"""Choosing the writer for a file."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from aftercast.cases.table import Cases
from aftercast.errors import InputError
from aftercast.writers import tables, verif

_VERIF = (".txt", ".verif")
_NETCDF = (".nc",)


def check_output(path: Path | None, inputs: Sequence[str]) -> None:
    """Refuse an output that cannot be written or is also an input. None is standard output."""
    if path is not None:
        tables.check_target(path, (*tables.SUFFIXES, *_NETCDF, *_VERIF))
        if any(path.resolve() == Path(source).resolve() for source in inputs):
            raise InputError(f"{path}: the output would replace this input; choose another name")


def write_output(cases: Cases, frame: pl.DataFrame, path: Path | None) -> None:
    """A table with one row for each of the cases, in the cases' unit."""
    if path is None or path.suffix.lower() not in (*_NETCDF, *_VERIF):
        tables.write_table(frame, path, cases.variable.unit)
        return
    with tables.replacing(path) as scratch:
        if path.suffix.lower() in _VERIF:
            verif.write(cases, frame, scratch)
        else:
            from aftercast.writers import netcdf

            netcdf.write(cases, frame, scratch)

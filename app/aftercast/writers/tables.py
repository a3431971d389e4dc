"""Writing CSV, TSV, Parquet and JSON Lines."""

import gzip
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from aftercast.errors import InputError
from aftercast.readers.formats.parquet import UNIT_KEY

TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
SUFFIXES = (".csv", ".csv.gz", ".tsv", ".parquet", ".jsonl")
#: The default of the gzip program. Python's own, 9, is slower for little gain.
_GZIP_LEVEL = 6


def csv_text(frame: pl.DataFrame, separator: str = ",") -> str:
    """CSV in which no text can run as a spreadsheet formula. Our readers undo the guard."""
    guarded = frame.with_columns(pl.col(pl.String).str.replace(r"^[=+\-@\t\r]", "'$0"))
    return guarded.write_csv(separator=separator, datetime_format=TIME_FORMAT)


def check_target(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse a file that cannot be written, before the work that would fill it."""
    if suffixes and not path.name.lower().endswith(suffixes):
        raise InputError(f"{path}: cannot tell the format; end the name with {', '.join(suffixes)}")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is whole."""
    scratch = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_table(frame: pl.DataFrame, path: Path | None, unit: str = "") -> None:
    """To a file, or as CSV to standard output. Only Parquet can declare the unit."""
    if path is None:
        sys.stdout.buffer.write(csv_text(frame).encode())
        sys.stdout.flush()
        return
    suffix = path.suffix.lower()
    with replacing(path) as scratch:
        if suffix == ".parquet":
            frame.write_parquet(scratch, metadata={UNIT_KEY: unit} if unit else None)
        elif suffix == ".jsonl":
            frame.with_columns(pl.col(pl.Datetime).dt.strftime(TIME_FORMAT)).write_ndjson(scratch)
        else:
            data = csv_text(frame, "\t" if suffix == ".tsv" else ",").encode()
            if suffix == ".gz":
                data = gzip.compress(data, _GZIP_LEVEL, mtime=0)
            scratch.write_bytes(data)

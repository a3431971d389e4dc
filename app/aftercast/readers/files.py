"""Finding files, and telling their format from their content."""

import glob
import gzip
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from aftercast.errors import InputError, first_line
from aftercast.readers import delimited, parquet
from aftercast.readers.frames import Selection
from aftercast.readers.options import ReadOptions, Table

_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".parquet", ".pq"}


def _files_in(folder: Path) -> list[Path]:
    found: list[Path] = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$", "_")) or path.stem.lower() in ("readme", "stations"):
            continue
        if path.is_dir():
            found += _files_in(path)
        elif path.suffix.lower() in _SUFFIXES:
            found.append(path)
    return found


def expand(sources: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """The files that paths, folders and shell patterns stand for, each once."""
    files: list[Path] = []
    for source in (os.fspath(each) for each in sources):
        matches = [source] if Path(source).exists() else glob.glob(source, recursive=True)  # noqa: PTH207
        if not matches:
            raise InputError(f"{source}: no such file or folder")
        for path in map(Path, sorted(matches)):
            inside = _files_in(path) if path.is_dir() else [path]
            if not inside:
                raise InputError(f"{source}: the folder holds no file of a known format")
            files += inside
    return list(dict.fromkeys(files))


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (OSError, EOFError, zlib.error, pl.exceptions.PolarsError) as error:
        reason = getattr(error, "strerror", None) or first_line(error)
        raise InputError(f"{source}: cannot be read: {reason}") from None


def tables(path: Path, options: ReadOptions, selection: Selection | None = None) -> Iterator[Table]:
    """A file's table, in one or more batches."""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(8)
        if start.startswith(b"PAR1"):
            if selection:
                return parquet.read_selection(path, options, selection)
            return parquet.read_whole(path)
    data = path.read_bytes()
    return tables_in(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data, options)


def tables_in(data: bytes, options: ReadOptions) -> Iterator[Table]:
    """The table in a file's content."""
    if data.startswith(b"PAR1"):
        return parquet.read_whole(data)
    return delimited.read(data, options)

"""Finding files, and telling their format from their content."""

import glob
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl

from aftercast.errors import InputError, first_line
from aftercast.readers.formats import delimited, json_records, parquet
from aftercast.readers.options import ReadOptions, Table
from aftercast.readers.providers import open_meteo
from aftercast.readers.selection import Selection

#: What is taken from a folder
_SUFFIX = re.compile(
    r"\.(csv|tsv|txt|gz|zip|parquet|pq|xlsx|json|jsonl|ndjson|nc4?|gri?b[12]?)", re.I
)
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def _is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def _files_in(path: Path) -> list[Path]:
    if not path.is_dir() or _is_zarr(path):
        return [path]
    return [
        file
        for entry in sorted(path.iterdir())
        if not entry.name.startswith((".", "~$", "_")) and entry.stem.lower() != "readme"
        if entry.is_dir() or _SUFFIX.fullmatch(entry.suffix)
        for file in _files_in(entry)
    ]


def expand(sources: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """The files that paths, folders and shell patterns stand for, each once."""
    files: list[Path] = []
    for source in (os.fspath(each) for each in sources):
        matches = [source] if Path(source).exists() else glob.glob(source, recursive=True)  # noqa: PTH207
        found = [file for match in sorted(matches) for file in _files_in(Path(match))]
        if not found:
            raise InputError(
                f"{source}: "
                f"{'holds no file of a known format' if matches else 'no such file or folder'}"
            )
        files += found
    return list(dict.fromkeys(files))


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (
        OSError,
        EOFError,
        zlib.error,
        zipfile.BadZipFile,
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
    ) as error:
        reason = getattr(error, "strerror", None) or first_line(error)
        raise InputError(f"{source}: cannot be read: {reason}") from None


def _start(path: Path) -> bytes:
    if not path.is_file():  # A pipe can be read only once.
        return b""
    with naming(path), path.open("rb") as file:
        return file.read(8)


def is_grib(path: Path) -> bool:
    start = _start(path)
    return start.startswith(b"GRIB") and start[7:] in (b"\x01", b"\x02")


def tables(
    paths: Sequence[Path], options: ReadOptions, selection: Selection | None = None
) -> Iterator[Table]:
    """The table of one file, or of GRIB files that belong together, in one or more batches."""
    path, start = paths[0], _start(paths[0])
    if is_grib(path):
        from aftercast.readers.formats import grib

        return grib.read(paths, options)
    if path.is_dir() or start.startswith(_NETCDF):
        from aftercast.readers.formats import netcdf

        return netcdf.read(path, options)
    if start.startswith(b"PAR1"):
        return (
            parquet.read_selection(path, options, selection)
            if selection
            else parquet.read_whole(path)
        )
    data = path.read_bytes()
    return _tables_in(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data, options)


def _tables_in(data: bytes, options: ReadOptions) -> Iterator[Table]:
    if data.startswith(b"PAR1"):
        return parquet.read_whole(data)
    if data.startswith((b"GRIB", *_NETCDF)):
        raise InputError("GRIB and NetCDF must be plain files; unpack this one first")
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as packed:
            names = packed.namelist()
            inner = (
                names
                if len(names) == 1
                else [name for name in names if name.startswith("produkt_")]
            )
            if len(inner) == 1:  # As DWD hands out its observations.
                return delimited.read(packed.read(inner[0]), options)
    if data.startswith((b"PK\x03\x04", _OLD_EXCEL)):
        from aftercast.readers.formats import spreadsheet

        return spreadsheet.read(data, options)
    data = delimited.as_utf8(data, options.encoding)
    if re.match(rb'\s*(\{\s*"|\[\s*[{\]])', data[:200]):
        return json_records.read(data.decode(), options)
    if open_meteo.is_csv(data):
        return open_meteo.from_csv(data.decode(), options)
    return delimited.read(data, replace(options, encoding=None))

"""Packed files and pipes, as plain files in a scratch folder."""

import atexit
import bz2
import gzip
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath
from typing import IO

from aftercast.errors import InputError

#: A file may swell to this many times its packed size, or to the size below if that is more.
#: Tables swell up to 30 times, and a file that is made to fill a disk about 1,000 times or more.
MOST_SWELLING = 200
ALWAYS_ALLOWED_BYTES = 128 * 2**20
#: As for .bz2 files in a .zip
_MOST_LAYERS = 3
_MOST_ZIPPED_FILES = 100_000
_BLOCK_BYTES = 2**20
_GZIP, _BZIP2, _ZIP = b"\x1f\x8b", re.compile(rb"BZh[1-9]"), b"PK\x03\x04"
_WORKBOOK_PARTS = ("[Content_Types].xml", "mimetype")


@cache
def _spool_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="aftercast-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def is_pipe(path: Path) -> bool:
    return path.exists() and not (path.is_file() or path.is_dir())


def spooled(pipe: Path, folder: Path | None = None) -> Path:
    """A copy of what a pipe holds, by default in a folder that lasts as long as the process."""
    copy = Path(tempfile.mkdtemp(dir=folder or _spool_folder())) / pipe.name
    with pipe.open("rb") as source, copy.open("wb") as target:
        shutil.copyfileobj(source, target)
    return copy


def start_of(path: Path, count: int = 1024) -> bytes:
    """The first bytes of a file; none of a folder."""
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(count)


def _too_large() -> InputError:
    return InputError(
        f"swells to over {MOST_SWELLING} times its packed size, and over "
        f"{ALWAYS_ALLOWED_BYTES // 2**20} MiB; if it is sound, unpack it first"
    )


@dataclass
class Unpacker:
    """Unpacks one file, within one limit for all its layers."""

    #: Makes a new folder, which the caller removes
    new_folder: Callable[[], Path]
    #: Whether a file of this name in a zip is data
    is_wanted: Callable[[str], bool]
    _written: int = 0

    def files(self, path: Path) -> Iterator[Path]:
        """The plain files in a file, under their own names. A plain one is itself."""
        if path.is_dir():
            yield path
            return
        with path.open("rb") as outermost:
            yield from self._files(path, outermost, outermost, _MOST_LAYERS)

    def _files(
        self, path: Path, file: IO[bytes], outermost: IO[bytes], layers: int
    ) -> Iterator[Path]:
        is_plain = True
        for name, stream in self._streams(path, file):
            is_plain = False
            if layers == 0:
                raise InputError("is packed too many times over; unpack it first")
            with stream:
                inner = self._write(name, stream, outermost)
            with inner.open("rb") as inner_file:
                yield from self._files(inner, inner_file, outermost, layers - 1)
        if is_plain:
            yield path

    def _streams(self, path: Path, file: IO[bytes]) -> Iterator[tuple[str, IO[bytes]]]:
        start = file.read(len(_ZIP))
        file.seek(0)
        name = re.sub(r"(?i)(?<=.)\.(gz|bz2)$", "", path.name)
        if start.startswith(_GZIP):
            yield name, gzip.GzipFile(fileobj=file)  # type: ignore[misc]
        elif _BZIP2.match(start):
            yield name, bz2.BZ2File(file)
        elif start == _ZIP:
            with zipfile.ZipFile(file) as packed:
                for member in self._members(packed, path.stat().st_size):
                    try:
                        yield PurePosixPath(member).name, packed.open(member)
                    except (RuntimeError, NotImplementedError) as error:
                        raise InputError(f"cannot be unpacked: {error}") from None

    def _members(self, packed: zipfile.ZipFile, size: int) -> list[str]:
        """The names of a zip's data files; none of a workbook's, which is read as it is."""
        entries = [entry for entry in packed.infolist() if not entry.is_dir()]
        if sum(entry.file_size for entry in entries) > max(
            ALWAYS_ALLOWED_BYTES, MOST_SWELLING * size
        ):
            raise _too_large()
        if len(entries) > _MOST_ZIPPED_FILES:
            raise InputError(f"holds over {_MOST_ZIPPED_FILES:,} files; unpack it first")
        names = [entry.filename for entry in entries]
        if any(part in names for part in _WORKBOOK_PARTS):
            return []
        # DWD adds the station's history to each of its products.
        products = [name for name in names if PurePosixPath(name).name.startswith("produkt_")]
        wanted = products or [name for name in names if len(names) == 1 or self.is_wanted(name)]
        if not wanted:
            raise InputError("holds no file of a known format")
        return sorted(wanted)

    def _write(self, name: str, stream: IO[bytes], outermost: IO[bytes]) -> Path:
        target = self.new_folder() / (name if name.strip(".") else "unnamed")
        with target.open("wb") as file:
            while block := stream.read(_BLOCK_BYTES):
                self._written += len(block)
                # Against what has been read so far, so that a large file is not read to its end
                if self._written > max(ALWAYS_ALLOWED_BYTES, MOST_SWELLING * outermost.tell()):
                    raise _too_large()
                file.write(block)
        return target

"""Delimited text: CSV, TSV and verif's text format."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from aftercast.errors import InputError
from aftercast.notes import note
from aftercast.readers.layout import ALIASES, is_known_unit, plain_name
from aftercast.readers.options import ReadOptions, Table

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_KNOWN = {"time", "date", "id"} | {
    n for role, rest in ALIASES.items() for n in (role, *rest.split())
}
_TEXT_ROLES = ("station", "init_time", "valid_time")
_HEAD_LINES = 60


def as_utf8(data: bytes, encoding: str | None = None) -> bytes:
    """Text in UTF-8 without a byte-order mark, from whatever it was saved in."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be"
    if encoding is None and data.isascii():
        return data
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff").encode()
    except LookupError:
        raise InputError(f"unknown encoding '{encoding}'") from None
    except UnicodeError as error:
        if encoding is not None or b"\0" in data[:4096]:
            raise InputError(f"this is not text in {encoding or 'any known encoding'}") from None
        text, line = (
            data.decode("cp1252", errors="replace"),
            data.count(b"\n", 0, getattr(error, "start", 0)) + 1,
        )
        if re.search(rb"[\xc2-\xc5][\x80-\xbf]", data):
            raise InputError(
                f"line {line} has a byte that is not UTF-8, in a file that otherwise is; mend it, "
                "or pass --encoding"
            ) from None
        # Western names have an accent here and there. Other code pages read as runs of them,
        # or as symbols inside words, and a guess would garble the station names.
        if re.search(
            r"[^\x00-\x7f]{3}|\ufffd|[A-Za-z][\x80-\xaf\xbb-\xbf\u0192-\u2122][a-z]", text
        ):
            raise InputError(
                f"line {line} is neither UTF-8 nor Western European text; "
                "name the code page with --encoding, such as --encoding cp1250"
            ) from None
        note(
            "the file is not UTF-8 and was read as Windows-1252; if that is wrong, pass --encoding"
        )
        return text.encode()


def cells(line: str, separator: str) -> list[str]:
    """A line's cells; none if it is not well formed."""
    if separator == " ":
        return line.split()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def header_score(cells: list[str], options: ReadOptions) -> int:
    """How many of a row's cells are names that a reader knows."""
    known = _KNOWN | {plain_name(theirs) for theirs in options.columns.values()}
    return sum(plain_name(cell[:200]) in known for cell in cells)


def _find_header(lines: list[str], options: ReadOptions) -> tuple[int, str]:
    """The header is the first line with the most known names, among those as wide as the data."""

    def merit(choice: tuple[int, str]) -> tuple[bool, int, int, int]:
        number, separator = choice
        row = cells(lines[number].lstrip("#"), separator)
        fits = len(row) > 1 and abs(len(row) - width[separator]) <= 1
        return fits, header_score(row, options), len(row) * (separator != " "), -number

    filled = [number for number, line in enumerate(lines) if line.strip()]
    if not filled:
        raise InputError("the file is empty")
    width = {
        separator: Counter(len(cells(lines[n], separator)) for n in filled[::-1][:9]).most_common()[
            0
        ][0]
        for separator in ",;\t| "
    }
    choices = [(number, separator) for number in filled for separator in width]
    best = max(choices, key=merit)
    named = max(choices, key=lambda choice: merit(choice)[1:])
    return named if merit(named)[1] > merit(best)[1] + 1 else best


def named_columns(cells: list[str]) -> list[str]:
    """Header cells as distinct column names."""
    names = [cell.strip() or f"unnamed_{index}" for index, cell in enumerate(cells)]
    twice = [name for name, count in Counter(names).items() if count > 1]
    if twice:
        raise InputError(f"two columns are named '{twice[0]}'; remove or rename one")
    return names


def titled(names: list[str], row: list[str]) -> list[str] | None:
    """The names with their units, if the row below the header is one of units.

    >>> titled(["station", "obs"], ["-", "[km/h]"])
    ['station', 'obs (km/h)']
    """
    given = [cell.strip().strip("[]()") for cell in row]
    is_unit = [is_known_unit(cell) for cell in given]
    # A lone 1 is the unit of a pure number.
    has_numbers = any(re.match(r"[-+.]?\d", cell) and cell != "1" for cell in given)
    if len(row) != len(names) or has_numbers or not any(is_unit):
        return None
    triples = zip(names, given, is_unit, strict=True)
    return [
        f"{name} ({unit})" if known and name[-1] not in ")]" else name
        for name, unit, known in triples
    ]


def read(data: bytes, options: ReadOptions) -> Iterator[Table]:
    """The table in a text file, below any title and comment lines."""
    data = as_utf8(data, options.encoding).removesuffix(b"\x1a")
    if b"\r\r" in data[:65536] or b"\n" not in data[:65536]:
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    head = data[: 1 << 21].decode(errors="ignore")
    count = _HEAD_LINES + head.count("\n#")
    lines = head.split("\n", count)[:count]
    header, separator = _find_header(lines, options)
    names = named_columns(cells(lines[header].lstrip("#").rstrip("\r"), separator))
    below = [row for line in lines[header + 1 :] if any(row := cells(line.strip("\r"), separator))]
    if len(below) > 0 and all(len(cells) == len(names) + 1 for cells in below[:9]):
        # R leaves its row names without a header; some programs end each row with a separator.
        trailing = not any(cells[-1].strip() for cells in below[:9])
        names = [*names, "unnamed"] if trailing else ["unnamed", *names]
    skip = header + 1
    if skip < len(lines) and (
        with_units := titled(names, cells(lines[skip].strip("\r"), separator))
    ):
        names, below, skip = with_units, below[1:], skip + 1
    if (
        separator == " "
        or ' "' in "".join(lines[header:][:3])
        or "\n#" in "\n".join(lines[header:])
    ):
        data, separator = _tidied(data, separator), separator.replace(" ", "\t")
    frame = _parsed(data, skip, separator, names, below, options)
    named = dict(re.findall(r"^# location (\d+): (.*?)\r?$", "\n".join(lines[:header]), re.M))
    if named and "location" in names:  # As our verif output keeps them.
        frame = frame.with_columns(pl.col("location").replace(named))
    unit = re.search(r"^#\s*units?:\s*(\S.*?)\s*$", "\n".join(lines[:header]), re.M | re.I)
    yield Table(
        frame, unit and unit[1], "line", skip + 1, decimal="," if separator == ";" else None
    )


def _tidied(data: bytes, separator: str) -> bytes:
    """Without comment lines and padding around separators, and with the same line numbers."""
    data = re.sub(rb"(?m)^#.*$", b"", data)
    if separator == " ":
        return re.sub(rb"[ \t]+", b"\t", re.sub(rb"(?m)^[ \t]+|[ \t\r]+$", b"", data))
    mark = re.escape(separator.encode())
    return re.sub(rb"(?<=" + mark + rb') +(?=")|(?<=") +(?=' + mark + rb"|\r?\n)", b"", data)


def _parsed(
    data: bytes,
    skip: int,
    separator: str,
    names: list[str],
    sample: list[list[str]],
    options: ReadOptions,
) -> pl.DataFrame:
    def attempt(floats: set[str]) -> pl.DataFrame:
        schema = {name: pl.Float64 if name in floats else pl.String for name in names}
        return pl.read_csv(
            data,
            has_header=False,
            skip_lines=skip,
            separator=separator,
            schema=schema,
            null_values=None if not floats else ["NA"],
            missing_columns="insert",
        )

    if not sample:
        return pl.DataFrame(schema=dict.fromkeys(names, pl.String))
    text_names = {"id", "name", "time", "date", "datetime", "timestamp"}
    text_names |= {name for role in _TEXT_ROLES for name in (role, *ALIASES[role].split())}
    text_names |= {plain_name(options.columns.get(role, "")) for role in _TEXT_ROLES}
    has_commas = any(re.search(r"\d,\d", cell) for cells in sample for cell in cells)
    plain = {
        name
        for index, name in enumerate(names)
        if plain_name(name) not in text_names
        and all(re.fullmatch(r"[-+.\deE]*|NA", "".join(row[index : index + 1])) for row in sample)
    }
    if plain and not has_commas and options.decimal != ",":
        # A clean file is parsed once, by polars. Anything odd is read again as text.
        with suppress(pl.exceptions.PolarsError):
            frame = attempt(plain)
            if not any(frame[name].has_nulls() for name in names if plain_name(name) in text_names):
                return _whole_rows(frame, data, skip, separator)
    try:
        return _whole_rows(attempt(set()), data, skip, separator)
    except pl.exceptions.PolarsError as error:
        check_widths(data, skip, separator, len(names))
        raise InputError(f"this is no well-formed table: {str(error).splitlines()[0]}") from None


def _whole_rows(frame: pl.DataFrame, data: bytes, skip: int, separator: str) -> pl.DataFrame:
    # A row that lost a cell would shift its values into the wrong columns.
    expected = (len(frame) + 1) * (frame.width - 1)
    if frame[:, -1].has_nulls() and data.count(separator.encode()) != expected:
        check_widths(data, skip, separator, frame.width)
    return frame


def check_widths(data: bytes, skip: int, separator: str, width: int) -> None:
    """Refuse a row below the first `skip` lines that has lost or gained a cell."""
    rows = csv.reader(data.decode().split("\n")[skip:], delimiter=separator)
    with suppress(csv.Error):
        for cells in rows:
            if len(cells) != width and any(cell.strip() for cell in cells):
                raise InputError(
                    f"line {skip + rows.line_num} has {len(cells)} cells, "
                    f"but the header has {width}"
                )

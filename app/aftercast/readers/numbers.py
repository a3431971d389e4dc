"""Numbers from columns of any type, however they were typed."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import polars as pl

from aftercast.arrays import Array, chunks
from aftercast.errors import CaseError, InputError

Mark = Literal[".", ","]
_MISSING = ["", "na", "n/a", "#n/a", "#nv", "<na>", "nan", "null", "none", "-", "--", ".", "?"]
_DECIMALS = 4
_GROUPED = {
    ".": r"^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$",
    ",": r"^[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$",
}


def _trimmed(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String).str.strip_chars(" \t\r\u00a0\u200b\ufeff'\"=")
    text = text.str.replace("\u2212", "-", literal=True)
    text = text.str.replace_all("(\\d)[ \u00a0\u202f'\u2019](\\d{3})", "${1}${2}")
    return text.set(text.str.to_lowercase().is_in(_MISSING).fill_null(False), None)


def _parsed(text: pl.Series, mark: Mark) -> pl.Series:
    other = "," if mark == "." else "."
    grouped = text.str.contains(_GROUPED[mark]).fill_null(False)
    text = text.str.replace_all(other, "", literal=True).zip_with(grouped, text)
    if mark == ",":
        text = text.str.replace(".", "x", literal=True).str.replace(",", ".", literal=True)
    return text.cast(pl.Float64, strict=False)


def decimal_mark(columns: Iterable[pl.Series], assumed: Mark | None) -> Mark:
    """The decimal mark under which more of a table's text reads as numbers."""
    listed = list(columns)
    texts = [_trimmed(column) for column in listed if column.dtype == pl.String]
    commas = [text.filter(text.str.contains(r"^[+-]?[\d.]*,[\d,.eE+-]+$")) for text in texts]
    if not any(len(text) for text in commas):
        return "."
    as_point, as_comma = (sum(_parsed(t, mark).count() for t in texts) for mark in (".", ","))
    if as_point != as_comma:
        return "." if as_point > as_comma else ","
    if assumed is None:
        example = next(text for text in commas if len(text))
        raise InputError(
            f"'{example[0]}' in column '{example.name}' may have a decimal comma or a thousands "
            "separator; pass --decimal , or --decimal ."
        )
    return assumed


def is_numeric(column: pl.Series, mark: Mark) -> bool:
    """Whether a column holds numbers, give or take a few faulty cells."""
    if column.dtype != pl.String:
        return column.dtype.is_numeric() or column.dtype == pl.Boolean
    text = _trimmed(column)
    return 2 * _parsed(text, mark).count() >= text.count()


def numbers(column: pl.Series, mark: Mark, out: Array | None = None) -> Array:
    """The column as floats, NaN where a cell is empty or says that it is missing."""
    # Joined by NumPy, whose large arrays get huge pages and so fill faster.
    pieces = [piece.to_numpy() for piece in _floats(column, mark).get_chunks()]
    values = np.concatenate(
        [np.empty(0), *pieces], out=np.empty(len(column)) if out is None else out
    )
    if column.dtype == pl.Float32:
        _restore_decimals(values)
    return values


def _restore_decimals(values: Array) -> None:
    """Undo what single precision did to short decimals: a stored 8.4 must not exceed 8.4."""
    for rows in chunks(len(values), 16384):
        some = values[rows]
        short = some.round(_DECIMALS)
        np.copyto(some, short, where=short.astype(np.float32) == some)


def _floats(column: pl.Series, mark: Mark) -> pl.Series:
    if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
        return column.cast(pl.Float64)
    if column.dtype.is_nested() or column.dtype.is_temporal() or column.dtype == pl.Binary:
        raise CaseError(f"holds {column.dtype}, not numbers", column.name, 0)
    text = _trimmed(column)
    values = _parsed(text, mark)
    faulty = np.flatnonzero((values.is_null() & text.is_not_null()).to_numpy())
    if len(faulty):
        row = int(faulty[0])
        problem = f"'{str(column[row])[:40]}' is not a number (--missing declares a missing mark)"
        raise CaseError(problem, column.name, row)
    return values

"""The marks for a missing value that the user declares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from aftercast.arrays import Array


def listed_marks(given: str | float | Sequence[str | float] | None) -> tuple[str, ...]:
    """Marks from a text with commas, a number or a list.

    >>> listed_marks("-99.9, M")
    ('-99.9', 'M')
    """
    if given is None:
        return ()
    parts = str(given).split(",") if isinstance(given, str | int | float) else given
    return tuple(text for part in parts if (text := str(part).strip()))


def _number(text: str) -> float:
    try:
        return float(text.replace("\u2212", "-"))
    except ValueError:
        return math.nan


@dataclass(frozen=True)
class DeclaredMarks:
    """Words match whatever their case, and numbers however they are written."""

    marks: Sequence[str]

    def without_words(self, frame: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
        """The frame with null for each mark in these columns, where they hold text."""
        words = [mark.lower() for mark in self.marks]
        texts = [name for name in columns if words and frame.schema[name] == pl.String]
        is_mark = pl.col(texts).str.strip_chars().str.to_lowercase().is_in(words)
        return frame.with_columns(pl.when(~is_mark).then(pl.col(texts))) if texts else frame

    def without_numbers(self, values: Array) -> Array:
        """The values with NaN for each mark, also where a file holds it in single precision."""
        if not self.marks:
            return values
        numbers = np.array([_number(mark) for mark in self.marks])
        with np.errstate(over="ignore"):
            is_mark = np.isin(values, np.append(numbers, numbers.astype(np.float32)))
        return np.where(is_mark, np.nan, values)

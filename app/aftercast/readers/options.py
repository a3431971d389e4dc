"""What a reader is told, and what it hands on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from aftercast.cases.matching import DEFAULT_TOLERANCE
from aftercast.cases.stations import Stations
from aftercast.cases.variables import Variable
from aftercast.errors import InputError

_CHOICES = {
    "interpolation": ("nearest", "bilinear"),
    "decimal": (".", ",", None),
    "date_order": ("dmy", "mdy", None),
}


@dataclass(frozen=True)
class ReadOptions:
    """What the files do not say themselves."""

    #: The variable, in the unit that the cases shall have
    variable: Variable
    #: The unit of files that declare none; by default the variable's
    unit: str | None = None
    #: Our name for a column, and the file's
    columns: Mapping[str, str] = field(default_factory=dict)
    #: Names or shell patterns of the member columns
    members: tuple[str, ...] = ()
    stations: Stations | None = None
    init_time: int | None = None
    interpolation: Literal["nearest", "bilinear"] = "nearest"
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    #: Of conflicting duplicates, take the last instead of refusing them
    keep_last: bool = False
    #: Further marks for a missing value, as they are typed: numbers or words
    missing: tuple[str, ...] = ()
    #: How many seconds an observation may lie from a valid time
    tolerance: int = DEFAULT_TOLERANCE
    #: Whether impossible observations stay as they are, for quality control to show
    keep_impossible: bool = False

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} is '{choices[0]}' or '{choices[1]}', not {value!r}")


@dataclass(frozen=True)
class Table:
    """A file, or a batch of its rows, under the file's own column names."""

    frame: pl.DataFrame
    #: The unit that the file declares
    unit: str | None = None
    #: What the file calls its rows, and the number of this frame's first
    row_word: str = "row"
    first_row: int = 1
    #: The decimal mark to assume in numbers that are still text, where they leave it open
    decimal: Literal[".", ","] | None = None

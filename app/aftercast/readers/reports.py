"""From the fields of an observation format to tables of the wanted one."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import polars as pl

from aftercast.cases.stations import SITE_COLUMNS
from aftercast.notes import note
from aftercast.readers import fields
from aftercast.readers.fields import Field
from aftercast.readers.layout import plain_name
from aftercast.readers.options import ReadOptions, Table, Windows

#: The column of the seconds that each value covers
WINDOW = "window"
_SCHEMA = {
    "station": pl.String,
    "valid_time": pl.Int64,
    "observation": pl.Float64,
    WINDOW: pl.Int64,
    **dict.fromkeys(SITE_COLUMNS[:3], pl.Float64),
}
#: Gives the columns of `_SCHEMA`, of which the coordinates are optional. Times are in seconds.
Loader = Callable[[], pl.DataFrame]


def tables(offers: Mapping[Field, Loader], options: ReadOptions) -> Iterator[Table]:
    """A table for each field that makes the wanted variable."""
    name = options.columns.get("observation")
    # `value` names the forecasts' field, and the observations' only if they have one of that name.
    shared_name = options.columns.get("value", "")
    if name is None and any(plain_name(each.name) == plain_name(shared_name) for each in offers):
        name = shared_name
    for chosen in fields.choose(offers, options.variable, name, "--column observation=").fields:
        frame = offers[chosen]()
        windows = Windows(chosen.statistic, frame[WINDOW].to_numpy())
        yield Table(
            frame.drop(WINDOW).with_columns(pl.from_epoch("valid_time")),
            chosen.unit,
            row_word="report",
            windows=None if chosen.statistic == "instant" else windows,
            is_observed=True,
            is_named=True,
        )


@dataclass(frozen=True)
class Report:
    """Where and when some values were observed."""

    station: str
    valid_time: int
    #: Latitude, longitude and altitude
    site: tuple[float | None, ...] = (None, None, None)


@dataclass(frozen=True)
class Collector:
    """Gathers the values of a format that comes report by report."""

    _rows: dict[Field, list[tuple[object, ...]]] = field(default_factory=lambda: defaultdict(list))

    def add(self, report: Report, kind: Field, value: float | None, window: int = 0) -> None:
        if value is not None:
            self._rows[kind].append(
                (report.station, report.valid_time, value, window, *report.site)
            )

    def _frame(self, kind: Field) -> pl.DataFrame:
        """Bulletins repeat reports, and a correction follows what it corrects."""
        frame = pl.DataFrame(self._rows[kind], _SCHEMA, orient="row")
        key = ["station", "valid_time", WINDOW]
        last = frame.unique(key, keep="last", maintain_order=True)
        if corrected := frame.n_unique([*key, "observation"]) - len(last):
            note(f"{corrected} report(s) come again with another {kind.name}; the later counts")
        return last

    def tables(self, options: ReadOptions) -> Iterator[Table]:
        return tables({kind: partial(self._frame, kind) for kind in self._rows}, options)

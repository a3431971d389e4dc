"""Tables under their own column names, turned into validated cases, stations and observations."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import polars as pl

from aftercast.arrays import Array, joint_key
from aftercast.cases import checks, units
from aftercast.cases.stations import SITE_COLUMNS, Stations, tidy_name
from aftercast.cases.table import Cases, Observations, member_moments
from aftercast.cases.times import DAY, HOUR
from aftercast.errors import CaseError, InputError, listing
from aftercast.notes import inform, note
from aftercast.readers import numbers, percentiles, timestamps
from aftercast.readers.layout import (
    UNIT_COLUMNS,
    Layout,
    case_layout,
    is_of_forecasts,
    observation_layout,
    own_layout,
    plain_name,
    station_layout,
)
from aftercast.readers.marks import DeclaredMarks
from aftercast.readers.options import SINCE_START, ReadOptions, Table, Windows

_SITE_LIMITS = {"latitude": 90, "longitude": 360, "altitude": 9000, "model_altitude": 9000}
_DATES = ("date", "datum")
_HOURS = ("hour", "hh", "time")
_TRACE_WORDS = ["t", "tr", "trace"]
#: How KNMI and the WMO write a trace of rain, in mm
_TRACE_CODES = (-1.0, -0.1)


class ObservationsAloneError(InputError):
    """Forecasts were asked of a file that holds only observations."""


def _is_wanted(frame: pl.DataFrame, where: Mapping[str, str]) -> pl.Series:
    columns = {plain_name(name): name for name in frame.columns}
    is_wanted = pl.repeat(True, len(frame), eager=True)
    for name, value in where.items():
        if (
            plain_name(name) in columns
        ):  # One --where serves all files, and not all have its column.
            texts = frame[columns[plain_name(name)]].cast(pl.String).str.strip_chars()
            is_wanted &= texts.is_in([value, f"{value}.0"]).fill_null(False)
    return is_wanted


def rows_where(frame: pl.DataFrame, where: Mapping[str, str]) -> pl.DataFrame:
    """The rows with these values in these columns."""
    return frame.filter(_is_wanted(frame, where)) if where else frame


def _without_blank_rows(frame: pl.DataFrame, key: str) -> tuple[pl.DataFrame, Array | None]:
    def blank(name: str) -> pl.Expr:
        if frame.schema[name] == pl.String:
            return pl.col(name).str.strip_chars().fill_null("") == ""
        return pl.col(name).is_null()

    if not frame[key].has_nulls() and frame[key].dtype != pl.String:
        return frame, None
    if not frame[key].has_nulls() and not (frame[key] < "!").any():
        return frame, None
    kept = ~frame.select(pl.all_horizontal(map(blank, frame.columns))).to_series()
    return frame.filter(kept), np.flatnonzero(kept.to_numpy())


class _Reader:
    """One table's columns by their role."""

    def __init__(self, table: Table, layout: Layout, options: ReadOptions) -> None:
        self.table, self.layout, self.options = table, layout, options
        self.frame, self.rows = _without_blank_rows(table.frame, layout.roles["station"])
        if options.where and not table.is_named:
            is_wanted = _is_wanted(self.frame, options.where)
            rows = np.arange(len(self.frame)) if self.rows is None else self.rows
            self.frame, self.rows = self.frame.filter(is_wanted), rows[is_wanted.to_numpy()]
        keys = {layout.roles.get(r) for r in ("station", "init_time", "valid_time", "member")}
        self.missing = DeclaredMarks(options.missing)
        # A mark such as 0 must not take away a lead time.
        measured = set(self.frame.columns) - keys - {layout.roles.get("lead_hours")}
        self.frame = self.missing.without_words(self.frame, sorted(measured))
        others = (column for column in self.frame if column.name not in keys)
        self.mark = options.decimal or numbers.decimal_mark(others, table.decimal)

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        """Turn an error about a case into one about the file's line or row."""
        try:
            yield
        except CaseError as error:
            row = error.row if self.rows is None else int(self.rows[error.row])
            where = f"{self.table.row_word} {self.table.first_row + row}"
            raise InputError(f"{where}, column '{error.field}': {error.problem}") from None

    def has(self, role: str) -> bool:
        return role in self.layout.roles

    def column(self, role: str) -> pl.Series:
        return self.frame[self.layout.roles[role]]

    def numbers(self, role: str) -> Array:
        if not self.has(role):
            return np.full(len(self.frame), np.nan)
        return self.missing.without_numbers(numbers.numbers(self.column(role), self.mark))

    def matrix(self, names: list[str]) -> Array:
        matrix = np.empty((len(self.frame), len(names)), order="F")
        for index, name in enumerate(names):
            numbers.numbers(self.frame[name], self.mark, out=matrix[:, index])
        return self.missing.without_numbers(matrix)

    def unit(self, names: list[str | None]) -> str:
        if not self.options.variable.unit:
            return ""  # There is nothing to convert to.
        declared = self.layout.unit_of(filter(None, names), self.options.variable.unit)
        declared = declared or self._unit_in_column() or self.table.unit
        return declared or self.options.unit or self.options.variable.unit

    def _unit_in_column(self) -> str | None:
        """From a column `unit`, unless that names something else, such as a turbine."""
        for column in self.frame:
            if plain_name(column.name) in UNIT_COLUMNS and not column.dtype.is_numeric():
                texts = timestamps.factorise(column)[0]
                given = sorted({units.standard_name(text) for text in texts} - {""})
                if set(given).isdisjoint(units.alternatives(self.options.variable.unit)):
                    continue
                if len(given) > 1:
                    raise InputError(f"the column '{column.name}' mixes units: {listing(given)}")
                return given[0]
        return None

    def stations(self) -> tuple[Stations, Array]:
        texts, index = timestamps.factorise(self.column("station"))
        names = [_station_name(text) for text in texts]
        checks.check_station_names(names, index)
        stations, renumbered = Stations.of(names)
        index = renumbered[index]
        for position, role in enumerate(SITE_COLUMNS):
            if self.has(role):
                values = checks.without_marks(self.numbers(role))
                wrong = np.flatnonzero(np.abs(values) > _SITE_LIMITS[role])
                if len(wrong):
                    raise CaseError(f"{values[wrong[0]]:g} is impossible", role, int(wrong[0]))
                known = np.isfinite(values)
                stations.sites[index[known], position] = values[known]
        east = stations.sites[:, 1] > 180
        stations.sites[east, 1] -= 360
        return stations, index

    def time(self, role: str) -> Array:
        """A column `date` without times of day takes them from a column `hour` or `time`."""
        column = self.column(role)
        named = {plain_name(name): name for name in self.frame.columns}
        date = next((self.frame[named[name]] for name in _DATES if name in named), None)
        if date is None or plain_name(column.name) not in (*_DATES, *_HOURS):
            return timestamps.times(column, self.options.date_order)
        others = set(self.layout.roles.values()) - {column.name}
        beside = (
            self.frame[named[name]]
            for name in _HOURS
            if named.get(name, "") in set(named.values()) - others
        )
        clock = next(filter(timestamps.is_clock, beside), None)
        if clock is None or date.name in others or column.name not in (date.name, clock.name):
            return timestamps.times(column, self.options.date_order)
        day = timestamps.times(date, self.options.date_order)
        return day if (day % DAY).any() else day + timestamps.clock_seconds(clock)

    def windows(self, rows: Array | slice = slice(None)) -> Windows | None:
        """Those of the rows that are read, or of some of them."""
        given = self.table.windows
        if given is None:
            return None
        seconds = given.seconds if self.rows is None else given.seconds[self.rows]
        return replace(given, seconds=seconds[rows])

    def run_and_lead(self) -> tuple[Array, Array]:
        """Initialisation time and lead time, from any two of them and the valid time."""
        init = None
        if self.has("init_time"):
            init = self.time("init_time")
        elif self.options.init_time is not None:
            init = np.full(len(self.frame), self.options.init_time)
        if not self.has("lead_hours"):
            assert init is not None
            return init, checks.lead_seconds((self.time("valid_time") - init) / HOUR)
        given = timestamps.lead_hours(self.column("lead_hours"))
        lead = checks.lead_seconds(given * self.layout.hours_per_lead_unit)
        if not self.has("valid_time"):
            assert init is not None
            return init, lead
        implied = self.time("valid_time") - lead
        if init is not None and len(wrong := np.flatnonzero(np.abs(implied - init) > 30)):
            problem = "is not the initialisation time plus the lead time in hours"
            raise CaseError(problem, self.layout.roles["valid_time"], int(wrong[0]))
        return (implied if init is None else init), lead

    def observation(self) -> Array:
        unit = self.unit([self.layout.roles.get("observation")])
        is_rain = self.options.variable.name == "precipitation" and self.has("observation")
        values = self._with_traces() if is_rain else self.numbers("observation")
        variable, keep = self.options.variable, self.options.keep_impossible
        return checks.physical_observations(
            values, "observation", unit, variable, keep_impossible=keep
        )

    def _with_traces(self) -> Array:
        """Observed rain, with 0 for an amount that was too small to measure."""
        column = self.column("observation")
        if column.dtype == pl.String:
            is_word = (
                column.str.strip_chars().str.to_lowercase().is_in(_TRACE_WORDS).fill_null(False)
            )
            if is_word.any():
                inform(f"read {is_word.sum():,} trace(s) of rain as 0")
                self.frame = self.frame.with_columns(column.set(is_word, "0"))
        values = self.numbers("observation")
        for code in _TRACE_CODES:
            if (is_code := np.isclose(values, code)).any():
                note(
                    f"read {is_code.sum():,} observation(s) of {code:g} as a trace of rain, 0; "
                    f"if they are missing, pass --missing={code:g}"
                )
                values = np.where(is_code, 0, values)
        return values

    def predictors(self) -> dict[str, Array]:
        found = {}
        for name, column in self.layout.predictors.items():
            if numbers.is_numeric(self.frame[column], self.mark):
                values = checks.without_marks(self.matrix([column])[:, 0])
                if self.table.is_named or not _counts_rows(values):
                    found[name] = values
        for name, columns in self.layout.other_members.items():
            found |= _summarised(name, checks.without_marks(self.matrix(columns)))
        return found


def _station_name(text: str) -> str:
    """A name without what spreadsheets and our own CSV output put around it."""
    name = tidy_name(text)
    if match := re.fullmatch(r"=\"(.*)\"|'([=+\-@\d].*)|(\d+)\.0+", name):
        return match[1] or match[2] or match[3] or ""
    return name


def _counts_rows(values: Array) -> bool:
    return len(values) >= 20 and values[1] - values[0] == 1 and bool((np.diff(values) == 1).all())


def _summarised(name: str, members: Array) -> dict[str, Array]:
    return dict(zip((f"{name}_mean", f"{name}_sd"), member_moments(members), strict=True))


def runs_and_leads(table: Table, layout: Layout, options: ReadOptions) -> tuple[Array, Array]:
    """The times of a table's cases, for which it needs no more than its key columns."""
    reader = _Reader(table, layout, options)
    with reader.naming_rows():
        return reader.run_and_lead()


def layout_of(table: Table, options: ReadOptions) -> Layout:
    """The meaning of the columns of a table of forecasts."""
    names = table.frame.columns
    alone = "holds observations and no forecasts; pass it with --observations"
    if table.is_observed:
        raise ObservationsAloneError(alone)
    if table.is_named:
        return own_layout(names)
    try:
        return case_layout(names, options)
    except InputError as error:
        if is_of_forecasts(names) or options.members or options.init_time is not None:
            raise
        with suppress(InputError):
            observation_layout(names, options)
            error = ObservationsAloneError(f"{error}. If it {alone}")
        raise error from None


def cases_of(table: Table, options: ReadOptions, *, predictors: bool = True) -> Cases:
    """A table's cases, whatever their windows in time."""
    return windowed_cases_of(table, options, predictors=predictors)[0]


def windowed_cases_of(
    table: Table, options: ReadOptions, *, predictors: bool = True
) -> tuple[Cases, Windows | None]:
    """A table's cases, and the time that each covers if the table tells."""
    layout = layout_of(table, options)
    reader, variable = _Reader(table, layout, options), options.variable
    windows = reader.windows()
    with reader.naming_rows():
        init, lead = reader.run_and_lead()
        columns = [layout.roles["value"]] if layout.is_long else layout.members
        unit = reader.unit([*columns, layout.roles.get("ensemble_mean")])
        cases = Cases(
            variable,
            *reader.stations(),
            init,
            lead,
            reader.observation(),
            checks.physical(reader.matrix(columns), "members", unit, variable),
            predictors=reader.predictors() if predictors else {},
        )
        if layout.is_long:
            cases, windows = _from_long_table(cases, reader)
        elif reader.has("ensemble_mean"):
            given = reader.numbers("ensemble_mean"), reader.numbers("ensemble_sd")
            cases = cases.with_given_moments(*checks.ensemble_moments(*given, unit, variable))
    if windows is not None:
        seconds = np.where(windows.seconds == SINCE_START, cases.lead_seconds, windows.seconds)
        windows = replace(windows, seconds=seconds)
    return cases, windows


def _from_long_table(rows: Cases, reader: _Reader) -> tuple[Cases, Windows | None]:
    windows = reader.windows()
    key = rows.key() if windows is None else joint_key(rows.key(), windows.seconds)
    if reader.has("percentile"):
        percents, column = np.unique(reader.numbers("percentile"), return_inverse=True)
        cases, first = _widened(rows, key, column, reader.column("percentile").name)
        members = percentiles.as_members(
            cases.members, percents, non_negative=rows.variable.non_negative
        )
        return replace(cases, members=members, moments=None), reader.windows(first)
    labels, index = timestamps.factorise(reader.column("member"))
    natural = [re.sub(r"\d+", lambda digits: digits[0].zfill(9), text.strip()) for text in labels]
    column = np.unique(natural, return_inverse=True)[1][index]
    cases, first = _widened(rows, key, column, reader.column("member").name)
    return cases, reader.windows(first)


def _widened(rows: Cases, key: Array, column: Array, member: str) -> tuple[Cases, Array]:
    """A row per case from a row per member. Predictors that vary by member give mean and sd.

    Args:
        rows: With one member each.
        key: Equal for the rows of one case.
        column: The place of each row's member.
        member: The name of the column that tells it.

    Returns:
        The cases, and the first row of each.
    """
    width = int(column.max(initial=-1)) + 1
    _, first, case = np.unique(key, return_index=True, return_inverse=True)
    if len(first) * width > 50 * len(rows) + 1000:
        raise CaseError("names too many different members", member, 0)
    case, first = np.argsort(np.argsort(first))[case], np.sort(first)

    def spread(values: Array, name: str) -> Array:
        matrix = np.full((len(first), width), np.nan)
        matrix[case, column] = values
        wrong = np.flatnonzero(~checks.same_values(matrix[case, column], values))
        if len(wrong):
            raise CaseError("this member is given twice with conflicting values", name, wrong[0])
        return matrix

    observation = np.fmax.reduce(spread(rows.observation, "observation"), axis=1, initial=np.nan)
    wrong = np.flatnonzero(rows.observation < observation[case])
    if len(wrong):
        raise CaseError("is conflicting between members of one case", "observation", int(wrong[0]))
    predictors: dict[str, Array] = {}
    for name, values in rows.predictors.items():
        matrix = spread(values, name)
        highest = np.fmax.reduce(matrix, axis=1, initial=np.nan)
        varies = (values < highest[case]).any()
        predictors |= _summarised(name, matrix) if varies else {name: highest}
    members = spread(rows.members[:, 0], member)
    cases = replace(
        rows.take(first), observation=observation, members=members, predictors=predictors
    )
    return cases, first


def stations_of(table: Table, options: ReadOptions) -> Stations:
    """A table's stations."""
    reader = _Reader(table, station_layout(table.frame.columns, options), options)
    with reader.naming_rows():
        stations, index = reader.stations()
        for position, role in ((0, "latitude"), (2, "altitude")):
            given = checks.without_marks(reader.numbers(role))
            wrong = np.flatnonzero(np.abs(given - stations.sites[index, position]) > 0)
            if len(wrong):
                name = stations.names[index[wrong[0]]]
                raise CaseError(f"{name} is given twice, conflicting", role, int(wrong[0]))
    return stations


def _warn_of_bare_dates(observed: Observations, options: ReadOptions) -> None:
    is_over_time = options.variable.name in ("wind_gust", "precipitation")
    is_daily = len(np.unique(observed.valid_time)) > 1 and not (observed.valid_time % DAY).any()
    if is_over_time and is_daily:
        note(
            "every time is a midnight, which is taken for the end of a value's window; if a row "
            "holds the whole day that begins then, describe the file with --provider"
        )


def observations_of(table: Table, options: ReadOptions) -> Observations:
    """A table's observations, missing ones included, whatever their windows in time."""
    return windowed_observations_of(table, options)[0]


def windowed_observations_of(
    table: Table, options: ReadOptions
) -> tuple[Observations, Windows | None]:
    """A table's observations, and the time that each covers if the table tells."""
    names = table.frame.columns
    if table.is_named and "observation" not in names:
        raise InputError("holds forecasts, and no observations")
    layout = own_layout(names) if table.is_named else observation_layout(names, options)
    if table.windows and (table.windows.seconds == SINCE_START).any():
        table = replace(table, windows=None)  # An observation has no run to start from.
    reader = _Reader(table, layout, options)
    with reader.naming_rows():
        valid = (
            reader.time("valid_time") if reader.has("valid_time") else sum(reader.run_and_lead())
        )
        observed = Observations(*reader.stations(), np.asarray(valid), reader.observation())
    if not (table.is_named or reader.has("lead_hours")):
        _warn_of_bare_dates(observed, options)
    if not reader.has("lead_hours"):
        return observed, reader.windows()
    # By run and lead time, one observation rightly appears once for every run that covers it.
    values = np.unique(observed.value, return_inverse=True)[1]
    key = joint_key(observed.valid_time, observed.station_index, values)
    rows = np.unique(key, return_index=True)[1]
    return observed.take(rows), reader.windows(rows)

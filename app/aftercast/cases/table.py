"""`Cases`: the one columnar table that readers and routes produce and all methods consume."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np
import polars as pl

from aftercast.arrays import Array, Rows, as_index, chunks, joint_key, last_of_each
from aftercast.cases.growing import Growing
from aftercast.cases.stations import Stations
from aftercast.cases.times import HOUR
from aftercast.cases.units import conversion
from aftercast.cases.variables import Variable

_COLUMNS = ("station_index", "init_time", "lead_seconds", "observation", "members")
#: Bounds the double-precision copy of the members that the moments are computed on
_CASES_AT_ONCE = 8192
_MICROSECONDS_PER_SECOND = 1_000_000


def member_moments(members: Array) -> tuple[Array, Array]:
    """Mean and sd (dividing by M - 1) of the M members present; NaN where there are too few.

    `members` has the shape (cases, members), and each result (cases,).
    """
    mean, sd = np.full(len(members), np.nan), np.full(len(members), np.nan)
    if members.shape[1] == 0:
        return mean, sd
    for rows in chunks(len(members), _CASES_AT_ONCE):
        # One memory layout gives one order of summation, whichever reader made the array.
        block = np.array(members[rows], np.float64, order="F")
        missing = np.isnan(block)
        count = members.shape[1] - missing.sum(axis=1)
        block[missing] = 0
        with np.errstate(invalid="ignore", divide="ignore"):
            mean[rows] = block.sum(axis=1) / count
            block -= mean[rows, None]
            block[missing] = 0
            block *= block
            sd[rows] = np.where(count > 1, np.sqrt(block.sum(axis=1) / (count - 1)), np.nan)
    return mean, sd


@dataclass(frozen=True, eq=False, repr=False)
class Cases:
    """Forecast cases of one variable, in that variable's unit. NaN stands for a missing value.

    A case is the ensemble of one run for one station and lead time. `aftercast.read_cases` makes
    them. Methods leave the table as it is, and their results may share its arrays.

    Attributes:
        variable: What is forecast, and in which unit.
        stations: The distinct stations, with their coordinates.
        station_index: Each case's position in `stations`, of shape (cases,).
        init_time: The start of each case's run in seconds since 1970 in UTC, of shape (cases,).
        lead_seconds: The time from `init_time` to the valid time, of shape (cases,).
        observation: What was observed at the valid time, of shape (cases,).
        members: Of shape (cases, members), with no columns where only mean and sd are known.
        moments: The ensemble mean and sd, where they do not simply follow from `members`.
        predictors: Further inputs by name, each of shape (cases,) and in a unit of its own.
        ensemble_size: How many members there were, where they were dropped to save memory.
    """

    variable: Variable
    stations: Stations
    station_index: Array
    init_time: Array
    lead_seconds: Array
    observation: Array
    members: Array
    moments: tuple[Array, Array] | None = None
    predictors: dict[str, Array] = field(default_factory=dict)
    ensemble_size: int = 0

    def __len__(self) -> int:
        return len(self.station_index)

    def __repr__(self) -> str:
        return (
            f"<Cases: {len(self):,} of {self.variable.name} in {self.variable.unit}, "
            f"{self.members.shape[1]} members, {len(self.predictors)} predictors>"
        )

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self.moments or member_moments(self.members)

    @property
    def ensemble_mean(self) -> Array:
        """The mean of the members present, or the stated mean, of shape (cases,)."""
        return self._moments[0]

    @property
    def ensemble_sd(self) -> Array:
        """The sd of the M members present (dividing by M - 1), or the stated sd: (cases,)."""
        return self._moments[1]

    @property
    def valid_time(self) -> Array:
        """The time that each case forecasts, in seconds since 1970 in UTC, of shape (cases,)."""
        return np.asarray(self.init_time + self.lead_seconds)

    @property
    def lead_hours(self) -> Array:
        """The lead times in hours, of shape (cases,)."""
        return self.lead_seconds / HOUR

    @property
    def station(self) -> Array:
        """Each case's station name."""
        return np.asarray(np.array(self.stations.names, object)[self.station_index])

    def key(self) -> Array:
        """An integer per case, ordered by run, station and lead time, and equal for duplicates."""
        return joint_key(self.init_time, self.station_index, self.lead_seconds)

    def take(self, rows: Rows) -> "Cases":
        """Some of the cases.

        Args:
            rows: Positions, a boolean mask of shape (cases,), or a slice.

        Returns:
            Those cases, in the order of `rows`. The table of stations stays whole.
        """
        rows = as_index(rows)
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        # Moments that are cached already are carried along, and none are computed for this.
        moments = self.__dict__.get("_moments", self.moments)
        if moments is not None:
            mean, sd = moments
            moments = mean[rows], sd[rows]
        return replace(
            self,
            station_index=self.station_index[rows],
            init_time=self.init_time[rows],
            lead_seconds=self.lead_seconds[rows],
            observation=self.observation[rows],
            members=self.members[rows],
            moments=moments,
            predictors={name: values[rows] for name, values in self.predictors.items()},
        )

    def with_predictors(self, more: Mapping[str, Array]) -> "Cases":
        """The cases with further predictors of shape (cases,), which replace their namesakes."""
        return replace(self, moments=self._moments, predictors={**self.predictors, **more})

    def with_observation(self, observation: Array) -> "Cases":
        """The cases with other observations, of shape (cases,)."""
        return replace(self, moments=self._moments, observation=observation)

    def with_given_moments(self, mean: Array, sd: Array) -> "Cases":
        """The cases with a stated mean and sd wherever they have no members."""
        memberless = np.isnan(self.ensemble_mean)
        mean = np.where(memberless, mean, self.ensemble_mean)
        sd = np.where(memberless, sd, self.ensemble_sd)
        return replace(self, moments=(mean, sd))

    def spelled_as(self, table: Stations) -> "Cases":
        """The cases with the table's spelling of station names, and its coordinates."""
        spelled = Stations(tuple(table.spelling(self.stations.names)), self.stations.sites)
        return replace(self, stations=spelled.located_by(table))

    def in_unit(self, unit: str) -> "Cases":
        """The cases in another unit of their variable. Predictors stay as they are."""
        convert = conversion(self.variable.unit, unit)
        if not convert.changes:
            return self
        moments = self.moments
        if moments is not None:
            mean, sd = moments
            moments = convert(mean), sd * convert.factor
        return replace(
            self,
            variable=self.variable.in_unit(unit),
            observation=convert(self.observation),
            members=convert(self.members),
            moments=moments,
        )

    @classmethod
    def concat(cls, parts: Iterable["Cases"]) -> "Cases":
        """The parts in order. Members and predictors that a part lacks are missing there.

        Each part is let go before the next is asked for, so an archive is never held twice.
        """
        parts = iter(parts)
        head = list(islice(parts, 2))
        if len(head) == 1:
            return head[0]
        joined = _GrowingCases(head[0].variable)
        for part in _letting_go(head, parts):
            joined.append(part)
        return joined.finish()

    def key_frame(self) -> pl.DataFrame:
        """The columns `station`, `init_time` and `lead_hours`."""
        whole = not (self.lead_seconds % HOUR).any()
        return pl.DataFrame(
            {
                "station": pl.Series(self.stations.names, dtype=pl.String)[self.station_index],
                "init_time": time_series(self.init_time),
                "lead_hours": self.lead_seconds // HOUR if whole else self.lead_hours,
            }
        )

    def to_frame(self) -> pl.DataFrame:
        """The case table, as `aftercast convert` writes it.

        Returns:
            A row for each case, with null for what is missing. The columns are `station`,
            `init_time`, `lead_hours`, `observation`, `member_01` and so on, then `ensemble_mean`
            and `ensemble_sd` if the members do not give them, then the predictors.
        """
        columns = {"observation": self.observation, **member_columns(self.members)}
        memberless = np.isnan(self.members).all(axis=1)
        if self.members.shape[1] == 0 or np.isfinite(self.ensemble_mean[memberless]).any():
            columns |= {"ensemble_mean": self.ensemble_mean, "ensemble_sd": self.ensemble_sd}
        numbers = pl.DataFrame({**columns, **self.predictors}, nan_to_null=True)
        return self.key_frame().hstack(numbers)


def _letting_go(head: list[Cases], rest: Iterator[Cases]) -> Iterator[Cases]:
    # Popped, so that the list does not keep them alive.
    while head:
        yield head.pop(0)
    yield from rest


class _GrowingCases:
    """The columns of `Cases.concat` while its parts arrive."""

    def __init__(self, variable: Variable) -> None:
        self._variable = variable
        self._count = 0
        self._ensemble_size = 0
        self._columns: dict[str, Growing] = defaultdict(Growing)
        self._predictors: dict[str, Growing] = defaultdict(Growing)
        #: Mean and sd, kept once any part has stated its own
        self._moments: tuple[Growing, Growing] | None = None
        #: Each part's stations, with the rows whose `station_index` points into them
        self._station_tables: list[tuple[Stations, slice]] = []

    def append(self, part: Cases) -> None:
        start = self._count
        if part.moments and self._moments is None:
            self._moments = self._moments_so_far()
        if self._moments is not None:
            mean, sd = self._moments
            mean.put(start, part.ensemble_mean)
            sd.put(start, part.ensemble_sd)
        for name in _COLUMNS:
            self._columns[name].put(start, getattr(part, name))
        for name, values in part.predictors.items():
            self._predictors[name].put(start, values)
        self._count += len(part)
        self._station_tables.append((part.stations, slice(start, self._count)))
        self._ensemble_size = max(self._ensemble_size, part.ensemble_size)

    def _moments_so_far(self) -> tuple[Growing, Growing]:
        if self._count == 0:
            return Growing(), Growing()
        mean, sd = member_moments(self._columns["members"].upto(self._count))
        return Growing(mean), Growing(sd)

    def _unite_stations(self, station_index: Array) -> Stations:
        """One table of all stations. `station_index` is changed to point into it."""
        stations = Stations.union([table for table, _ in self._station_tables])
        for table, rows in self._station_tables:
            station_index[rows] = stations.index(table.names)[station_index[rows]]
        return stations

    def finish(self) -> Cases:
        count = self._count
        columns = {name: column.upto(count) for name, column in self._columns.items()}
        stations = self._unite_stations(columns["station_index"])
        moments = None
        if self._moments is not None:
            mean, sd = self._moments
            moments = mean.upto(count), sd.upto(count)
        return Cases(
            self._variable,
            stations,
            **columns,
            moments=moments,
            predictors={name: column.upto(count) for name, column in self._predictors.items()},
            ensemble_size=self._ensemble_size,
        )


def member_columns(members: Array) -> dict[str, Array]:
    """Members of shape (cases, members) under their names in the case table."""
    return {f"member_{index + 1:02d}": values for index, values in enumerate(members.T)}


def time_series(times: Array) -> pl.Series:
    """Seconds since 1970 as a polars column of UTC times."""
    return pl.Series(times * _MICROSECONDS_PER_SECOND, dtype=pl.Int64).cast(
        pl.Datetime("us", "UTC")
    )


@dataclass(frozen=True, eq=False)
class Observations:
    """Observed values by station and valid time (seconds since 1970), in arrays of one length."""

    stations: Stations
    station_index: Array
    valid_time: Array
    value: Array

    def __len__(self) -> int:
        return len(self.value)

    def take(self, rows: Array) -> "Observations":
        """The observations at some positions, or under a mask."""
        return Observations(
            self.stations, self.station_index[rows], self.valid_time[rows], self.value[rows]
        )

    def to_frame(self) -> pl.DataFrame:
        """The columns `station`, `valid_time` and `value`, by station and time."""
        station = pl.Series(self.stations.names, dtype=pl.String)[self.station_index]
        columns = {
            "station": station,
            "valid_time": time_series(self.valid_time),
            "value": self.value,
        }
        return pl.DataFrame(columns).sort("station", "valid_time")

    @classmethod
    def of(cls, cases: Cases) -> "Observations":
        """The observations that some cases hold, each once."""
        every = cls(cases.stations, cases.station_index, cases.valid_time, cases.observation)
        known = every.take(np.flatnonzero(np.isfinite(cases.observation)))
        return known.take(last_of_each(joint_key(known.valid_time, known.station_index)))

    @classmethod
    def concat(cls, parts: Sequence["Observations"]) -> "Observations":
        """The parts in order, with one table of all their stations."""
        stations = Stations.union([part.stations for part in parts])
        return cls(
            stations,
            np.concatenate([stations.index(p.stations.names)[p.station_index] for p in parts]),
            np.concatenate([part.valid_time for part in parts]),
            np.concatenate([part.value for part in parts]),
        )

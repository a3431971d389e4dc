"""`Cases`: the one columnar table that readers and routes produce and all methods consume."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np
import polars as pl

from aftercast.arrays import Array, Rows, as_index, chunks, joint_key, last_of_each, lookup
from aftercast.cases.growing import Growing
from aftercast.cases.stations import Stations
from aftercast.cases.times import HOUR
from aftercast.cases.units import conversion
from aftercast.cases.variables import Variable

_COLUMNS = ("station_index", "init_time", "lead_seconds", "observation", "members")


def member_moments(members: Array) -> tuple[Array, Array]:
    """Mean and sd (dividing by M - 1) of the members present; NaN where there are too few."""
    mean, sd = np.full(len(members), np.nan), np.full(len(members), np.nan)
    if members.shape[1] == 0:
        return mean, sd
    for rows in chunks(len(members), 8192):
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
    """Forecast cases of one variable, in that variable's unit. NaN stands for a missing value."""

    variable: Variable
    stations: Stations
    #: (cases,) index into `stations`
    station_index: Array
    #: (cases,) seconds since 1970 in UTC
    init_time: Array
    lead_seconds: Array
    observation: Array
    #: (cases, members); no columns where only mean and sd are known
    members: Array
    #: Ensemble mean and sd where they do not simply follow from `members`
    moments: tuple[Array, Array] | None = None
    predictors: dict[str, Array] = field(default_factory=dict)
    #: How many members there were, where they were dropped to save memory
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
        return self._moments[0]

    @property
    def ensemble_sd(self) -> Array:
        return self._moments[1]

    @property
    def valid_time(self) -> Array:
        return np.asarray(self.init_time + self.lead_seconds)

    @property
    def lead_hours(self) -> Array:
        return self.lead_seconds / HOUR

    @property
    def station(self) -> Array:
        """Each case's station name."""
        return np.asarray(np.array(self.stations.names, object)[self.station_index])

    def key(self) -> Array:
        """An integer per case, ordered by run, station and lead time, and equal for duplicates."""
        return joint_key(self.init_time, self.station_index, self.lead_seconds)

    def take(self, rows: Rows) -> "Cases":
        """The cases at some positions, a mask or a slice."""
        rows = as_index(rows)
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        moments = self.__dict__.get("_moments", self.moments)
        return replace(
            self,
            station_index=self.station_index[rows],
            init_time=self.init_time[rows],
            lead_seconds=self.lead_seconds[rows],
            observation=self.observation[rows],
            members=self.members[rows],
            moments=moments and (moments[0][rows], moments[1][rows]),
            predictors={name: values[rows] for name, values in self.predictors.items()},
        )

    def with_predictors(self, more: Mapping[str, Array]) -> "Cases":
        return replace(self, moments=self._moments, predictors={**self.predictors, **more})

    def with_given_moments(self, mean: Array, sd: Array) -> "Cases":
        """The cases with a stated mean and sd wherever they have no members."""
        stated = np.isnan(self.ensemble_mean)
        moments = np.where(stated, mean, self.ensemble_mean), np.where(stated, sd, self.ensemble_sd)
        return replace(self, moments=moments)

    def spelled_as(self, table: Stations) -> "Cases":
        """The cases with the table's spelling of station names, and its coordinates."""
        spelled = Stations(tuple(table.spelling(self.stations.names)), self.stations.sites)
        return replace(self, stations=spelled.located_by(table))

    def in_unit(self, unit: str) -> "Cases":
        convert = conversion(self.variable.unit, unit)
        if not convert.changes:
            return self
        moments = self.moments
        return replace(
            self,
            variable=self.variable.in_unit(unit),
            observation=convert(self.observation),
            members=convert(self.members),
            moments=moments and (convert(moments[0]), moments[1] * convert.factor),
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
        variable, count, size, tables = head[0].variable, 0, 0, []
        own: dict[str, Growing] = defaultdict(Growing)
        predictors: dict[str, Growing] = defaultdict(Growing)
        moments: list[Growing] = []
        # Popped, so that the list does not keep them alive.
        for part in chain((head.pop(0) for _ in range(2)), parts):
            if part.moments and count and not moments:
                moments = [Growing(each) for each in member_moments(own["members"].upto(count))]
            if part.moments or moments:
                moments = moments or [Growing(), Growing()]
                for column, values in zip(moments, part._moments, strict=True):
                    column.put(count, values)
            for name in _COLUMNS:
                own[name].put(count, getattr(part, name))
            for name, values in part.predictors.items():
                predictors[name].put(count, values)
            tables.append((part.stations, slice(count, count + len(part))))
            count, size = count + len(part), max(size, part.ensemble_size)
        stations = Stations.union([table for table, _ in tables])
        index, init, lead, observation, members = (own[name].upto(count) for name in _COLUMNS)
        for table, rows in tables:
            index[rows] = stations.index(table.names)[index[rows]]
        given = (moments[0].upto(count), moments[1].upto(count)) if moments else None
        joined = {name: column.upto(count) for name, column in predictors.items()}
        return cls(variable, stations, index, init, lead, observation, members, given, joined, size)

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
        """The case table, with null for what is missing."""
        columns = {"observation": self.observation, **member_columns(self.members)}
        memberless = np.isnan(self.members).all(axis=1)
        if self.members.shape[1] == 0 or np.isfinite(self.ensemble_mean[memberless]).any():
            columns |= {"ensemble_mean": self.ensemble_mean, "ensemble_sd": self.ensemble_sd}
        numbers = pl.DataFrame({**columns, **self.predictors}, nan_to_null=True)
        return self.key_frame().hstack(numbers)


def member_columns(members: Array) -> dict[str, Array]:
    """Members of shape (cases, members) under their names in the case table."""
    return {f"member_{index + 1:02d}": values for index, values in enumerate(members.T)}


def time_series(times: Array) -> pl.Series:
    """Seconds since 1970 as a polars column of UTC times."""
    return pl.Series(times * 1_000_000, dtype=pl.Int64).cast(pl.Datetime("us", "UTC"))


@dataclass(frozen=True, eq=False)
class Observations:
    """Observed values by station and valid time."""

    stations: Stations
    station_index: Array
    valid_time: Array
    value: Array

    def __len__(self) -> int:
        return len(self.value)

    def take(self, rows: Array) -> "Observations":
        return Observations(
            self.stations, self.station_index[rows], self.valid_time[rows], self.value[rows]
        )

    @classmethod
    def of(cls, cases: Cases) -> "Observations":
        """The observations that some cases hold, each once."""
        rows = np.flatnonzero(np.isfinite(cases.observation))
        every = cls(cases.stations, cases.station_index, cases.valid_time, cases.observation).take(
            rows
        )
        return every.take(last_of_each(joint_key(every.valid_time, every.station_index)))

    @classmethod
    def concat(cls, parts: Sequence["Observations"]) -> "Observations":
        stations = Stations.union([part.stations for part in parts])
        return cls(
            stations,
            np.concatenate([stations.index(p.stations.names)[p.station_index] for p in parts]),
            np.concatenate([part.valid_time for part in parts]),
            np.concatenate([part.value for part in parts]),
        )

    def at(self, cases: Cases) -> Array:
        """The observation of each case, NaN where there is none."""
        station = self.stations.index(self.stations.spelling(cases.stations.names))
        key = joint_key(
            np.concatenate([self.valid_time, cases.valid_time]),
            np.concatenate([self.station_index, station[cases.station_index]]),
        )
        return np.asarray(np.append(self.value, np.nan)[lookup(key[: len(self)], key[len(self) :])])

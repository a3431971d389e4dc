"""What the checks are given: observations, each beside the forecast that was made for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array, groups
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.variables import Variable


@dataclass(frozen=True, eq=False)
class Reports:
    """Columns of shape (reports,), in the variable's unit and in any order.

    An observation stands once for each run that forecast it, until `distinct` has thinned them.
    """

    variable: Variable
    stations: Stations
    station_index: Array
    valid_time: Array
    #: NaN where nothing was observed
    value: Array
    #: The ensemble mean in single precision; NaN where nothing was forecast
    forecast: Array
    lead_seconds: Array

    def __len__(self) -> int:
        return len(self.value)

    @classmethod
    def of(cls, cases: Cases) -> "Reports":
        return cls(
            cases.variable,
            cases.stations,
            cases.station_index,
            cases.valid_time,
            cases.observation,
            cases.ensemble_mean.astype(np.float32),
            cases.lead_seconds,
        )

    def columns(self) -> tuple[Array, ...]:
        return self.station_index, self.valid_time, self.value, self.forecast, self.lead_seconds

    def take(self, rows: Array) -> "Reports":
        return Reports(self.variable, self.stations, *(column[rows] for column in self.columns()))

    @classmethod
    def concat(cls, parts: Sequence["Reports"]) -> "Reports":
        """One or more parts of one variable, together."""
        stations = Stations.union([part.stations for part in parts])
        renumbered = []
        for part in parts:
            own_index, *others = part.columns()
            renumbered.append((stations.index(part.stations.names)[own_index], *others))
        columns = map(np.concatenate, zip(*renumbered, strict=True))
        return cls(parts[0].variable, stations, *columns)

    def by_station(self) -> Iterator[tuple[int, Array]]:
        """Each station that has observations, with their rows in the order of time.

        An observation is given once, with the forecast of the shortest lead time. Where the rows
        of an archive disagree about an observation, each of their values is given.
        """
        observed = np.isfinite(self.value)
        for station, rows in groups(self.station_index):
            rows = rows[observed[rows]]
            if len(rows):
                yield station, self._distinct_in_order(rows)

    def _distinct_in_order(self, rows: Array) -> Array:
        time = self.valid_time[rows]
        if (time[1:] > time[:-1]).all():
            return rows
        value = self.value[rows]
        lacks_forecast = np.isnan(self.forecast[rows])
        order = np.lexsort((self.lead_seconds[rows], lacks_forecast, value, time))
        is_new = (np.diff(time[order]) != 0) | (np.diff(value[order]) != 0)
        return np.asarray(rows[order[np.append(True, is_new)]])

    def distinct(self) -> "Reports":
        """Only the rows that the checks read, to be kept or sent."""
        rows = [own for _, own in self.by_station()]
        return self.take(np.concatenate([np.empty(0, np.intp), *rows]))

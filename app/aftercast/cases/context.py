"""What other forecasts say of a case, as predictors: other lead times, runs and stations.

Each is a departure from the case's own ensemble mean, and is 0 where it is unknown. Nothing comes
from a run that started after the case's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from aftercast.arrays import Array, joint_key, last_of_each, lookup
from aftercast.cases.features import LACKS_CONTEXT, is_context, sorted_members
from aftercast.cases.neighbours import neighbours_of
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.variables import Variable

#: How many places along the trained lead times each neighbour lies
_LEAD_OFFSETS = {
    "context_lead_before_2": -2,
    "context_lead_before_1": -1,
    "context_lead_after_1": 1,
    "context_lead_after_2": 2,
}
_EARLIER_RUNS = ("context_run_before_1", "context_run_before_2")
#: Of nine sorted members, which stand for the deciles whatever the ensemble's size
_DECILES = {"context_low_member": 0, "context_median_member": 4, "context_high_member": 8}
_SORTED_SIZE = 9

#: Columns of shape (cases,), by their group and name
Departures = dict[str, dict[str, Array]]


def compressed(values: Array, variable: Variable) -> Array:
    """Amounts of rain as their square roots, so that one downpour does not outweigh all else."""
    return np.sqrt(np.maximum(values, 0)) if variable.name == "precipitation" else values


@dataclass(frozen=True, eq=False)
class Outlook:
    """Forecasts, cut down to what other cases need of them."""

    stations: Stations
    #: (forecasts,) index into `stations`, and times in seconds
    station_index: Array
    init_time: Array
    lead_seconds: Array
    ensemble_mean: Array

    @classmethod
    def of(cls, cases: Cases) -> "Outlook":
        """That of the cases that have an ensemble."""
        columns = cases.station_index, cases.init_time, cases.lead_seconds, cases.ensemble_mean
        return cls(cases.stations, *columns).take(np.isfinite(cases.ensemble_mean))

    def _columns(self) -> tuple[Array, ...]:
        return self.station_index, self.init_time, self.lead_seconds, self.ensemble_mean

    @property
    def valid_time(self) -> Array:
        return np.asarray(self.init_time + self.lead_seconds)

    def take(self, rows: Array) -> "Outlook":
        """The forecasts at some positions or a mask."""
        return Outlook(self.stations, *(column[rows] for column in self._columns()))

    @classmethod
    def merge(cls, parts: Sequence["Outlook"], stations: Stations) -> "Outlook":
        """One outlook at these stations, by station, valid time and run. The last part counts."""
        renumbered = []
        for part in parts:
            own_index, *others = part._columns()
            renumbered.append((stations.index(part.stations.names)[own_index], *others))
        whole = cls(stations, *map(np.concatenate, zip(*renumbered, strict=True)))
        whole = whole.take(whole.station_index >= 0)
        key = joint_key(whole.station_index, whole.valid_time, whole.init_time)
        return whole.take(last_of_each(key))


class _Finder:
    """Looks up the forecasts of an outlook by run, lead time and station."""

    def __init__(self, outlook: Outlook, cases: Cases) -> None:
        self._runs = np.union1d(outlook.init_time, cases.init_time)
        self._leads = np.union1d(outlook.lead_seconds, cases.lead_seconds)
        self._station_count = len(outlook.stations)
        self._case_run = np.searchsorted(self._runs, cases.init_time)
        run = np.searchsorted(self._runs, outlook.init_time)
        keys = self._key(run, outlook.lead_seconds, outlook.station_index)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def _key(self, run: Array, lead_seconds: Array, station: Array) -> Array:
        lead = lookup(self._leads, lead_seconds)
        key = (run * len(self._leads) + lead) * self._station_count + station
        return np.where((lead >= 0) & (station >= 0), key, -1)

    def in_own_run(self, lead_seconds: Array, station: Array) -> Array:
        """(cases,): the position of a forecast of each case's own run, or -1."""
        if len(self._keys) == 0:
            return np.full(len(station), -1)
        key = self._key(self._case_run, lead_seconds, station)
        place = np.minimum(np.searchsorted(self._keys, key), len(self._keys) - 1)
        return np.where(self._keys[place] == key, self._order[place], -1)


@dataclass(frozen=True, eq=False)
class Context:
    """Where a model looks for a case's context, and what it found there in training."""

    #: Those that can be neighbours
    stations: Stations
    #: (leads,) ascending
    lead_seconds: Array
    #: How many seconds before a run the runs may have started that count as its earlier ones
    run_reach: int
    #: The size of an ensemble whose members differ in kind, and so count singly; else 0
    distinct_members: int
    #: The last runs of the training archive
    last_runs: Outlook
    #: For each group of `departures`, (leads,): whether training nearly always had some of it
    usual: dict[str, Array] = field(default_factory=dict)
    #: (stations,): the mean of `context_nearby_mean`, which is due to the terrain
    usual_nearby: Array | None = None

    def stations_around(self, cases: Cases) -> list[str]:
        """The names of the cases' stations, and of their neighbours."""
        neighbours = np.unique(neighbours_of(cases.stations, self.stations).place)
        return sorted({*cases.stations.names, *(self.stations.names[each] for each in neighbours)})

    def predictors(self, cases: Cases, outlooks: Sequence[Outlook] = ()) -> dict[str, Array]:
        """The `departures` with 0 in their gaps, and `LACKS_CONTEXT`."""
        return self.as_predictors(self.departures(cases, outlooks), cases)

    def as_predictors(self, departures: Departures, cases: Cases) -> dict[str, Array]:
        """A case lacks context if it has nothing of a group that is usual at its lead time."""
        lead = lookup(self.lead_seconds, cases.lead_seconds)
        is_lacking = np.zeros(len(cases), bool)
        predictors: dict[str, Array] = {}
        for group, own in departures.items():
            # An untrained lead time has the position -1, and so gets the added value.
            usual = np.append(self.usual[group], self.usual[group].any())[lead]
            is_lacking |= usual & ~has_any(own, len(cases))
            predictors |= {name: np.nan_to_num(values) for name, values in own.items()}
        return predictors | {LACKS_CONTEXT: is_lacking.astype(np.float32)}

    def departures(self, cases: Cases, outlooks: Sequence[Outlook] = ()) -> Departures:
        """By group and name, other forecasts less each case's ensemble mean; NaN where unknown.

        Args:
            cases: What is to be forecast. They are each other's context too.
            outlooks: Further forecasts, in the unit of the cases.
        """
        stations = Stations.union([self.stations, cases.stations])
        outlook = Outlook.merge([self.last_runs, *outlooks, Outlook.of(cases)], stations)
        finder = _Finder(outlook, cases)
        station = stations.index(cases.stations.names)[cases.station_index]
        # The position -1 gets the added NaN.
        means = np.append(compressed(outlook.ensemble_mean, cases.variable), np.nan)
        own_position = finder.in_own_run(cases.lead_seconds, station)
        leads = self._leads(cases, finder, station)
        runs = self._runs(outlook, own_position)
        found = {
            "leads": {name: means[rows] for name, rows in leads.items()},
            "runs": {name: means[rows] for name, rows in runs.items()},
            "nearby": self._nearby(cases, finder, stations, means),
            "members": self._members(cases),
        }
        own_mean = compressed(cases.ensemble_mean, cases.variable)
        if self.usual_nearby is not None:
            known = self.stations.index(cases.stations.names)[cases.station_index]
            usual_nearby = np.append(self.usual_nearby, np.nan)[known]
            nearby = found["nearby"]
            nearby["context_nearby_anomaly"] = nearby["context_nearby_mean"] - usual_nearby
        return {
            group: {name: (values - own_mean).astype(np.float32) for name, values in own.items()}
            for group, own in found.items()
        }

    def _leads(self, cases: Cases, finder: _Finder, station: Array) -> dict[str, Array]:
        leads = self.lead_seconds
        before = np.searchsorted(leads, cases.lead_seconds, "left")
        after = np.searchsorted(leads, cases.lead_seconds, "right") - 1
        positions = {}
        for name, offset in _LEAD_OFFSETS.items():
            place = (before if offset < 0 else after) + offset
            exists = (place >= 0) & (place < len(leads))
            lead = np.where(exists, leads[np.clip(place, 0, len(leads) - 1)], -1)
            positions[name] = finder.in_own_run(lead, station)
        return positions

    def _runs(self, outlook: Outlook, own_position: Array) -> dict[str, Array]:
        """In a merged outlook, the earlier runs for a station and time stand just before."""
        key = joint_key(outlook.station_index, outlook.valid_time)
        positions = {}
        for steps, name in enumerate(_EARLIER_RUNS, start=1):
            position = np.full(len(own_position), -1)
            rows = np.flatnonzero(own_position >= steps)
            own, earlier = own_position[rows], own_position[rows] - steps
            is_near = outlook.init_time[own] - outlook.init_time[earlier] <= self.run_reach
            position[rows] = np.where((key[earlier] == key[own]) & is_near, earlier, -1)
            positions[name] = position
        return positions

    def _nearby(
        self, cases: Cases, finder: _Finder, stations: Stations, means: Array
    ) -> dict[str, Array]:
        neighbours = neighbours_of(cases.stations, self.stations)
        places = stations.index(self.stations.names)[neighbours.place]
        total, weight = np.zeros((2, len(cases)))
        lowest, highest = np.full((2, len(cases)), np.nan)
        for place, share in zip(places.T, neighbours.weight.T, strict=True):
            station = np.where(share > 0, place, -1)[cases.station_index]
            mean = means[finder.in_own_run(cases.lead_seconds, station)]
            counts = share[cases.station_index] * np.isfinite(mean)
            total += counts * np.nan_to_num(mean)
            weight += counts
            lowest, highest = np.fmin(lowest, mean), np.fmax(highest, mean)
        return {
            "context_nearby_mean": total / np.where(weight > 0, weight, np.nan),
            "context_nearby_lowest": lowest,
            "context_nearby_highest": highest,
        }

    def _members(self, cases: Cases) -> dict[str, Array]:
        has_members = np.isfinite(cases.members).sum(axis=1) > 1
        ordered = sorted_members(cases, _SORTED_SIZE)
        found = {name: ordered[:, place] for name, place in _DECILES.items()}
        if self.distinct_members and cases.members.shape[1] != self.distinct_members:
            has_members[:] = False  # Another ensemble, whose members cannot be told
        for column in range(self.distinct_members):
            own = cases.members[:, column] if has_members.any() else cases.ensemble_mean
            found[f"context_member_{column + 1}"] = own
        return {
            name: np.where(has_members, compressed(values, cases.variable), np.nan)
            for name, values in found.items()
        }


def has_any(columns: dict[str, Array], count: int) -> Array:
    """(cases,): whether any of the columns has a value."""
    return np.asarray(np.any([np.zeros(count, bool), *map(np.isfinite, columns.values())], axis=0))


def without_context(cases: Cases) -> Cases:
    """The cases without any predictor from other forecasts."""
    kept = (name for name in cases.predictors if not is_context(name) and name != LACKS_CONTEXT)
    return replace(cases, predictors={name: cases.predictors[name] for name in kept})

"""An archive: forecast files, with the station table and observation files that go with them."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aftercast import progress
from aftercast.cases.checks import distinct_cases, distinct_observations
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases, Observations
from aftercast.cases.times import iso
from aftercast.errors import CaseError, InputError, listing
from aftercast.notes import collecting, inform, note, prefixing
from aftercast.readers import files, frames
from aftercast.readers.frames import Selection
from aftercast.readers.options import ReadOptions

Source = str | os.PathLike[str]


def read_stations(source: Source, options: ReadOptions) -> Stations:
    """A station table."""
    found = []
    for path in files.expand([source]):
        with files.naming(path):
            found += [frames.stations_of(table, options) for table in files.tables([path], options)]
    return Stations.union(found)


def read_observations(sources: Sequence[Source], options: ReadOptions) -> Observations:
    """The observations in some files, without missing values and duplicates."""
    parts = []
    for path in files.expand(sources):
        with files.naming(path):
            parts += [frames.observations_of(t, options) for t in files.tables([path], options)]
    observed = Observations.concat(parts)
    observed = observed.take(np.isfinite(observed.value))
    try:
        return distinct_observations(observed, keep_last=options.keep_last)
    except CaseError as error:
        raise InputError(f"{error.problem}; mend the files, or pass --keep-last") from None


def with_observations(cases: Cases, observed: Observations) -> Cases:
    """The cases with these observations, where they have one, joined on station and valid time."""
    values = observed.at(cases)
    matched = np.isfinite(values)
    if len(cases) and not matched.any():
        raise InputError(f"no observation matches a case: {_why_none_match(cases, observed)}")
    inform(f"matched observations to {matched.sum():,} of {len(cases):,} cases")
    return replace(
        cases,
        stations=cases.stations.located_by(observed.stations),
        observation=np.where(matched, values, cases.observation),
    )


def _why_none_match(cases: Cases, observed: Observations) -> str:
    if len(observed) == 0:
        return "the observation files hold no values"
    if not set(observed.stations.spelling(cases.stations.names)) & set(observed.stations.names):
        return (
            f"the forecasts are for the stations {listing(cases.stations.names, 4)}, "
            f"the observations for {listing(observed.stations.names, 4)}"
        )
    valid, seen = cases.valid_time, observed.valid_time
    spans = (
        f"the forecasts are valid from {iso(valid.min())} to {iso(valid.max())}, "
        f"the observations from {iso(seen.min())} to {iso(seen.max())}"
    )
    overlap = valid.min() <= seen.max() and seen.min() <= valid.max()
    return (
        f"{spans}, but never at the same time and station; check time zones" if overlap else spans
    )


@dataclass(frozen=True)
class Archive:
    """Where the cases are and how to read them. It is small, and can be sent to a worker."""

    sources: tuple[str, ...]
    options: ReadOptions
    stations: str | None = None
    observations: tuple[str, ...] = ()

    def station_table(self) -> Stations | None:
        return None if self.stations is None else read_stations(self.stations, self.options)

    def with_known_stations(self, known: Stations) -> "Archive":
        """With a model's stations standing in for a station table, if there is none."""
        return replace(self, options=replace(self.options, stations=known))

    def _options(self) -> ReadOptions:
        table = self.station_table()
        return self.options if table is None else replace(self.options, stations=table)

    def _batches(self, options: ReadOptions, selection: Selection | None) -> Iterator[Cases]:
        side = files.expand([*self.observations, *filter(None, [self.stations])])
        paths = files.expand(self.sources)
        paths = [p for p in paths if p.resolve() not in map(Path.resolve, side)] or paths
        gridded = [path for path in paths if files.is_grib(path)]
        units = [[path] for path in paths if path not in gridded] + ([gridded] if gridded else [])
        for unit in progress.track(units, "Reading", len(units)):
            with files.naming(listing(unit, 2)), prefixing(f"{listing(unit, 2)}: "):
                for table in files.tables(unit, options, selection):
                    yield frames.cases_of(table, options, selection)

    def lead_seconds(self) -> list[int]:
        """The archive's lead times, found without holding its cases."""
        light = Selection(members=False, predictors=False)
        found: set[int] = set()
        with collecting():
            for batch in self._batches(self._options(), light):
                found.update(np.unique(batch.lead_seconds).tolist())
        return sorted(found)

    def read(self, selection: Selection | None = None, *, keep_duplicates: bool = False) -> Cases:
        """The cases, in the files' order."""
        options = self._options()
        cases = Cases.concat(list(self._batches(options, selection)), consume=True)
        return completed(cases, options, self._observed(options), keep_duplicates=keep_duplicates)

    def _observed(self, options: ReadOptions) -> Observations | None:
        return read_observations(self.observations, options) if self.observations else None


def completed(
    cases: Cases,
    options: ReadOptions,
    observed: Observations | None = None,
    *,
    keep_duplicates: bool = False,
) -> Cases:
    """Freshly read cases with their coordinates and observations, and without duplicates."""
    if options.stations is not None:
        cases = cases.spelled_as(options.stations)
        unlisted = sorted(set(cases.stations.names) - set(options.stations.names))
        if unlisted:
            note(f"{len(unlisted)} station(s) are not in the station table: {listing(unlisted, 4)}")
    try:
        distinct = distinct_cases(cases, keep_last=options.keep_last)
    except CaseError as error:
        raise InputError(f"{error.problem}; mend the files, or pass --keep-last") from None
    cases = cases if keep_duplicates else distinct
    return cases if observed is None else with_observations(cases, observed)

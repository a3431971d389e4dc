"""An archive: forecast files, with the station table and observation files that go with them."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from aftercast import progress
from aftercast.arrays import Array
from aftercast.cases import matching
from aftercast.cases.checks import distinct_cases, distinct_observations
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases, Observations
from aftercast.cases.times import iso
from aftercast.errors import CaseError, InputError, listing
from aftercast.notes import collecting, inform, note, prefixing
from aftercast.readers import files, frames
from aftercast.readers.formats import in_memory
from aftercast.readers.layout import case_layout
from aftercast.readers.options import ReadOptions, Table
from aftercast.readers.selection import Selection

Part = TypeVar("Part")


def as_paths(source: object) -> tuple[str, ...] | None:
    """The paths, if the source is one or a list of them, and not a table in memory."""
    listed: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    if listed and all(isinstance(each, str | os.PathLike) for each in listed):
        return tuple(map(os.fspath, listed))
    return None


def _parts(
    source: object, options: ReadOptions, convert: Callable[[Table, ReadOptions], Part]
) -> list[Part]:
    paths = as_paths(source)
    if paths is None:
        return [convert(table, options) for table in in_memory.tables(source, options)]
    parts = []
    for path in files.expand(paths):
        with files.naming(path):
            parts += [convert(table, options) for table in files.tables([path], options)]
    return parts


def read_stations(source: object, options: ReadOptions) -> Stations:
    """A station table, from files or from memory."""
    return Stations.union(_parts(source, options, frames.stations_of))


def read_observations(source: object, options: ReadOptions) -> Observations:
    """Observations from files or from memory, without missing values and duplicates."""
    observed = Observations.concat(_parts(source, options, frames.observations_of))
    with _advising_on_duplicates():
        return distinct_observations(
            observed.take(np.isfinite(observed.value)), keep_last=options.keep_last
        )


def read_cases(source: object, options: ReadOptions) -> Cases:
    """Cases from files or from memory."""
    if paths := as_paths(source):
        return Archive(paths, options).read()
    return completed(Cases.concat(_parts(source, options, frames.cases_of)), options)


@contextmanager
def _advising_on_duplicates() -> Iterator[None]:
    try:
        yield
    except CaseError as error:
        raise InputError(f"{error.problem}; mend the files, or pass --keep-last") from None


def with_observations(
    cases: Cases,
    observed: Observations,
    tolerance: int,
    *,
    whole: bool = True,
    valid_times: Callable[[], Array] | None = None,
) -> Cases:
    """The cases with these observations, where they have one. `matching.match` joins them.

    Where the cases are not the `whole` archive, it is no fault that none matches.
    """
    positions = matching.match(observed, cases, tolerance, valid_times)
    values = matching.values_at(observed, positions)
    matched = positions >= 0
    is_used = np.zeros(len(observed), bool)
    is_used[positions[matched]] = True
    near_misses = None
    if whole and not is_used.all():
        near_misses = matching.near_misses(observed, is_used, np.unique(cases.valid_time))
    if len(cases) and not matched.any():
        problem = (
            f"no observation matches a case: {near_misses or _why_none_match(cases, observed)}"
        )
        if whole:
            raise InputError(problem)
        note(problem)
    elif len(cases):
        unused = f"; {(~is_used).sum():,} observation(s) match none" if whole else ""
        inform(f"matched observations to {matched.sum():,} of {len(cases):,} cases{unused}")
        if near_misses:
            note(near_misses)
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


class Outline(NamedTuple):
    """The distinct initialisation times and lead times of an archive, ascending."""

    runs: Array
    lead_seconds: Array

    @property
    def valid_times(self) -> Array:
        return np.add.outer(self.runs, self.lead_seconds).ravel()


@dataclass(frozen=True)
class Archive:
    """Where the cases are and how to read them. It is small, and can be sent to a worker."""

    sources: tuple[str, ...]
    options: ReadOptions
    stations: str | None = None
    observations: tuple[str, ...] = ()

    @cached_property
    def station_table(self) -> Stations | None:
        return None if self.stations is None else read_stations(self.stations, self.options)

    def with_known_stations(self, known: Stations) -> "Archive":
        """With a model's stations standing in for a station table, if there is none."""
        return replace(self, options=replace(self.options, stations=known))

    def absolute(self) -> "Archive":
        """With paths that hold in any working directory."""

        def whole(source: str) -> str:
            return str(Path(source).absolute())

        return replace(
            self,
            sources=tuple(map(whole, self.sources)),
            stations=self.stations and whole(self.stations),
            observations=tuple(map(whole, self.observations)),
        )

    def check_rereadable(self) -> None:
        for path in files.expand([*self.sources, *self._side_files()]):
            if not (path.is_file() or path.is_dir()):
                raise InputError(f"{path}: is needed more than once, so it cannot be a pipe")

    def _side_files(self) -> list[str]:
        return [*self.observations, *filter(None, [self.stations])]

    def _options(self) -> ReadOptions:
        table = self.station_table
        return self.options if table is None else replace(self.options, stations=table)

    def _batches(
        self, selection: Selection | None, convert: Callable[[Table, ReadOptions], Part]
    ) -> Iterator[Part]:
        options, paths = self._options(), files.expand(self.sources)
        side = {path.resolve() for path in files.expand(self._side_files())}
        paths = [path for path in paths if path.resolve() not in side] or paths
        gridded = [path for path in paths if files.is_grib(path)]
        units = [[path] for path in paths if path not in gridded] + ([gridded] if gridded else [])
        for unit in progress.track(units, "Reading", len(units)):
            with files.naming(listing(unit, 2)), prefixing(f"{listing(unit, 2)}: "):
                # A loop's variable would keep one table alive while the next is read.
                yield from map(convert, files.tables(unit, options, selection), repeat(options))

    @cached_property
    def outline(self) -> Outline:
        """Found without holding the cases."""

        def times(table: Table, options: ReadOptions) -> tuple[Array, ...]:
            layout = case_layout(table.frame.columns, options)
            return tuple(map(np.unique, frames.runs_and_leads(table, layout, options)))

        with collecting():
            batches = self._batches(Selection(predictors=False), times)
            runs, leads = map(np.concatenate, zip(*batches, strict=True))
        return Outline(np.unique(runs), np.unique(leads))

    def read(self, selection: Selection | None = None, *, keep_duplicates: bool = False) -> Cases:
        """The cases, in the files' order."""

        def selected(table: Table, options: ReadOptions) -> Cases:
            if selection is None:
                return frames.cases_of(table, options)
            return selection.of(frames.cases_of(table, options, predictors=selection.predictors))

        options, cases = self._options(), Cases.concat(self._batches(selection, selected))
        table = "the station table" if self.stations else "the known stations"
        part = selection or Selection()
        with prefixing(part.title):
            cases = completed(cases, options, table, keep_duplicates=keep_duplicates)
        if not self.observations:
            return cases
        observed = read_observations(self.observations, options)
        # An observation's nearest valid time may be one of another share's lead times.
        valid_times = None if part.lead_seconds is None else lambda: self.outline.valid_times
        with prefixing(part.title):
            return with_observations(
                cases,
                observed,
                options.tolerance,
                whole=part.has_every_case,
                valid_times=valid_times,
            )


def completed(
    cases: Cases,
    options: ReadOptions,
    table: str = "the station table",
    *,
    keep_duplicates: bool = False,
) -> Cases:
    """Freshly read cases with their coordinates, and without duplicates."""
    if options.stations is not None:
        cases = cases.spelled_as(options.stations)
        unlisted = sorted(set(cases.stations.names) - set(options.stations.names))
        if unlisted:
            note(f"{len(unlisted)} station(s) are not in {table}: {listing(unlisted, 4)}")
    with _advising_on_duplicates():
        distinct = distinct_cases(cases, keep_last=options.keep_last)
    return cases if keep_duplicates else distinct

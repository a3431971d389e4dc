"""Which of a method's many fits answers a case."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from aftercast.arrays import Array, pointers
from aftercast.cases import times
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.models.forecaster import Coefficients
from aftercast.models.forecasts import Reason

Calendar = Literal["none", "month", "day"]
SEASONS: dict[Calendar, int] = {"none": 1, "month": 12, "day": 366}


def season(calendar: Calendar, valid_time: Array) -> Array:
    """The month or day of the year, from 0."""
    if calendar == "none":
        return np.zeros(len(valid_time), np.int64)
    return times.month(valid_time) if calendar == "month" else times.day_of_year(valid_time)


@dataclass(frozen=True, eq=False)
class Pools:
    """`fit_of[season, station]` is the number of a fit, or minus the `Reason` that there is none.

    Its last column stands for stations that training never saw.
    """

    stations: tuple[str, ...]
    calendar: Calendar
    fit_of: Array
    #: For each fit, its number of training cases and the range of their ensemble means
    sizes: Array
    lowest_mean: Array
    highest_mean: Array

    @cached_property
    def _stations(self) -> Stations:
        return Stations.named(self.stations)

    def assign(self, cases: Cases, *, extrapolates: bool = True) -> tuple[Array, Array]:
        """Each case's fit, and the reason where it has none."""
        station = self._stations.index(cases.stations.names)[cases.station_index]
        fit = self.fit_of[season(self.calendar, cases.valid_time), station]
        reason = np.maximum(-fit, 0).astype(np.uint8)
        if not extrapolates:
            rows = np.flatnonzero(fit >= 0)
            mean = cases.ensemble_mean[rows]
            beyond = mean > self.highest_mean[fit[rows]]
            if not cases.variable.non_negative:
                beyond |= mean < self.lowest_mean[fit[rows]]
            reason[rows[beyond]] = Reason.BEYOND_TRAINING_RANGE
        return fit, reason

    def coefficients(
        self,
        family: str,
        link: str,
        names: Sequence[str],
        values: Array,
        *,
        without_zeros: bool = False,
    ) -> Iterator[Coefficients]:
        """A row for each use of each fit, from `values` of shape (fits, names)."""
        listed, sizes = values.tolist(), self.sizes.tolist()
        for fit, station, when in self._uses():
            terms = dict(zip(names, listed[fit], strict=False))
            if without_zeros:
                terms = {k: value for k, value in terms.items() if value or k.endswith("intercept")}
            yield Coefficients(family, link, terms, sizes[fit], station, when)

    def _uses(self) -> Iterator[tuple[int, str | None, int | None]]:
        """Each fit with the station (None for all) and the season (from 1) that it serves."""
        for index, fits in enumerate(self.fit_of.tolist()):
            when = None if self.calendar == "none" else index + 1
            if fits[-1] >= 0:
                yield fits[-1], None, when
            else:
                pairs = zip(fits, self.stations, strict=False)
                yield from ((fit, name, when) for fit, name in pairs if fit >= 0)

    def details(self) -> dict[str, object]:
        known = self.fit_of[:, :-1]
        return {
            "fits": len(self.sizes),
            "station_seasons_with_too_few_cases": int(
                (known == -Reason.TOO_FEW_TRAINING_CASES).sum()
            ),
            "station_seasons_not_converged": int((known == -Reason.FIT_NOT_CONVERGED).sum()),
        }


@dataclass(frozen=True, eq=False)
class Ragged:
    """One array per fit, joined along the first axis so that the artefact holds few files."""

    values: Array
    starts: Array

    @classmethod
    def of(cls, arrays: list[Array]) -> "Ragged":
        values = np.concatenate(arrays) if arrays else np.empty(0)
        return cls(values, pointers(np.array([len(array) for array in arrays], np.int64)))

    def __getitem__(self, index: int) -> Array:
        return self.values[self.starts[index] : self.starts[index + 1]]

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
    """The month or day of the year, from 0, of (cases,) times in seconds since 1970.

    >>> season("month", np.array([0, 40 * times.DAY])).tolist()
    [0, 1]
    """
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
        """Each case's fit, and the reason where it has none; both of shape (cases,).

        Args:
            cases: Their station and valid time choose the fit.
            extrapolates: Whether a fit may answer an ensemble mean beyond those that it saw. A
                non-negative variable may always be lower, since zero bounds the error there.
        """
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
        """A row for each station and season that a fit serves.

        Args:
            family: The name of the distribution.
            link: The name of the scale link.
            names: The name of each column of `values`. Spare ones are ignored.
            values: The coefficients, of shape (fits, terms).
            without_zeros: Whether to leave out the slopes that are zero.
        """
        listed = values.tolist()
        sizes = self.sizes.tolist()
        for fit, station, when in self._uses():
            terms = dict(zip(names, listed[fit], strict=False))
            if without_zeros:
                terms = {k: value for k, value in terms.items() if value or k.endswith("intercept")}
            yield Coefficients(family, link, terms, sizes[fit], station, when)

    def _uses(self) -> Iterator[tuple[int, str | None, int | None]]:
        """Each fit with the station (None for all) and the season (from 1) that it serves."""
        for number, (*of_stations, of_any_station) in enumerate(self.fit_of.tolist(), start=1):
            when = None if self.calendar == "none" else number
            if of_any_station >= 0:
                yield of_any_station, None, when
                continue
            for fit, station in zip(of_stations, self.stations, strict=False):
                if fit >= 0:
                    yield fit, station, when

    def details(self) -> dict[str, object]:
        """How many fits there are, and how many are lacking for each reason."""
        known = self.fit_of[:, :-1]
        too_few = known == -Reason.TOO_FEW_TRAINING_CASES
        not_converged = known == -Reason.FIT_NOT_CONVERGED
        return {
            "fits": len(self.sizes),
            "station_seasons_with_too_few_cases": int(too_few.sum()),
            "station_seasons_not_converged": int(not_converged.sum()),
        }


@dataclass(frozen=True, eq=False)
class Ragged:
    """One array per fit, joined along the first axis so that the artefact holds few files.

    >>> Ragged.of([np.array([1, 2]), np.array([3])])[1].tolist()
    [3]
    """

    values: Array
    starts: Array

    @classmethod
    def of(cls, arrays: list[Array]) -> "Ragged":
        """From arrays that differ only in their length."""
        values = np.concatenate(arrays) if arrays else np.empty(0)
        return cls(values, pointers(np.array([len(array) for array in arrays], np.int64)))

    def __getitem__(self, index: int) -> Array:
        return self.values[self.starts[index] : self.starts[index + 1]]

"""What every fitted method implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.distributions.base import Distribution
from aftercast.distributions.mixed import Mixed
from aftercast.models.dependence import Dependence
from aftercast.models.forecasts import Reason


@dataclass(frozen=True, eq=False)
class Attempt:
    """A forecaster's answer: a distribution for each case whose `reason` is `Reason.NONE`."""

    distribution: Mixed
    reason: Array

    @classmethod
    def of(cls, reason: Array, distribution: Distribution) -> "Attempt":
        """From the distributions of just the cases that have no reason against them."""
        answered = np.flatnonzero(reason == 0)
        return cls(Mixed(len(reason), [(answered, distribution)]), reason)

    @classmethod
    def gather(cls, reason: Array, parts: Iterable[tuple[Array, "Attempt"]]) -> "Attempt":
        """Attempts at some rows each. `reason` stands for the rows that none of them covers."""
        gathered = reason.copy()
        distributions = []
        for rows, attempt in parts:
            gathered[rows] = attempt.reason
            distributions.append((rows, attempt.distribution))
        return cls(Mixed(len(reason), distributions), gathered)


def reasons(size: int, *objections: tuple[Array, Reason]) -> Array:
    """For each case, the reason of the first mask that holds, or `Reason.NONE`.

    Args:
        size: The number of cases.
        objections: Masks of shape (cases,), each with its reason, the weightiest first.

    >>> empty, flat = np.array([True, False, False]), np.array([True, True, False])
    >>> found = reasons(3, (empty, Reason.NO_ENSEMBLE), (flat, Reason.NO_SPREAD))
    >>> [Reason(code).name for code in found]
    ['NO_ENSEMBLE', 'NO_SPREAD', 'NONE']
    """
    reason = np.zeros(size, np.uint8)
    for mask, why in reversed(objections):
        reason[mask] = why
    return reason


@dataclass(frozen=True)
class Coefficients:
    """One regression, as a person reads it: location = a + b x, scale = link(c + d s)."""

    family: str
    scale_link: str
    #: Every coefficient by name, `location.intercept` and `scale.intercept` among them
    terms: dict[str, float]
    training_cases: int
    station: str | None = None
    #: The month from 1, or the day of the year from 1
    season: int | None = None
    lead_hours: float | None = None
    run_hour: int | None = None
    role: str = "model"


class Forecaster(ABC):
    """A frozen dataclass of plain data, which is all that the artefact keeps of it.

    Field names are part of the stored format: a new field needs a default.
    """

    #: Whether the fallback takes over from it where the ensemble is broken or beyond all training
    guarded: ClassVar[bool] = True

    @abstractmethod
    def forecast(self, cases: Cases) -> Attempt:
        """Answer the cases that it can. Every case has an ensemble mean and sd."""

    def inputs(self) -> tuple[str, ...]:
        """The named features that it reads."""
        return ("ensemble_mean", "ensemble_sd")

    def coefficients(self) -> Iterator[Coefficients]:
        """Its regressions, if it is made of any."""
        return iter(())

    def dependence(self) -> Dependence | None:
        """How its errors hang together, if its fit has measured that on cases new to it."""
        return None

    def details(self) -> dict[str, object]:
        """What `models show` tells about the fit."""
        return {}

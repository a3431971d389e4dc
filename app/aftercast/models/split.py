"""A model made of one forecaster per lead time, per hour of the run, or both."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import HOUR, hour_of_day, hours
from aftercast.models.dependence import Dependence
from aftercast.models.forecaster import Attempt, Coefficients, Forecaster, reasons
from aftercast.models.forecasts import Reason


@dataclass(frozen=True, eq=False)
class Part:
    """A forecaster with the lead times, and the run hour if any, that it is for."""

    #: In seconds, both included
    first_lead: int
    last_lead: int
    run_hour: int | None
    #: None where there were too few cases to fit one
    forecaster: Forecaster | None

    def covers_lead(self, cases: Cases) -> Array:
        """(cases,) whether each lead time is one of this part's."""
        return (cases.lead_seconds >= self.first_lead) & (cases.lead_seconds <= self.last_lead)


@dataclass(frozen=True, eq=False)
class Split(Forecaster):
    """Gives each case to the part for its lead time and run hour. Parts do not overlap."""

    parts: tuple[Part, ...]

    def _fitted(self) -> list[tuple[Part, Forecaster]]:
        return [(part, part.forecaster) for part in self.parts if part.forecaster]

    def forecast(self, cases: Cases) -> Attempt:
        run_hour = hour_of_day(cases.init_time)
        trained_lead = np.zeros(len(cases), bool)
        trained = np.zeros(len(cases), bool)
        attempts = []
        for part in self.parts:
            at_lead = part.covers_lead(cases)
            own = at_lead if part.run_hour is None else at_lead & (run_hour == part.run_hour)
            trained_lead |= at_lead
            trained |= own
            if part.forecaster and own.any():
                attempts.append((np.flatnonzero(own), part.forecaster.forecast(cases.take(own))))
        unanswered = reasons(
            len(cases),
            (~trained_lead, Reason.UNTRAINED_LEAD_TIME),
            (~trained, Reason.UNTRAINED_RUN_HOUR),
            (trained, Reason.TOO_FEW_TRAINING_CASES),
        )
        return Attempt.gather(unanswered, attempts)

    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for _, each in self._fitted() for name in each.inputs()))

    def coefficients(self) -> Iterator[Coefficients]:
        for part, forecaster in self._fitted():
            lead = part.first_lead / HOUR if part.first_lead == part.last_lead else None
            for row in forecaster.coefficients():
                yield replace(row, lead_hours=lead, run_hour=part.run_hour)

    def dependence(self) -> Dependence | None:
        return next((each.dependence() for _, each in self._fitted()), None)

    def details(self) -> dict[str, object]:
        if len(self.parts) == 1 and self.parts[0].forecaster:
            return self.parts[0].forecaster.details()
        return {
            "parts": [
                {"lead_hours": hours(part.first_lead), "run_hour": part.run_hour, **each.details()}
                for part, each in self._fitted()
            ]
        }

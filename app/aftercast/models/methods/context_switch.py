"""A forecaster that reads context, and one for the cases that come without."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aftercast.cases.context import without_context
from aftercast.cases.features import LACKS_CONTEXT, feature
from aftercast.cases.table import Cases
from aftercast.models.dependence import Dependence
from aftercast.models.forecaster import Attempt, Coefficients, Forecaster, reasons


@dataclass(frozen=True, eq=False)
class ContextSwitch(Forecaster):
    """A case that lacks a usual kind of context goes to `alone`, which is shown none at all."""

    informed: Forecaster
    alone: Forecaster

    def forecast(self, cases: Cases) -> Attempt:
        has_context = feature(cases, LACKS_CONTEXT) == 0
        parts = []
        if has_context.any():
            attempt = self.informed.forecast(cases.take(has_context))
            parts.append((np.flatnonzero(has_context), attempt))
        if not has_context.all():
            attempt = self.alone.forecast(without_context(cases).take(~has_context))
            parts.append((np.flatnonzero(~has_context), attempt))
        return Attempt.gather(reasons(len(cases)), parts)

    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.informed.inputs(), *self.alone.inputs())))

    def coefficients(self) -> Iterator[Coefficients]:
        yield from self.informed.coefficients()
        for row in self.alone.coefficients():
            yield replace(row, role=f"{row.role} without context")

    def dependence(self) -> Dependence | None:
        return self.informed.dependence()

    def details(self) -> dict[str, object]:
        return self.informed.details()

"""The two reference forecasts: the ensemble as it is, and past observations."""

from dataclasses import dataclass

import numpy as np

from aftercast.arrays import groups
from aftercast.cases.table import Cases
from aftercast.cases.times import hour_of_day
from aftercast.distributions.discrete import Steps
from aftercast.distributions.mixed import Mixed
from aftercast.models.forecaster import Attempt, Forecaster, reasons
from aftercast.models.forecasts import raw_distribution
from aftercast.models.pools import Pools, Ragged


@dataclass(frozen=True, eq=False)
class Raw(Forecaster):
    guarded = False

    def forecast(self, cases: Cases) -> Attempt:
        return Attempt(raw_distribution(cases), reasons(len(cases)))


@dataclass(frozen=True, eq=False)
class Climatology(Forecaster):
    """The observations of a pool and window, at the case's hour where there are enough."""

    pools: Pools
    #: For each fit, (distinct observations, 3): their hour, value and count
    observed: Ragged
    least_cases: int

    def forecast(self, cases: Cases) -> Attempt:
        fit, reason = self.pools.assign(cases, extrapolates=False)
        answered, parts = np.flatnonzero(reason == 0), []
        for key, rows in groups((fit * np.int64(24) + hour_of_day(cases.valid_time))[answered]):
            hour, value, count = self.observed[key // 24].T
            own = hour == key % 24
            own |= count[own].sum() < self.least_cases
            grid, index = np.unique(value[own], return_inverse=True)
            one = Steps.on_grid(grid, np.bincount(index, count[own])[None])
            parts.append((answered[rows], one.take(np.zeros(len(rows), np.intp))))
        return Attempt(Mixed(len(cases), parts), reason)

    def details(self) -> dict[str, object]:
        return self.pools.details()

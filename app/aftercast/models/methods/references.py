"""The two reference forecasts: the ensemble as it is, and past observations."""

from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array, groups
from aftercast.cases.table import Cases
from aftercast.cases.times import hour_of_day
from aftercast.distributions.discrete import Steps
from aftercast.distributions.mixed import Mixed
from aftercast.models.forecaster import Attempt, Forecaster, reasons
from aftercast.models.forecasts import raw_distribution
from aftercast.models.pools import Pools, Ragged

_HOURS_PER_DAY = 24


@dataclass(frozen=True, eq=False)
class Raw(Forecaster):
    """The ensemble, uncalibrated. As a reference, it never hands over to the fallback."""

    guarded = False

    def forecast(self, cases: Cases) -> Attempt:
        return Attempt(raw_distribution(cases), reasons(len(cases)))


@dataclass(frozen=True, eq=False)
class Climatology(Forecaster):
    """The observations of a pool and window, at the case's hour where there are enough.

    As a reference it must not read the ensemble, so it answers in a record storm too.

    Source: Schulz and Lerch (2022), section 4.1.
    """

    guarded = False

    pools: Pools
    #: For each fit, (distinct observations, 3): their hour, value and count
    observed: Ragged
    #: An hour with fewer observations than this takes those of all hours.
    least_cases: int

    def forecast(self, cases: Cases) -> Attempt:
        fit, reason = self.pools.assign(cases, extrapolates=False)
        answered = np.flatnonzero(reason == 0)
        fit_and_hour = fit.astype(np.int64) * _HOURS_PER_DAY + hour_of_day(cases.valid_time)
        parts = []
        for key, rows in groups(fit_and_hour[answered]):
            shared = self._observed_at(*divmod(key, _HOURS_PER_DAY))
            parts.append((answered[rows], shared.take(np.zeros(len(rows), np.intp))))
        return Attempt(Mixed(len(cases), parts), reason)

    def _observed_at(self, fit: int, hour: int) -> Steps:
        hours, values, counts = self.observed[fit].T
        chosen: Array = hours == hour
        if counts[chosen].sum() < self.least_cases:
            chosen[:] = True
        grid, level = np.unique(values[chosen], return_inverse=True)
        return Steps.on_grid(grid, np.bincount(level, counts[chosen])[None])

    def details(self) -> dict[str, object]:
        return self.pools.details()

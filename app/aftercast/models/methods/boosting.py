"""EMOS on many predictors, chosen by boosting (Schulz and Lerch 2022, section 3.2.1)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.models.forecaster import Attempt, Coefficients, Forecaster
from aftercast.models.inputs import Inputs
from aftercast.models.methods.emos import parametric
from aftercast.models.pools import Pools


@dataclass(frozen=True, eq=False)
class Boosting(Forecaster):
    """Location and log scale are linear in the inputs, in their own units."""

    family: str
    features: Inputs
    pools: Pools
    #: (fits, 1 + inputs), the intercept first
    location: Array
    log_scale: Array

    def forecast(self, cases: Cases) -> Attempt:
        fit, reason = self.pools.assign(cases)
        matrix, rows = self.features.matrix(cases), np.flatnonzero(reason == 0)
        used = (self.location[fit[rows], 1:] != 0) | (self.log_scale[fit[rows], 1:] != 0)
        reason[rows] = self.features.gaps(matrix[rows], used)
        x, fit = self.features.filled(matrix[reason == 0]), fit[reason == 0]
        held = np.clip(x, self.features.lowest, self.features.highest)
        # Only the ensemble mean may carry the location beyond the training range. A broken
        # predictor must not, and under a log link nothing may carry the scale there.
        free = np.where(np.isin(self.features.names, "ensemble_mean"), x, held)
        location, log_scale = (
            values[fit, 0] + np.einsum("ci,ci->c", values[fit, 1:], inputs)
            for values, inputs in ((self.location, free), (self.log_scale, held))
        )
        return Attempt.of(
            reason, parametric(self.family, cases.variable, location, np.exp(log_scale))
        )

    def inputs(self) -> tuple[str, ...]:
        used = ((self.location != 0) | (self.log_scale != 0)).any(axis=0)[1:]
        return tuple(np.array(self.features.names, object)[used])

    def coefficients(self) -> Iterator[Coefficients]:
        terms = ("intercept", *self.features.names)
        names = [f"{part}.{term}" for part in ("location", "scale") for term in terms]
        values = np.hstack([self.location, self.log_scale])
        return self.pools.coefficients(self.family, "log", names, values, without_zeros=True)

    def details(self) -> dict[str, object]:
        count = max(len(self.location), 1)
        location = np.abs(self.location[:, 1:]).sum(axis=0) * self.features.spread / count
        scale = np.abs(self.log_scale[:, 1:]).sum(axis=0) * self.features.spread / count
        effects = [
            {
                "input": self.features.names[k],
                "location": float(location[k]),
                "log_scale": float(scale[k]),
            }
            for k in np.argsort(-location)
            if location[k] or scale[k]
        ]
        return self.pools.details() | {"mean_effect_of_one_sd": effects}

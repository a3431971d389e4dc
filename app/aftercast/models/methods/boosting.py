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
    """Location and log scale are linear in the inputs, in their own units.

    location = a + sum(b_i x_i) and scale = exp(c + sum(d_i x_i)). Boosting leaves most b_i and d_i
    at zero, and a case may lack the inputs that its fit does not read.
    """

    family: str
    features: Inputs
    pools: Pools
    #: (fits, 1 + inputs), the intercept first
    location: Array
    log_scale: Array

    def forecast(self, cases: Cases) -> Attempt:
        fit, reason = self.pools.assign(cases)
        matrix = self.features.matrix(cases)
        fitted = np.flatnonzero(reason == 0)
        reason[fitted] = self.features.gaps(matrix[fitted], self._used(fit[fitted]))

        answered = reason == 0
        inputs = self.features.filled(matrix[answered])
        # Only the ensemble mean may carry the location beyond the training range. A broken
        # predictor must not, and under a log link nothing may carry the scale there.
        held = np.clip(inputs, self.features.lowest, self.features.highest)
        mean_free = np.where(np.isin(self.features.names, "ensemble_mean"), inputs, held)
        location = _linear(self.location[fit[answered]], mean_free)
        scale = np.exp(_linear(self.log_scale[fit[answered]], held))
        return Attempt.of(reason, parametric(self.family, cases.variable, location, scale))

    def _used(self, fits: Array | slice) -> Array:
        """(fits, inputs): whether each of these fits reads each input."""
        return np.asarray((self.location[fits, 1:] != 0) | (self.log_scale[fits, 1:] != 0))

    def inputs(self) -> tuple[str, ...]:
        used = self._used(slice(None)).any(axis=0)
        return tuple(np.array(self.features.names, object)[used])

    def coefficients(self) -> Iterator[Coefficients]:
        terms = ("intercept", *self.features.names)
        names = [f"{part}.{term}" for part in ("location", "scale") for term in terms]
        values = np.hstack([self.location, self.log_scale])
        return self.pools.coefficients(self.family, "log", names, values, without_zeros=True)

    def details(self) -> dict[str, object]:
        location = self._mean_effect(self.location)
        scale = self._mean_effect(self.log_scale)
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

    def _mean_effect(self, coefficients: Array) -> Array:
        """(inputs,) the size of the change that one sd of each input makes, averaged over fits."""
        total = np.abs(coefficients[:, 1:]).sum(axis=0)
        return np.asarray(total * self.features.spread / max(len(coefficients), 1))


def _linear(coefficients: Array, inputs: Array) -> Array:
    return np.asarray(coefficients[:, 0] + np.einsum("ci,ci->c", coefficients[:, 1:], inputs))

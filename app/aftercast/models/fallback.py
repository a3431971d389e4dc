"""The global EMOS that every model carries, for the cases that its method cannot answer."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.features import feature
from aftercast.cases.table import Cases
from aftercast.cases.times import HOUR
from aftercast.models.forecaster import Attempt, Coefficients, Forecaster, reasons
from aftercast.models.methods.emos import parametric

_TERMS = (
    "location.intercept",
    "location.ensemble_mean",
    "scale.intercept",
    "scale.ensemble_log_sd",
)


@dataclass(frozen=True, eq=False)
class Fallback(Forecaster):
    """Location a + b mean and scale exp(c + d log sd), interpolated between lead times.

    Beyond the first and the last lead time, their coefficients stand. It declines no case.

    Source: Schulz and Lerch (2022), section 3.1.1, for the links.
    """

    family: str
    #: (leads,) ascending
    lead_seconds: Array
    #: (leads, 4): a, b, c, d
    values: Array
    #: (leads,) the number of training cases
    sizes: Array

    def forecast(self, cases: Cases) -> Attempt:
        a, b, c, d = (np.interp(cases.lead_seconds, self.lead_seconds, v) for v in self.values.T)
        location = a + b * cases.ensemble_mean
        scale = np.exp(c + d * feature(cases, "ensemble_log_sd"))
        distribution = parametric(self.family, cases.variable, location, scale)
        return Attempt.of(reasons(len(cases)), distribution)

    def coefficients(self) -> Iterator[Coefficients]:
        for lead, values, size in zip(self.lead_seconds, self.values, self.sizes, strict=True):
            yield Coefficients(
                self.family,
                "log_sd",
                dict(zip(_TERMS, values.tolist(), strict=True)),
                int(size),
                lead_hours=int(lead) / HOUR if len(self.sizes) > 1 else None,
                role="fallback",
            )

"""The raw ensemble, lightly dressed: its own mean, and a spread that allows for its errors."""

from dataclasses import dataclass

import numpy as np

from aftercast.cases.features import feature
from aftercast.cases.table import Cases
from aftercast.models.forecaster import Attempt, Forecaster, reasons
from aftercast.models.methods.emos import parametric

_BIAS = "recent_error_weeks"
_ERROR_SIZE = "recent_absolute_error"


@dataclass(frozen=True, eq=False)
class Dressed(Forecaster):
    """location = mean + offset + k bias, and scale^2 = (a sd)^2 + b^2 + (c size)^2.

    The bias and the size are those of the station's recent errors. No term depends on the season or
    the level of the ensemble, so it is as sound far from the training cases as among them.
    """

    family: str
    #: 0, except for a censored family, which needs it for its chance of zero
    offset: float
    #: a and b
    spread_factor: float
    least_scale: float
    #: k and c; 0 without recent errors
    bias_factor: float = 0.0
    size_factor: float = 0.0

    def forecast(self, cases: Cases) -> Attempt:
        bias, size = (np.nan_to_num(feature(cases, name)) for name in (_BIAS, _ERROR_SIZE))
        location = cases.ensemble_mean + self.offset + self.bias_factor * bias
        own_part = np.hypot(self.spread_factor * cases.ensemble_sd, self.least_scale)
        scale = np.hypot(own_part, self.size_factor * size)
        distribution = parametric(self.family, cases.variable, location, scale)
        return Attempt.of(reasons(len(cases)), distribution)

    def inputs(self) -> tuple[str, ...]:
        recent = (_BIAS, _ERROR_SIZE) if self.bias_factor or self.size_factor else ()
        return (*super().inputs(), *recent)

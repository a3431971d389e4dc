"""Cases, forecasters and models that are written down, so that their right answers are known."""

from dataclasses import dataclass

import numpy as np
import pytest

from aftercast.cases.features import feature
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.times import HOUR
from aftercast.cases.variables import variable_named
from aftercast.distributions.kinds import build
from aftercast.models.climate import Climate
from aftercast.models.fallback import Fallback
from aftercast.models.forecaster import Attempt, Coefficients, Forecaster
from aftercast.models.forecasts import Reason
from aftercast.models.inputs import Inputs
from aftercast.models.manifest import Manifest
from aftercast.models.model import Model
from aftercast.models.pools import Pools

NAN = np.nan
CLIMATE = Climate(
    lowest_mean=0, typical_mean=10, highest_mean=20, least_credible_sd=0.1, typical_sd=2
)
#: Normal, with the ensemble's own mean and sd
FALLBACK = Fallback("normal", np.array([24 * HOUR]), np.array([[0.0, 1, 0, 1]]), np.array([50]))


def cases_of(
    mean=10,
    sd=1,
    *,
    members=None,
    variable="temperature",
    station="A",
    run=0,
    lead=24,
    observation=NAN,
    **predictors,
):
    """Each argument is one value for all cases, or one per case. Times are in hours."""
    given = [mean, sd, station, run, lead, observation, *predictors.values()]
    count = max(map(np.size, given)) if members is None else len(members)

    def column(values, dtype=float):
        return np.array(np.broadcast_to(values, count), dtype)

    stations, station_index = Stations.of(column(station, object))
    return Cases(
        variable=variable_named(variable),
        stations=stations,
        station_index=station_index,
        init_time=(column(run) * HOUR).round().astype(np.int64),
        lead_seconds=(column(lead) * HOUR).round().astype(np.int64),
        observation=column(observation),
        members=np.empty((count, 0)) if members is None else np.array(members, float),
        moments=(column(mean), column(sd)) if members is None else None,
        predictors={name: column(values) for name, values in predictors.items()},
    )


@dataclass(frozen=True, eq=False)
class Line(Forecaster):
    """Location `shift` + `slope` mean and a fixed scale. It declines where `needs` is missing."""

    shift: float = 0
    scale: float = 1
    slope: float = 1
    family: str = "normal"
    needs: str = "ensemble_mean"

    def forecast(self, cases):
        missing = np.isnan(feature(cases, self.needs))
        location = self.shift + self.slope * cases.ensemble_mean[~missing]
        parameters = np.column_stack([location, np.full(len(location), self.scale)])
        reason = (missing * Reason.MISSING_PREDICTOR).astype(np.uint8)
        return Attempt.of(reason, build(self.family, parameters))

    def inputs(self):
        return (self.needs,)

    def coefficients(self):
        yield Coefficients(self.family, "sd", {"location.intercept": self.shift}, 1)

    def details(self):
        return {"shift": self.shift}


def model_of(forecaster, *, fallback=FALLBACK, memory=None, variable="temperature", **about):
    manifest = {
        "method": "line",
        "recipe": {},
        "seed": 0,
        "variable": variable,
        "unit": variable_named(variable).unit,
        "predictors": (),
        "inputs": (),
        "stations": ("A",),
        "lead_hours": (24,),
        "members": 8,
        "training_cases": 1000,
        "first_init_time": "",
        "last_init_time": "",
        "last_valid_time": "",
        "fingerprint": "",
    }
    stations = Stations(("007", "A"), np.array([[50.0, 8, 100, 90], [51, 9, 200, 190]]))
    return Model(Manifest(**manifest | about), forecaster, fallback, CLIMATE, stations, memory)


def pools_of(fits=1):
    """A fit each for the first of the stations A, B and C, on ensemble means from 0 to 20."""
    return Pools(
        stations=tuple("ABC"[:fits]),
        calendar="none",
        fit_of=np.array([[*range(fits), -Reason.UNKNOWN_STATION]]),
        sizes=np.full(fits, 100),
        lowest_mean=np.zeros(fits),
        highest_mean=np.full(fits, 20),
    )


def inputs_of(*names, often_missing=()):
    """Inputs that ranged from 0 to 20 around 10, with an sd of 4, at the stations A and B."""
    return Inputs(
        names=names,
        centre=np.full(len(names), 10.0),
        spread=np.full(len(names), 4.0),
        lowest=np.zeros(len(names)),
        highest=np.full(len(names), 20.0),
        often_missing=np.isin(names, often_missing),
        stations=("A", "B"),
        history=np.array([[1.0, 0.5], [2.0, 0.75]]),
    )


def reasons_of(attempt):
    """The names of the reasons, with None for a case that is answered."""
    assert np.array_equal(attempt.distribution.covered(), attempt.reason == Reason.NONE)
    return [Reason(code).name.lower() if code else None for code in attempt.reason]


def medians(answer):
    return answer.distribution.quantile(0.5)


def sds(answer):
    return np.sqrt(answer.distribution.variance())


def close(expected, tolerance=1e-6):
    """Equal within a tolerance, in any shape, and with NaN equal to NaN."""
    return pytest.approx(np.array(expected, float), rel=tolerance, abs=tolerance, nan_ok=True)

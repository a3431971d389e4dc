"""Cases, forecasts and a model that are small enough to work out by hand."""

from types import SimpleNamespace

import numpy as np

from aftercast.cases.features import feature
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, HOUR
from aftercast.cases.variables import variable_named
from aftercast.distributions.kinds import build
from aftercast.distributions.mixed import Mixed
from aftercast.models.forecasts import Forecasts

GUST = variable_named("wind_gust")


def each(value, count, dtype=np.int64):
    return np.broadcast_to(value, count).astype(dtype)


def cases_of(observation, members=(0, 1, 2), *, day=0, lead=0, station=0, places=(), **predictors):
    """One value stands for all cases. Days count from 1970, and stations are s0, s1, ..."""
    count = len(observation)
    stations = Stations.named([f"s{index}" for index in range(np.max(station) + 1)])
    for index, latitude_and_longitude in enumerate(places):
        stations.sites[index, :2] = latitude_and_longitude
    return Cases(
        GUST,
        stations,
        station_index=each(station, count),
        init_time=each(day, count) * DAY,
        lead_seconds=each(lead, count) * HOUR,
        observation=each(observation, count, float),
        members=each(members, (count, np.shape(members)[-1]), float),
        predictors=predictors,
    )


def issued(cases, kind, parameters, *, source=0, version=0):
    count = len(cases)
    family = build(kind, each(parameters, (count, np.shape(parameters)[-1]), float))
    distribution = Mixed(count, [(np.arange(count), family)])
    return Forecasts(cases, distribution, each(source, count), each(0, count), each(version, count))


def points(cases, values, **provenance):
    """Forecasts that are sure of one value, so that the CRPS is the absolute error."""
    return issued(cases, "ensemble", each(values, len(cases), float)[:, None], **provenance)


def uniform(cases, low, high, **provenance):
    return issued(cases, "piecewise", [low, high, 1, 0], **provenance)


class Rule:
    """Stands in for a model: its forecast is the one value that `rule` makes of the cases."""

    def __init__(self, rule, *, predictors=(), inputs=(), stations=("s0",)):
        self.rule = rule
        self.manifest = SimpleNamespace(
            predictors=predictors, inputs=(*predictors, *inputs), stations=stations
        )

    @classmethod
    def reading(cls, name, **manifest):
        return cls(lambda cases: feature(cases, name), **manifest)

    def adopt(self, cases):
        return cases

    def enriched(self, cases):
        return cases

    def answer(self, cases):
        return points(cases, self.rule(cases))

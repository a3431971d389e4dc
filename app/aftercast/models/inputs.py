"""The inputs of a method that takes predictors, with what training knew about each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.features import STATION_HISTORY, STATION_RESPONSE, feature_matrix, is_derived
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.models.forecaster import reasons
from aftercast.models.forecasts import Reason


def response_features(response: Array, ensemble_mean: Array) -> dict[str, Array]:
    """The `STATION_RESPONSE`: what the station's past says of the error of these ensemble means.

    Args:
        response: Of shape (cases, 4): the station's usual ensemble mean, the slope of its errors on
            the ensemble mean, its mean error as a share of the usual mean, and its errors' sd.
        ensemble_mean: Of shape (cases,).
    """
    usual_mean, slope, share, error_sd = response.T
    anomaly = ensemble_mean - usual_mean
    values = usual_mean, anomaly, slope * anomaly, share * ensemble_mean, error_sd
    return dict(zip(STATION_RESPONSE, values, strict=True))


def _or_unknown(table: Array, station: Array) -> Array:
    """The stations' rows. An unknown one has the index -1, and so gets an added row of NaN."""
    return np.asarray(np.vstack([table, np.full(table.shape[1], np.nan)])[station])


@dataclass(frozen=True, eq=False)
class Inputs:
    """Named features, in the order of a method's columns."""

    names: tuple[str, ...]
    #: (inputs,) mean, standard deviation and range in training
    centre: Array
    spread: Array
    lowest: Array
    highest: Array
    #: (inputs,) whether training had a fair share of cases without it, and so knows how to cope
    often_missing: Array
    stations: tuple[str, ...]
    #: (stations, 2): the `STATION_HISTORY` of each
    history: Array
    #: (stations, 4), for `response_features`; None where they are not used
    response: Array | None = None

    @cached_property
    def _stations(self) -> Stations:
        return Stations.named(self.stations)

    def station_index(self, cases: Cases) -> Array:
        """Each case's position in `stations`, or -1."""
        return np.asarray(self._stations.index(cases.stations.names)[cases.station_index])

    def matrix(self, cases: Cases) -> Array:
        """(cases, inputs) in the inputs' own units, NaN where missing."""
        station = self.station_index(cases)
        known = dict(zip(STATION_HISTORY, _or_unknown(self.history, station).T, strict=True))
        if self.response is not None:
            known |= response_features(_or_unknown(self.response, station), cases.ensemble_mean)
        return feature_matrix(cases.with_predictors(known | cases.predictors), self.names)

    def filled(self, matrix: Array) -> Array:
        """The matrix with the training mean in every gap."""
        return np.where(np.isnan(matrix), self.centre, matrix)

    def gaps(self, matrix: Array, used: Array | bool = True) -> Array:
        """The reason to decline each case that lacks an input in use which training always had.

        A derived input, such as the station's bias or altitude, is lacking because the station is
        unknown. Any other is a missing predictor.

        Args:
            matrix: The inputs, of shape (cases, inputs).
            used: Which of them each case's fit reads, in the same shape; by default all.
        """
        lacking: Array = np.isnan(matrix) & used & ~self.often_missing
        derived = np.array([is_derived(name) for name in self.names])
        return reasons(
            len(matrix),
            (np.any(lacking[:, derived], axis=1), Reason.UNKNOWN_STATION),
            (np.any(lacking, axis=1), Reason.MISSING_PREDICTOR),
        )

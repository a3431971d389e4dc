import numpy as np

from aftercast.models.forecasts import Reason
from tests.models.by_hand import NAN, cases_of, close, inputs_of


def test_the_matrix_holds_each_stations_history():
    inputs = inputs_of("station_coverage", "x", "station_bias")
    matrix = inputs.matrix(cases_of(station=["B", "Z", "A"], x=[7, 8, NAN]))
    assert matrix == close([[0.75, 7, 2], [NAN, 8, NAN], [0.5, NAN, 1]])
    assert inputs.filled(matrix) == close([[0.75, 7, 2], [10, 8, 10], [0.5, 10, 1]])
    assert inputs.matrix(cases_of(station_bias=5))[0, 2] == 5


def test_only_an_unusual_gap_in_a_used_input_is_a_reason():
    inputs = inputs_of("altitude", "x", "patchy", often_missing=["patchy"])
    matrix = np.array([[NAN, NAN, 0], [0, NAN, 0], [0, 0, NAN]])
    assert inputs.gaps(matrix).tolist() == [Reason.UNKNOWN_STATION, Reason.MISSING_PREDICTOR, 0]
    assert inputs.gaps(matrix, np.array([False, False, True])).tolist() == [0, 0, 0]

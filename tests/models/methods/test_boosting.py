import numpy as np

from aftercast.models.methods.boosting import Boosting
from tests.models.by_hand import NAN, cases_of, close, inputs_of, medians, pools_of, reasons_of, sds

BOOSTING = Boosting(
    family="normal",
    features=inputs_of("ensemble_mean", "x", "y", "unused", often_missing=["x"]),
    pools=pools_of(2),
    location=np.array([[1, 1, -3, 0, 0], [0, 1, 0, 0, 0]]),
    log_scale=np.array([[0.5, 0.125, 0, 0.25, 0], [0, 0, 0, 0, 0]]),
)


def test_location_and_log_scale_are_linear():
    attempt = BOOSTING.forecast(cases_of(8, x=2, y=4, station=["B", "A"]))
    assert medians(attempt) == close([8, 3])
    assert np.log(sds(attempt)) == close([0, 2.5])


def test_only_the_mean_extrapolates_and_only_in_the_location():
    attempt = BOOSTING.forecast(cases_of([40, -8], x=[99, -99], y=[-99, 99]))
    assert medians(attempt) == close([1 + 40 - 60, 1 - 8])
    assert np.log(sds(attempt)) == close([0.5 + 2.5, 0.5 + 5])


def test_a_case_may_lack_what_its_fit_can_do_without():
    attempt = BOOSTING.forecast(cases_of(8, station=list("ZAAB"), y=[NAN, 0, NAN, NAN]))
    assert reasons_of(attempt) == ["unknown_station", None, "missing_predictor", None]
    assert medians(attempt) == close([NAN, 1 + 8 - 30, NAN, 8])


def test_it_describes_only_the_inputs_that_it_chose():
    assert BOOSTING.inputs() == ("ensemble_mean", "x", "y")
    _, row = BOOSTING.coefficients()
    assert row.terms == {"location.intercept": 0, "location.ensemble_mean": 1, "scale.intercept": 0}
    assert BOOSTING.details()["mean_effect_of_one_sd"] == [
        {"input": "x", "location": 6, "log_scale": 0},
        {"input": "ensemble_mean", "location": 4, "log_scale": 0.25},
        {"input": "y", "location": 0, "log_scale": 0.5},
    ]

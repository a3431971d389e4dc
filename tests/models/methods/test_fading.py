import numpy as np
from scipy import stats

from aftercast.models.methods.fading import Fading
from tests.models.by_hand import NAN, Line, cases_of, close, medians, reasons_of

FADING = Fading(Line(shift=7, needs="x"), Line(shift=0, needs="y"), usual_age=2)


def test_the_weight_falls_linearly_within_a_week_of_the_usual_age():
    cases = cases_of(10, recent_age=[0, 2, 3, 8, 9, 50, np.inf, NAN], x=0, y=0)
    attempt = FADING.forecast(cases)
    assert reasons_of(attempt) == [None] * 8
    assert medians(attempt) == close([17, 17, 16, 11, 10, 10, 10, 10])


def test_a_forecast_with_all_the_weight_keeps_its_family():
    attempt = FADING.forecast(cases_of(0, recent_age=[2, 9], x=0, y=0))
    assert attempt.distribution.exceedance([12, 5]) / stats.norm.sf(5) == close([1, 1])


def test_each_stands_in_where_the_other_declines():
    cases = cases_of(10, recent_age=[0, 5, 5, 5, 9], x=[NAN, NAN, 0, NAN, 0], y=[0, 0] + [NAN] * 3)
    attempt = FADING.forecast(cases)
    assert medians(attempt) == close([10, 10, 17, NAN, NAN])
    assert reasons_of(attempt) == [None] * 3 + ["missing_predictor"] * 2


def test_it_describes_both():
    assert FADING.inputs() == ("x", "y")
    assert [row.role for row in FADING.coefficients()] == ["model", "model without recent errors"]
    assert FADING.details() == {"shift": 7}

import numpy as np

from aftercast.cases.times import HOUR
from aftercast.models.fallback import Fallback
from tests.models.by_hand import FALLBACK, cases_of, close, medians, sds

TWO_LEADS = Fallback(
    "normal", np.array([6, 18]) * HOUR, np.array([[1, 1, 0, 1], [3, 2, 2, 0]]), np.array([30, 40])
)


def test_coefficients_are_interpolated_between_leads_and_held_beyond():
    attempt = TWO_LEADS.forecast(cases_of(10, 4, lead=[0, 12, 48]))
    assert medians(attempt) == close([11, 17, 23])
    assert sds(attempt) == close([4, 2 * np.e, np.e**2])


def test_its_rows_name_their_lead_where_there_are_several():
    _, row = TWO_LEADS.coefficients()
    assert (row.lead_hours, row.training_cases, row.role) == (18, 40, "fallback")
    assert row.terms == {
        "location.intercept": 3,
        "location.ensemble_mean": 2,
        "scale.intercept": 2,
        "scale.ensemble_log_sd": 0,
    }
    assert [row.lead_hours for row in FALLBACK.coefficients()] == [None]

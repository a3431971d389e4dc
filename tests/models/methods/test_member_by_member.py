import numpy as np

from aftercast.models.methods.member_by_member import MemberByMember
from tests.models.by_hand import NAN, cases_of, close, pools_of, reasons_of

PLAIN = MemberByMember((), pools_of(), np.array([[1, 2, 0.5, 3]]))
GROUPED = MemberByMember(((0, 2), (1, 3)), pools_of(), np.array([[1, 2, 3, 0.5, 4, 8]]))


def calibrated(method, members):
    ((_, ensemble),) = method.forecast(cases_of(members=members)).distribution.parts
    return ensemble.parameters


def test_members_are_shifted_and_stretched():
    # The first case has the mean 4 and the mean difference 2, so its stretch is 0.5 + 3 / 2.
    assert calibrated(PLAIN, [[6, 2, NAN], [5, 5, 5]]) == close([[13, 5, NAN], [11, 11, 11]])


def test_each_group_has_its_own_slope_and_stretch():
    # The means are 4 and 14, the mean differences 2 and 4, and so both stretches 2.5.
    assert calibrated(GROUPED, [[2, 10, 6, 18]]) == close([[4, 33, 14, 53]])


def test_an_ensemble_unlike_that_of_training_is_declined():
    members = [[1, 2, NAN, NAN, NAN], [1, NAN, 3, NAN, NAN], [1, 2, 3, 4, 5], [1, 2, 3, 4, 5]]
    attempt = GROUPED.forecast(cases_of(members=members, station=list("AAAZ")))
    mismatch = "members_do_not_match"
    assert reasons_of(attempt) == [None, mismatch, mismatch, "unknown_station"]
    assert reasons_of(PLAIN.forecast(cases_of(members=[[1, NAN]]))) == [mismatch]


def test_the_coefficients_by_name():
    assert next(PLAIN.coefficients()).terms == {
        "location.intercept": 1,
        "location.ensemble_mean": 2,
        "scale.intercept": 0.5,
        "scale.ensemble_inverse_difference": 3,
    }
    terms = next(GROUPED.coefficients()).terms
    assert terms["location.ensemble_mean_of_group_1"] == 2
    assert terms["scale.ensemble_inverse_difference_of_group_2"] == 8
    assert GROUPED.details()["fits"] == 1

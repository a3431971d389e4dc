from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from aftercast.models.methods.emos import Emos
from tests.models.by_hand import NAN, cases_of, close, medians, pools_of, reasons_of, sds

EMOS = Emos(
    family="normal",
    scale_link="sd",
    groups=(),
    location_features=("ensemble_mean",),
    scale_features=("ensemble_sd",),
    pools=pools_of(2),
    location=np.array([[1, 2], [-1, 0.5]]),
    scale=np.array([[1, 0.5], [5, -0.5]]),
    shape=np.empty((2, 0)),
    spread_range=np.array([[1, 4], [1, 4]]),
)
GROUPED = replace(
    EMOS, groups=((0, 1), (2,)), location_features=(), location=np.array([[1, 2, 3], [0, 0, 0]])
)


def test_each_station_has_its_own_regression():
    attempt = EMOS.forecast(cases_of(10, 2, station=["B", "Z", "A"]))
    assert reasons_of(attempt) == [None, "unknown_station", None]
    assert medians(attempt) == close([4, NAN, 21])
    assert sds(attempt) == close([4, NAN, 2])


@pytest.mark.parametrize(
    ("link", "feature", "scale"),
    [
        ("log_sd", "ensemble_log_sd", np.e * np.sqrt(3)),
        ("variance", "ensemble_variance", np.sqrt(5.5)),
        ("mean", "ensemble_mean", 6),
    ],
)
def test_the_scale_links(link, feature, scale):
    emos = replace(EMOS, scale_link=link, scale_features=(feature,))
    assert sds(emos.forecast(cases_of(10, 3))) == close([scale])


def test_an_unseen_spread_widens_a_forecast_but_never_sharpens_it():
    attempt = EMOS.forecast(cases_of(10, [0.2, 4.4, 0.2, 4.4], station=list("AABB")))
    assert sds(attempt) == close([1.5, 3.2, 4.9, 3])


def test_groups_need_the_ensemble_of_training():
    members = [[1, 3, 5, NAN], [NAN, 3, 5, NAN], [1, 3, NAN, NAN], [1, 3, 5, 7], [1, 3, 5, 7]]
    attempt = GROUPED.forecast(cases_of(members=members, station=list("AAAAZ")))
    assert medians(attempt) == close([20, 22, NAN, NAN, NAN])
    assert reasons_of(attempt)[2:] == ["members_do_not_match"] * 2 + ["unknown_station"]
    assert reasons_of(GROUPED.forecast(cases_of(members=[[1, 3]]))) == ["members_do_not_match"]


def test_a_log_normal_links_its_mean_and_sd_and_stays_positive():
    attempt = replace(EMOS, family="log_normal").forecast(cases_of([10, -3], 2))
    assert attempt.distribution.mean() == close([21, 0.05])
    assert sds(attempt)[0] == pytest.approx(2)


def test_a_gev_takes_the_shape_of_its_fit():
    gev = replace(EMOS, family="gev", shape=np.array([[0.1], [0.2]]))
    found = gev.forecast(cases_of(10, 2, station="B")).distribution.quantile(0.9)
    assert found == close([stats.genextreme(-0.2, 4, 4).ppf(0.9)])
    assert [row.terms["shape"] for row in gev.coefficients()] == [0.1, 0.2]


def test_it_describes_itself():
    row = next(GROUPED.coefficients())
    assert (row.station, row.season, row.family, row.scale_link) == ("A", None, "normal", "sd")
    assert row.terms == {
        "location.intercept": 1,
        "location.members_1_2": 2,
        "location.members_3": 3,
        "scale.intercept": 1,
        "scale.ensemble_sd": 0.5,
    }
    assert EMOS.inputs() == GROUPED.inputs() == ("ensemble_mean", "ensemble_sd")
    assert EMOS.details()["fits"] == 2

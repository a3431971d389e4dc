import numpy as np
import pytest
from scipy import stats

from aftercast.distributions.quantile_curve import LEVELS, LOGITS
from aftercast.models.quantile_averaging import curves, weighted_curves, with_proper_tails
from tests.models.by_hand import NAN, Line, cases_of, close


def test_curves_are_quantiles_where_there_is_a_forecast():
    cases = cases_of(3, x=[NAN, 0])
    found = curves(Line(scale=2, needs="x").forecast(cases))
    assert found == close([LEVELS * NAN, stats.norm(3, 2).ppf(LEVELS)])
    assert np.isnan(curves(Line(scale=-1).forecast(cases))).all()


def test_the_members_that_answer_share_the_weight():
    members = np.array([[[0, 4], [0, NAN], [NAN, NAN]], [[4, 8], [4, 8], [NAN, NAN]]])
    mean, share = weighted_curves(members, np.array([0.75, 0.25]))
    assert mean == close([[1, 5], [4, 8], [0, 0]])
    assert share == close([1, 0.25, 0])


def test_an_ordinary_curve_is_only_stretched_about_its_median():
    normal = stats.norm(7, 2).ppf(LEVELS[None])
    assert with_proper_tails(normal, cases_of()).parameters == close(normal)
    stretched = with_proper_tails(normal, cases_of(), 1.5)
    assert stretched.parameters == close(stats.norm(7, 3).ppf(LEVELS[None]))


@pytest.mark.parametrize(("variable", "lower_step"), [("temperature", 1), ("wind_gust", 1e-5)])
def test_a_closed_tail_rises_at_half_the_central_pace(variable, lower_step):
    central = [5, 1, 1, 1, 1, 1, 1, 5]
    steps = [0] * 8 + central + [0] * 8
    found = with_proper_tails(np.cumsum([[0.0, *steps]], axis=1), cases_of(variable=variable))
    expected = [lower_step] * 6 + [1e-5] * 2 + central + [1e-5] * 2 + [1] * 6
    assert np.diff(found.parameters[0]) == pytest.approx(expected)
    assert found.parameters[0, LOGITS == 0] == close([8])

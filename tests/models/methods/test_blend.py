import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from aftercast.models.methods.blend import Blend
from tests.models.by_hand import NAN, Line, cases_of, close, medians, model_of, reasons_of


def blend(members, weights, stretch=1.0):
    return Blend(tuple(members), np.array(weights), {"chosen": len(members)}, stretch)


def test_members_that_err_on_either_side_give_calibrated_intervals():
    truth = np.random.default_rng(0).normal(10, 2, 5000)
    model = model_of(blend([Line(shift=-1, scale=1), Line(shift=3, scale=5)], [0.75, 0.25]))
    low, high = model.predict(cases_of(10)).distribution.quantile([[0.05, 0.95]])[0]
    assert ((low < truth) & (truth < high)).mean() == pytest.approx(0.9, abs=0.015)


def test_logistic_members_average_to_a_stretched_logistic():
    members = [Line(0, 1, family="logistic"), Line(4, 5, family="logistic")]
    found = blend(members, [0.75, 0.25], stretch=1.5).forecast(cases_of(10)).distribution
    levels = [[0.001, 0.3, 0.95]]
    assert found.quantile(levels) == close(stats.logistic(11, 3).ppf(levels))


def test_members_that_err_on_either_side_give_the_true_chance_of_a_dry_day():
    members = [Line(shift, family="censored_logistic") for shift in (-2, 2)]
    model = model_of(blend(members, [0.5, 0.5]), variable="precipitation")
    mean = np.array([0, 0.5, 1])
    forecasts = model.predict(cases_of(mean, variable="precipitation"))
    assert forecasts.distribution.cdf(0) == close(expit(-mean))


@pytest.mark.parametrize(
    ("weight", "reason", "median"), [(0.15, None, 14), (0.14, "missing_predictor", NAN)]
)
def test_a_minor_member_does_not_speak_for_the_blend(weight, reason, median):
    members = [Line(needs="x"), Line(shift=4)]
    attempt = blend(members, [1 - weight, weight]).forecast(cases_of(10, x=[NAN, 0]))
    assert reasons_of(attempt) == [reason, None]
    assert medians(attempt) == close([median, 10 + 4 * weight])


def test_a_blend_of_broken_members_declines():
    attempt = blend([Line(scale=-1)], [1.0]).forecast(cases_of())
    assert reasons_of(attempt) == ["beyond_training_range"]


def test_it_describes_its_members():
    three = blend([Line(needs="x"), Line(), Line(needs="x")], [0.5, 0.3, 0.2])
    assert three.inputs() == ("x", "ensemble_mean")
    assert [row.role for row in three.coefficients()] == ["member 1", "member 2", "member 3"]
    assert three.details() == {"chosen": 3}

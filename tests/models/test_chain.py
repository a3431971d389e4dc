"""Which source answers a case. The fallback is normal, with the ensemble's mean and sd."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from aftercast.models.methods.references import Raw
from tests.models.by_hand import FALLBACK, NAN, Line, cases_of, close, medians, model_of, sds


def test_each_case_goes_to_the_first_source_that_can_answer():
    cases = cases_of([NAN, 5, 6, 7, 8, 9], [NAN, 0.09, 0.1, 3, NAN, 1], x=[0, 0, 0, NAN, 0, 0])
    forecasts = model_of(Line(shift=1, needs="x")).predict(cases)
    assert list(zip(forecasts.source, forecasts.reason, strict=True)) == [
        ("none", "no_ensemble"),
        ("fallback", "no_spread"),
        ("model", None),
        ("fallback", "missing_predictor"),
        ("fallback", "no_spread"),
        ("model", None),
    ]
    assert medians(forecasts) == close([NAN, 5, 7, 7, 8, 10])
    assert sds(forecasts) == close([NAN, 2, 1, 3, 2, 1])


@pytest.mark.parametrize("fallback", [None, replace(FALLBACK, values=np.full((1, 4), NAN))])
def test_the_raw_ensemble_is_the_last_resort(fallback):
    cases = cases_of([5, 6, 7, NAN], [1, 3, 0.01, NAN], x=[0, NAN, 0, 0])
    forecasts = model_of(Line(shift=1, needs="x"), fallback=fallback).predict(cases)
    assert forecasts.source.tolist() == ["model", "raw", "raw", "none"]
    assert medians(forecasts) == close([6, 6, 7, NAN])
    assert sds(forecasts) == close([1, 3, 0.01, NAN])


def test_a_model_of_one_member_expects_no_spread():
    forecasts = model_of(FALLBACK, members=1).predict(cases_of([5, NAN], 0))
    assert forecasts.reason.tolist() == [None, "no_ensemble"]
    assert sds(forecasts)[0] == pytest.approx(2)


def test_the_raw_reference_is_never_repaired():
    narrow = replace(FALLBACK, values=np.array([[0.0, 0, 0, 0]]))
    forecasts = model_of(Raw(), fallback=narrow).predict(cases_of([5, 90, NAN], 0.01))
    assert forecasts.reason.tolist() == [None, None, "no_ensemble"]
    assert sds(forecasts) == close([0.01, 0.01, NAN])


def test_broken_parameters_are_handed_over():
    forecasts = model_of(Line(scale=-1)).predict(cases_of(5))
    assert forecasts.source.tolist() == ["fallback"]
    assert forecasts.reason.tolist() == ["beyond_training_range"]


def test_no_source_gives_a_negative_wind():
    model = model_of(Line(needs="x"), variable="wind_gust")
    forecasts = model.predict(cases_of(0.5, variable="wind_gust", x=[0, NAN]))
    assert forecasts.distribution.quantile(0.01).tolist() == [0, 0]


def test_a_method_that_levels_off_still_warns_of_a_record_storm():
    levelled_off = model_of(Line(shift=18, slope=0), variable="wind_gust")
    forecasts = levelled_off.predict(cases_of([18, 40], variable="wind_gust"))
    assert forecasts.distribution.exceedance(33) == close([0, 1])
    assert forecasts.reason.tolist() == [None, "beyond_training_range"]


def test_the_guard_begins_beyond_the_range_of_training():
    cases = cases_of([-0.01, 0, 20, 20.01])
    forecasts = model_of(Line(shift=50)).predict(cases)
    assert forecasts.source.tolist() == ["fallback", "model", "model", "fallback"]
    assert set(model_of(Line(shift=50), fallback=None).predict(cases).source) == {"model"}


@pytest.mark.parametrize("mean", [-10, 30])
@pytest.mark.parametrize(("excess", "source"), [(-0.01, "model"), (0.01, "fallback")])
def test_how_far_a_method_may_stray_in_extremes(mean, excess, source):
    z = stats.norm.ppf(0.95)
    distance = z + 0.3 * 20 + excess
    for method in (Line(shift=distance), Line(shift=-distance), Line(scale=1 + distance / z)):
        assert model_of(method).predict(cases_of(mean)).source.tolist() == [source]

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from aftercast.errors import InputError
from aftercast.models.forecasts import Forecasts, Reason, Source, label, raw_distribution
from aftercast.models.methods.references import Raw
from aftercast.models.scenarios import calibrated_members, member_ranks
from tests.models.by_hand import NAN, Line, cases_of, close, medians, model_of


def test_the_stored_codes_keep_their_meaning():
    assert [Source(code).name for code in range(4)] == ["MODEL", "FALLBACK", "RAW", "NONE"]
    assert [Reason(code).name.lower() for code in range(11)] == [
        "none",
        "no_ensemble",
        "unknown_station",
        "untrained_lead_time",
        "untrained_run_hour",
        "too_few_training_cases",
        "fit_not_converged",
        "missing_predictor",
        "members_do_not_match",
        "no_spread",
        "beyond_training_range",
    ]


@pytest.mark.parametrize(("variable", "low"), [("temperature", 1), ("wind_gust", 0)])
def test_the_raw_distribution_uses_what_each_case_has(variable, low):
    cases = cases_of(members=[[1, 3, NAN]] + [[NAN] * 3] * 4, variable=variable)
    cases = cases.with_given_moments(np.array([0, 0, 4, 5, NAN]), np.array([0, 0.5, 0, NAN, 1]))
    raw = raw_distribution(cases)
    assert raw.covered().tolist() == [True] * 4 + [False]
    assert raw.cdf([1, 0.5, 4, 5, 0]) == close([0.5, stats.norm.cdf(1), 1, 1, NAN])
    assert raw.cdf(-0.5) == close([0, low * stats.norm.cdf(-1), 0, 0, NAN])


def test_the_table_in_another_unit():
    forecasts = model_of(Line(scale=2)).predict(cases_of([10, NAN]))
    frame = forecasts.to_frame([0.1, 0.5], [283.15, 285.15], unit="K")
    columns = ["mean", "q0.1", "q0.5", "p_gt_283.15", "p_gt_285.15"]
    law = stats.norm(283.15, 2)
    assert frame.select(columns).row(0) == pytest.approx(
        (283.15, law.ppf(0.1), 283.15, 0.5, law.sf(285.15))
    )
    assert frame.select(columns).row(1) == (None,) * 5
    assert frame["valid_time"].dt.epoch("s").to_list() == [86400] * 2
    assert frame.select("source", "reason").rows() == [("model", None), ("none", "no_ensemble")]


def test_the_default_columns():
    columns = model_of(Line()).predict(cases_of()).to_frame().columns
    assert " ".join(columns[5:-2]) == "q0.05 q0.25 q0.5 q0.75 q0.95 p_gt_0 p_gt_25 p_gt_30"


def test_a_label_has_fourteen_digits_and_no_exponent():
    assert [label(x) for x in (100 / 3, 1e-7, 25.0)] == ["33.333333333333", "0.0000001", "25"]


@pytest.mark.parametrize("level", [0, 1, -0.1, "high", [0.5, NAN]])
def test_a_bad_level_is_refused(level):
    with pytest.raises(InputError, match=r"not between 0 and 1|quantiles takes finite numbers"):
        model_of(Line()).predict(cases_of()).to_frame(level)


def test_joining_and_taking_keep_each_forecast_with_its_case():
    model = model_of(Line())
    parts = [model.issue(cases_of([1, 2]), version=1), model.issue(cases_of(3, 0), version=2)]
    chosen = Forecasts.concat(parts).take([2, 0])
    assert medians(chosen) == close([3, 1])
    assert chosen.cases.ensemble_mean.tolist() == [3, 1]
    assert chosen.version.tolist() == [2, 1]
    assert chosen.source.tolist() == ["fallback", "model"]
    assert chosen.reason.tolist() == ["no_spread", None]


def test_scenarios_are_quantiles_in_the_raw_order():
    cases = cases_of(members=[[12, NAN, 8], [NAN, 5, NAN], [NAN] * 3])
    quartile = stats.norm.ppf(0.75)
    assert calibrated_members(model_of(Line()).predict(cases)) == close(
        [[10 + quartile, NAN, 10 - quartile], [NAN, 5, NAN], [NAN] * 3]
    )


def test_an_ensemble_is_its_own_scenarios():
    cases = cases_of(members=[[3, 1, NAN], [4, 6, 5]])
    forecasts = model_of(Raw()).predict(cases)
    reordered = replace(forecasts, cases=cases_of(members=[[1, 3, NAN], [6, 5, 4]]))
    assert calibrated_members(reordered) == close(cases.members)


def test_scenarios_need_members():
    forecasts = model_of(Line()).predict(cases_of())
    with pytest.raises(InputError, match="these cases have none"):
        calibrated_members(forecasts)
    assert len(calibrated_members(forecasts.take(slice(0)))) == 0


def test_tied_members_are_shuffled_alike_in_every_case():
    # The multiples of the golden section end in .0, .62, .24, .85 and .47.
    assert member_ranks(np.zeros((2, 5))).tolist() == [[0, 3, 1, 4, 2]] * 2

"""Training saw ensemble means from 0 to 20, typically 10."""

from dataclasses import replace

import numpy as np
import pytest

from tests.models.by_hand import CLIMATE, NAN, cases_of


def warnings_for(cases, **changes):
    return list(replace(CLIMATE, **changes).departures(cases))


def test_far_outside_is_more_than_a_tenth_of_the_range():
    assert warnings_for(cases_of([9, 21, NAN]), lowest_mean=10) == []
    assert warnings_for(cases_of([8.9, 21.1] + [15] * 98), lowest_mean=10) == [
        "in 2 of 100 cases the ensemble mean lies far outside its training range (10 to 20), "
        "such as 8.9; these forecasts are less sure"
    ]


@pytest.mark.parametrize(
    ("count", "advice"),
    [(5, []), (6, ["less sure"]), (20, ["less sure"]), (21, ["the unit"])],
)
def test_the_share_of_odd_predictors_sets_the_advice(count, advice):
    cases = cases_of(cloud=np.where(np.arange(100) < count, 50, 0.5))
    found = warnings_for(cases, predictor_ranges={"absent": (0, 1), "cloud": (0, 1)})
    assert [" ".join(warning.split()[-2:]) for warning in found] == advice


def test_a_single_case_is_a_whole_share():
    assert warnings_for(cases_of(50))[0].endswith("check the unit")


@pytest.mark.parametrize(
    ("variable", "days", "highest", "typical", "warns"),
    [
        ("precipitation", 30, 9.9, 10, True),
        ("precipitation", 29, 9.9, 10, False),
        ("precipitation", 30, 10, 10, False),
        ("precipitation", 30, 0, 10, False),
        ("precipitation", 30, 0.19, 0, True),
        ("precipitation", 30, 0.2, 0, False),
        ("temperature", 30, 9.9, 10, False),
    ],
)
def test_a_month_without_an_ordinary_forecast(variable, days, highest, typical, warns):
    mean = np.linspace(0, highest, 2 * days)
    mean[0] = NAN
    cases = cases_of(mean, variable=variable, run=12 * np.arange(2 * days))
    found = warnings_for(cases, typical_mean=typical)
    assert [warning.startswith("in 30 days") for warning in found] == [True] * warns

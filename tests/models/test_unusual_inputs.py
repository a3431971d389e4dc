"""Inputs that are unlike those of training get a warning, and ordinary ones get none."""

from dataclasses import replace

import pytest

from aftercast.notes import collecting
from tests.data import each_run, fit


@pytest.fixture(scope="module")
def warnings_for(past):
    model = fit(past, "boosting", steps=200)

    def collected(cases):
        with collecting() as warnings:
            model.predict(cases)
        return warnings

    return collected


def scaled(cases, factor):
    return replace(cases, members=cases.members * factor, moments=None)


def test_ordinary_weather_and_one_calm_run(warnings_for, future):
    assert warnings_for(future) == warnings_for(scaled(each_run(future)[0], 0.3)) == []


def test_a_record_storm_is_not_taken_for_a_wrong_unit(warnings_for, future):
    run = each_run(future)[0]
    (warning,) = warnings_for(scaled(run, 1 + 9 * (run.station == "S001")[:, None]))
    assert "in 3 of 36 cases the ensemble mean" in warning and "unit" not in warning


@pytest.mark.parametrize("factor", [8, 0.1])
def test_an_ensemble_in_another_unit(warnings_for, future, factor):
    assert "check the unit" in warnings_for(scaled(future, factor))[0]


def test_a_predictor_in_another_unit(warnings_for, future):
    cases = future.with_predictors({"stability": future.predictors["stability"] + 273})
    (warning,) = warnings_for(cases)
    assert "the predictor stability" in warning and "check the unit" in warning


def test_cases_that_declare_another_unit(warnings_for, future):
    assert "forecasts are in the model's m/s" in warnings_for(future.in_unit("km/h"))[0]

"""The verdicts of a comparison, on errors whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from aftercast.cases.times import HOUR
from aftercast.models.forecasts import Source
from aftercast.verification.comparison import contrast
from tests.verification.handmade import cases_of, points


def network(stations, days, leads=(0,)):
    """Every observation is zero, so a point forecast is its own CRPS."""
    day, station, lead = np.meshgrid(range(days), range(stations), leads, indexing="ij")
    return cases_of(
        np.zeros(day.size), [9], day=day.ravel(), station=station.ravel(), lead=lead.ravel()
    )


def pairs(cases, **errors):
    found = contrast({name: points(cases, error) for name, error in errors.items()})
    return {(row["method"], row["against"]): row for row in found["significance"]}


def test_equally_good_methods_at_many_stations_are_not_called_different():
    # Taken one by one, about 5 % of these tests would find a difference.
    cases = network(stations=400, days=60)
    first, second = np.random.default_rng(0).normal(size=(2, len(cases)))
    table = pairs(cases, first=first, second=second)
    assert table["first", "second"]["tests"] == 400
    assert table["first", "second"]["share_better"] == 0
    assert table["second", "first"]["share_better"] == 0


def test_each_method_wins_the_stations_and_leads_at_which_it_is_better():
    cases = network(stations=4, days=30, leads=(0, 12))
    advantage = np.select([cases.station_index == 0, cases.lead_hours == 12], [-1, 1], 0)
    noise = np.random.default_rng(0).uniform(0.5, 1.5, len(cases))
    table = pairs(cases, first=3 - advantage * noise, second=3)
    assert table["first", "second"]["tests"] == 8
    assert table["first", "second"]["share_better"] == 3 / 8
    assert table["second", "first"]["share_better"] == 2 / 8
    assert table["first", "second"]["crps_difference"] == pytest.approx(-np.mean(advantage * noise))
    assert table["second", "first"]["crps_difference"] == pytest.approx(np.mean(advantage * noise))
    assert table["second", "raw"]["crps_difference"] == 3 - 9


def test_the_order_of_the_cases_does_not_hide_their_persistence():
    cases = network(stations=1, days=40)
    slow_swing = 3.4 + np.sin(np.arange(40) / 6)
    order = np.random.default_rng(0).permutation(40)
    table = pairs(cases.take(order), first=slow_swing[order], second=3)
    assert stats.ttest_1samp(slow_swing, 3).pvalue < 0.01
    assert table["second", "first"]["share_better"] == 0


def test_the_overall_test_takes_each_day_as_one_observation():
    daily = 3.3 + np.random.default_rng(0).normal(0, 0.5, 20)
    one_a_day = pairs(network(1, 20), first=daily, second=3)
    day = np.repeat(np.arange(20), np.arange(1, 21))
    copies = pairs(cases_of(np.zeros(len(day)), day=day), first=daily[day], second=3)
    assert 0 < one_a_day["first", "second"]["p_value"] < 0.5
    assert copies["second", "first"]["p_value"] == pytest.approx(
        one_a_day["first", "second"]["p_value"]
    )


def test_several_runs_a_day_are_not_several_days():
    cases = cases_of(np.zeros(36))
    four_a_day = replace(cases, init_time=np.arange(36) * 6 * HOUR)
    assert pairs(four_a_day, first=3)["first", "raw"]["tests"] == 0


def test_nine_days_are_too_few_to_test():
    row = pairs(network(stations=2, days=9), first=1)["first", "raw"]
    assert (row["tests"], row["share_better"], row["p_value"]) == (0, None, None)


def test_the_best_method_by_station_on_the_cases_that_all_forecast():
    cases = cases_of([0, 0, 0, 0, 0, np.nan], [4], station=[0, 0, 0, 2, 3, 1], places=[(50, 8)])
    first = points(cases, [1, 2, 99, 3, 7, 0])
    second = points(cases, [2, 2, 0, 1, 8, 0], source=[0, 0, Source.NONE, 0, 0, 0])
    assert contrast({"first": first, "second": second})["best_by_station"] == [
        {"station": "s0", "latitude": 50, "longitude": 8, "method": "first", "crps": 1.5},
        {"station": "s2", "latitude": None, "longitude": None, "method": "second", "crps": 1},
        {"station": "s3", "latitude": None, "longitude": None, "method": "raw", "crps": 4},
    ]


def test_without_observations_there_is_nothing_to_compare():
    found = contrast({"first": points(cases_of([np.nan]), 1)})
    assert found == {"significance": [], "best_by_station": []}

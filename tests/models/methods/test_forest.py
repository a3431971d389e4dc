from dataclasses import replace

import numpy as np
import pytest

from aftercast.models.methods.forest import Forest
from aftercast.models.pools import Ragged
from tests.models.by_hand import NAN, cases_of, close, inputs_of, pools_of, reasons_of


def one(values):
    return Ragged.of([np.array(values)])


# The first tree:   mean <= 5: {10}.   Otherwise x <= 1: {20, 30}, and x > 1: {30, 40, 40, 40}.
# The second tree:  x <= 2: {10, 20}.  Otherwise {40}.
# The third tree:   {30}.
FOREST = Forest(
    features=inputs_of("ensemble_mean", "x"),
    pools=pools_of(),
    anchor=False,
    edges=one([[5, 15], [1, 2]]),
    grid=one([10.0, 20, 30, 40]),
    tree_sizes=one([5, 3, 1]),
    split_input=one([0, -1, 1, -1, -1, 1, -1, -1, -1]),
    split_bin=one([0, 0, 0, 0, 0, 1, 0, 0, 0]),
    leaf_sizes=one([1, 2, 4, 2, 1, 1]),
    leaf_levels=one([0, 1, 2, 2, 3, 3, 3, 0, 1, 3, 2]),
    importance=np.array([0.25, 0.5]),
)


@pytest.mark.parametrize("numbers_at_a_time", [1, 1000])
def test_each_tree_spreads_an_equal_weight_over_its_leaf(monkeypatch, numbers_at_a_time):
    monkeypatch.setattr("aftercast.models.methods.forest._NUMBERS_AT_A_TIME", numbers_at_a_time)
    attempt = FOREST.forecast(cases_of([5, 6, 6, 6], x=[3, 1, 2, 3]))
    weights = [[1, 0, 1, 1], [0.5, 1, 1.5, 0], [0.5, 0.5, 1.25, 0.75], [0, 0, 1.25, 1.75]]
    assert attempt.distribution.cdf([[10, 20, 30, 40]]) == close(np.cumsum(weights, axis=1) / 3)


def test_it_declines_what_it_has_not_seen():
    attempt = FOREST.forecast(cases_of([21, 5, 5], x=[NAN, NAN, 3]))
    assert reasons_of(attempt) == ["beyond_training_range", "missing_predictor", None]


def test_an_anchored_forest_adds_its_errors_to_any_ensemble_mean():
    attempt = replace(FOREST, anchor=True).forecast(cases_of([5, 100], x=3))
    assert attempt.distribution.mean() == close([5 + 80 / 3, 100 + (1.25 * 30 + 1.75 * 40) / 3])


def test_the_most_important_input_comes_first():
    assert FOREST.inputs() == ("ensemble_mean", "x")
    assert FOREST.details()["out_of_bag_importance"] == [
        {"input": "x", "importance": 0.5},
        {"input": "ensemble_mean", "importance": 0.25},
    ]

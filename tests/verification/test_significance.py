"""Intervals and tests, on simulated days whose truth is known."""

import numpy as np
import pytest
from scipy import fft

from aftercast.verification.significance import (
    benjamini_hochberg,
    diebold_mariano,
    ratio_interval,
    standard_error,
)
from benchmarks.intervals import (
    SHAPES,
    STRONGEST,
    coverage,
    network_levels,
    normal_days,
    rejections,
)


def persistent_scores(shape, days):
    return SHAPES[shape](normal_days(np.random.default_rng(1), STRONGEST[shape], 5000, days))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("days", [10, 14, 30, 120])
def test_persistent_days_keep_the_coverage_and_the_level(shape, days):
    scores = persistent_scores(shape, days)
    cases = np.random.default_rng(2).integers(1, 40, scores.shape)
    assert coverage(ratio_interval(cases * scores, cases), 1) >= 0.9
    assert rejections(scores - 1) <= 0.07


@pytest.mark.parametrize("days", [10, 14])
def test_among_many_true_hypotheses_hardly_any_is_rejected(days):
    trials, stations = 1000, 40
    differences = normal_days(np.random.default_rng(1), 0.5, trials * stations, days)
    _, p_values = diebold_mariano(np.repeat(range(trials * stations), days), differences.ravel())
    any_rejected = [benjamini_hochberg(each).any() for each in p_values.reshape(trials, stations)]
    assert np.mean(any_rejected) <= 0.07


def test_many_stations_and_runs_a_day_keep_the_coverage_and_the_level():
    crps, skill, rejected, any_won = network_levels(np.random.default_rng(1), days=14, trials=200)
    assert min(crps, skill) >= 0.9
    assert max(rejected, any_won) <= 0.07


@pytest.mark.parametrize(("days", "width", "power"), [(30, 1.5, 0.6), (365, 1.1, 0.9)])
def test_intervals_are_narrow_and_tests_find_a_difference(days, width, power):
    scores = persistent_scores("normal", days)
    true_error = scores.mean(axis=1).std()
    low, high = ratio_interval(scores, np.ones_like(scores)).T
    assert np.median(high - low) < width * 2 * 1.96 * true_error
    assert rejections(scores - 1 + 4 * true_error) > power


def test_the_standard_error_is_that_of_the_slowest_cosines():
    series = np.random.default_rng(0).normal(size=27)
    slowest = fft.dct(series, norm="ortho")[1:5]
    spectrum = 1 / np.abs(1 - 0.62 * np.exp(1j * np.pi * np.arange(5) / 27)) ** 2
    variance = np.mean(slowest**2 * spectrum[0] / spectrum[1:])
    assert standard_error(series, 0.62) == pytest.approx((np.sqrt(variance / 27), 4))


@pytest.mark.parametrize("below", [[1] * 9, [0] * 10, [100] * 3 + [1] * 20])
def test_too_few_days_give_no_interval(below):
    assert np.isnan(ratio_interval(np.arange(len(below)), np.array(below))).all()


def test_diebold_mariano_of_many_series_at_once_is_that_of_each():
    random = np.random.default_rng(0)
    each = [random.normal(0.2, 1, days) for days in (30, 10, 30, 150)]
    identical, absent, too_short = np.zeros(10), np.zeros(0), np.arange(9.0)
    series = [*each, identical, absent, too_short]
    group = np.repeat(range(len(series)), [len(own) for own in series])
    alone = [np.ravel(diebold_mariano(np.zeros(len(own), int), own)) for own in each]
    found = diebold_mariano(group, np.concatenate(series))
    np.testing.assert_allclose(np.transpose(found), [*alone, (0, 1), *[(np.nan, np.nan)] * 2])


@pytest.mark.parametrize(
    ("p_values", "rejected"),
    [
        ([0.025, 0.9], [True, False]),
        ([0.026, 0.9], [False, False]),
        ([0.05, 0.04], [True, True]),
        ([np.nan, 0.04, np.nan], [False, True, False]),
        ([np.nan], [False]),
    ],
)
def test_benjamini_hochberg_steps_up_among_the_tests_that_were_made(p_values, rejected):
    assert benjamini_hochberg(np.array(p_values)).tolist() == rejected

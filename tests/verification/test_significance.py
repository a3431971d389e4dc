import numpy as np
import pytest
from scipy import signal, stats

from aftercast.verification.significance import (
    autocorrelation,
    benjamini_hochberg,
    diebold_mariano,
    stationary_bootstrap,
)
from benchmarks.drift import alarm_shares


def autoregressive(rho, shape, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(shape[0], shape[1] + 50))
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks)[:, 50:]


@pytest.mark.parametrize(("rho", "days"), [(0, 30), (0, 365), (0.6, 60), (0.6, 365)])
def test_diebold_mariano_keeps_its_level_and_has_power(rho, days):
    noise, group = autoregressive(rho, (2000, days)).ravel(), np.repeat(np.arange(2000), days)
    assert np.mean(diebold_mariano(group, noise)[1] < 0.05) < 0.065
    statistic, p_values = diebold_mariano(group, noise - 5 * np.sqrt((1 + rho) / (1 - rho) / days))
    assert np.mean((p_values < 0.05) & (statistic < 0)) > 0.7


def plain_diebold_mariano(series):
    count = len(series)
    centred = series - series.mean()
    plain = centred[1:] @ centred[:-1] / (centred @ centred)
    rho = np.clip(plain + (1 + 4 * plain) / count, 0, 0.95)
    assert autocorrelation(series) == pytest.approx(rho)
    white = signal.lfilter([1, -rho], [1], centred)
    bandwidth = int(np.cbrt(count))
    bartlett = np.maximum(1 - np.abs(np.subtract.outer(range(count), range(count))) / bandwidth, 0)
    variance = max(white @ bartlett @ white, white @ white) / count
    statistic = series.mean() * (1 - rho) / np.sqrt(variance / (count - 1))
    freedom = max(count * (1 - rho) / (1 + rho) - 1, 2)
    return statistic, 2 * stats.t.sf(abs(statistic), freedom)


def test_diebold_mariano_of_many_series_at_once_is_that_of_each():
    settings = [(0.3, 10), (-0.5, 30), (0.5, 70), (0.7, 150)]
    each = [autoregressive(rho, (1, days))[0] + 0.2 for rho, days in settings]
    each += [np.arange(12.0), np.sin(np.arange(70) / 5)]
    identical, too_short = np.zeros(10), np.arange(9.0)
    series = [*each, identical, too_short]
    group = np.repeat(range(len(series)), [len(own) for own in series])
    expected = [*map(plain_diebold_mariano, each), (0, 1), (np.nan, np.nan)]
    found = diebold_mariano(group, np.concatenate(series))
    np.testing.assert_allclose(np.transpose(found), expected)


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


@pytest.mark.parametrize(
    ("series", "block"),
    [
        ((-1.0) ** np.arange(100), 1),
        # The autocorrelation of this wave is 0.5, and 0.51 once corrected.
        (np.sin(np.arange(300) * np.pi / 3), (1.02 / (1 - 0.51**2)) ** (2 / 3) * 300 ** (1 / 3)),
        (np.arange(40.0), 40 / 4),
    ],
)
def test_the_bootstrap_draws_blocks_of_consecutive_days(series, block):
    days = stationary_bootstrap(series)
    breaks = np.diff(days) % len(series) != 1
    assert days.shape == (2000, len(series))
    assert breaks.mean() == pytest.approx((1 - 1 / len(series)) / block, rel=0.03)


def test_the_bootstrap_allows_for_autocorrelation():
    errors = [
        each[stationary_bootstrap(each)].mean(axis=1).std()
        for each in autoregressive(0.6, (10, 500))
    ]
    assert np.mean(errors) == pytest.approx(np.sqrt(1.6 / 0.4 / 500), rel=0.2)


@pytest.mark.parametrize("days", [14, 90])
def test_calibrated_but_correlated_forecasts_raise_few_alarms(days):
    assert alarm_shares(days=days, trials=400)["ok"] >= 0.95


@pytest.mark.parametrize(
    ("fault", "state"),
    [
        ({"shift": 1}, "biased"),
        ({"spread": 2}, "underdispersed"),
        ({"spread": 0.5}, "overdispersed"),
    ],
)
def test_a_fault_is_caught_within_two_weeks(fault, state):
    assert alarm_shares(days=90, trials=100, **fault)[state] >= 0.85

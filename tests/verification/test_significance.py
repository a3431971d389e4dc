import numpy as np
import pytest
from scipy import signal, stats

from aftercast.verification.significance import (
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


def test_benjamini_hochberg_against_scipy():
    p_values = np.random.default_rng(0).random(500) ** 3
    assert np.array_equal(
        benjamini_hochberg(p_values), stats.false_discovery_control(p_values) <= 0.05
    )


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

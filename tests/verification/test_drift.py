"""The calibration state on daily means that are set by hand."""

import numpy as np
import pytest
from scipy import stats

from aftercast.verification.drift import calibration
from aftercast.verification.significance import autocorrelation
from aftercast.verification.sums import Sums


def judged(days, pit=0.5, extremity=0.5, cases=10):
    count = np.ones(days) * cases
    terms = {"count": count, "pit_mean": count * pit, "pit_extremity": count * extremity}
    return calibration(Sums.of_cases(terms).by(range(days)))


@pytest.mark.parametrize(
    ("setting", "state"),
    [
        ({"days": 9}, "too_few"),
        ({"days": 10, "cases": 2.9}, "too_few"),
        ({"days": 10, "cases": 3}, "ok"),
        ({"days": 60, "pit": 0.549, "extremity": 0.461}, "ok"),
        ({"days": 60, "pit": 0.449, "extremity": 0.9}, "biased"),
        ({"days": 60, "pit": 0.551, "cases": 1}, "biased"),
        ({"days": 60, "extremity": 0.541}, "underdispersed"),
        ({"days": 60, "extremity": 0.459}, "overdispersed"),
        ({"days": 14, "pit": 0.615}, "ok"),
        ({"days": 14, "pit": 0.625}, "biased"),
    ],
)
def test_the_state_of_steady_days(setting, state):
    assert judged(**setting)["state"] == state


def test_a_crowded_day_counts_as_a_typical_one_and_a_thin_day_as_less():
    found = judged(20, pit=np.array([0.5] * 18 + [0.9, 0.2]), cases=np.array([10] * 18 + [500, 5]))
    short, long = found["evidence"][:2]
    assert (short["window_days"], short["days"], short["cases"]) == (14, 14, 625)
    assert (long["window_days"], long["days"], long["cases"]) == (60, 20, 685)
    assert short["value"] == pytest.approx((120 * 0.5 + 10 * 0.9 + 5 * 0.2) / 135)


@pytest.mark.parametrize(("days", "pace"), [(43, 1), (44, 1), (130, 1), (130, 3), (130, 0.1)])
def test_the_tolerance_of_scattered_days_is_that_of_a_t_test(days, pace):
    pit = 0.5 + 0.4 * np.sin(pace * np.arange(days))
    guide = pit[-120:-14] if days >= 44 else pit[-14:]
    rho = np.clip(autocorrelation(guide) + 0.05, 0.2, 0.8) if days >= 44 else 0.55
    inflation = (1 + rho) / (1 - rho)
    variance = np.sum((guide - guide.mean()) ** 2) / (len(guide) - inflation)
    expected = stats.t.ppf(0.99, len(guide) - 1) * np.sqrt(variance * inflation / 14)
    assert judged(days, pit)["evidence"][0]["tolerance"] == pytest.approx(expected)

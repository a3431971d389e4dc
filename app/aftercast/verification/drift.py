"""Whether recent forecasts are still calibrated.

Errors are correlated across stations and lead times, so a day counts as one observation however
many cases it has. Days are correlated too, which widens the standard error.
"""

from dataclasses import dataclass
from typing import Literal, TypedDict

import numpy as np
from scipy.special import stdtrit

from aftercast.arrays import Array
from aftercast.verification.significance import LEAST_DAYS, autocorrelation
from aftercast.verification.sums import Sums

State = Literal["ok", "biased", "underdispersed", "overdispersed", "too_few"]
STATES: tuple[State, ...] = ("ok", "biased", "underdispersed", "overdispersed", "too_few")
#: A short window catches a break soon, and a long one a slight but lasting fault.
WINDOWS = (14, 60)
#: The mean of the PIT, and of |2 PIT - 1|, where the PIT is uniform
_CALIBRATED = 0.5

# The numbers below are our own judgement. They balance false alarms against the delay of true ones,
# and benchmarks/drift.py measures both.

#: Fewer cases in a window are too few to judge.
_LEAST_CASES = 30
#: Over 60 days, smaller departures do no harm, however certain. They match a shift of 0.18 sd and
#: a spread that is wrong by 13 %. Bias comes first, as it too pushes observations into the tails.
_HARMLESS = {"pit_mean": 0.05, "pit_extremity": 0.04}
#: A shorter spell may depart further, by (60 / days) to this power: that is weather.
_SHORT_SPELL_EXPONENT = 0.6
#: The two-sided level of the test of one statistic over one window
_ALPHA = 0.02
#: The scatter and persistence of days are learnt from the latest this many, less the short window.
_HISTORY_DAYS = 120
#: With fewer such days, the day-to-day correlation is assumed.
_LEAST_HISTORY_DAYS = 30
_ASSUMED_AUTOCORRELATION = 0.55
#: An estimate is raised by a margin, since one too low causes false alarms, and held within limits.
_AUTOCORRELATION_MARGIN = 0.05
_AUTOCORRELATION_LIMITS = (0.2, 0.8)


class Evidence(TypedDict):
    """One statistic over one window. It is 0.5 for calibrated forecasts."""

    statistic: str
    window_days: int
    days: int
    cases: int
    value: float
    #: How far from 0.5 the value may lie without raising an alarm
    tolerance: float


class Calibration(TypedDict):
    """The verdict, and every statistic that it rests on."""

    state: State
    evidence: list[Evidence]


@dataclass(frozen=True)
class _Days:
    """One statistic's mean on each day, oldest first, and the weight of each day."""

    values: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, days: slice) -> "_Days":
        return _Days(self.values[days], self.weights[days])


def _chance_departure(window: _Days, every_day: _Days) -> float:
    """How far the window's mean may lie from the true one by chance, for an AR(1) series."""
    # Days before the last two weeks are the better guide: a break would pass for persistence.
    history = every_day[-_HISTORY_DAYS : -min(WINDOWS)]
    if len(history) >= _LEAST_HISTORY_DAYS:
        guide = history
        cautious = autocorrelation(history.values) + _AUTOCORRELATION_MARGIN
        rho = float(np.clip(cautious, *_AUTOCORRELATION_LIMITS))
    else:
        guide = window
        rho = _ASSUMED_AUTOCORRELATION

    # This many correlated days tell as much as one independent day.
    inflation = (1 + rho) / (1 - rho)
    scatter = np.cov(guide.values, aweights=guide.weights)
    # Correlated days scatter less about their own mean than about the true one.
    variance = scatter * (len(guide) - 1) / (len(guide) - inflation)
    # Kish's effective sample size, which is smaller the more the weights differ
    effective_days = window.weights.sum() ** 2 / (window.weights @ window.weights)
    standard_error = np.sqrt(variance * inflation / effective_days)
    critical_t = stdtrit(len(guide) - 1, 1 - _ALPHA / 2)
    return float(critical_t * standard_error)


def _harmless_departure(statistic: str, days: int) -> float:
    return float(_HARMLESS[statistic] * (max(WINDOWS) / days) ** _SHORT_SPELL_EXPONENT)


def _evidence(statistic: str, daily_sums: Array, daily_cases: Array) -> list[Evidence]:
    """One statistic over each window that has enough cases."""
    # A thin day counts for less, but a full one for no more than a typical day.
    weights = np.minimum(daily_cases, np.median(daily_cases))
    every_day = _Days(daily_sums / daily_cases, weights)
    evidence: list[Evidence] = []
    for window_days in WINDOWS:
        window = every_day[-window_days:]
        cases = daily_cases[-window_days:].sum()
        if cases < _LEAST_CASES:
            continue
        by_chance = _chance_departure(window, every_day)
        harmless = _harmless_departure(statistic, len(window))
        evidence.append(
            {
                "statistic": statistic,
                "window_days": window_days,
                "days": len(window),
                "cases": round(cases),
                "value": float(np.average(window.values, weights=window.weights)),
                "tolerance": max(by_chance, harmless),
            }
        )
    return evidence


def _state(evidence: list[Evidence]) -> State:
    """What the first statistic beyond its tolerance points to."""
    for each in evidence:
        departure = each["value"] - _CALIBRATED
        if abs(departure) > each["tolerance"]:
            if each["statistic"] == "pit_mean":
                return "biased"
            return "underdispersed" if departure > 0 else "overdispersed"
    return "ok" if evidence else "too_few"


def calibration(daily: Sums) -> Calibration:
    """Whether the forecasts of the last 14 and 60 verified days were calibrated.

    The mean of the PIT shows a bias, and the mean of |2 PIT - 1| a wrong spread. Both are 0.5 for
    calibrated forecasts. An alarm needs a departure from that which is too large to be harmless,
    and too large for chance: more than t sqrt(v (1 + r) / ((1 - r) n)), for n days of variance v
    and day-to-day correlation r, where t is Student's quantile. The rule is our own.

    Args:
        daily: Sums by day, oldest first, with the terms `count`, `pit_mean` and `pit_extremity`.
    """
    evidence: list[Evidence] = []
    if len(daily.keys) >= LEAST_DAYS:
        terms = daily.terms()
        for statistic in _HARMLESS:
            evidence += _evidence(statistic, terms[statistic], terms["count"])
    return {"state": _state(evidence), "evidence": evidence}

"""Whether recent forecasts are still calibrated.

Errors are correlated across stations and lead times, so a day counts as one observation however
many cases it has. Days are correlated too, which widens the standard error.
"""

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
_LEAST_CASES = 30
#: Smaller departures do no harm, however certain. They match a shift of 0.18 sd and a spread
#: that is wrong by 13 %.
_TOLERATED = {"pit_mean": 0.05, "pit_extremity": 0.04}
_ALPHA = 0.025
#: Two weeks cannot show that days are less correlated than this.
_LEAST_AUTOCORRELATION = 0.5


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
    state: State
    evidence: list[Evidence]


def _tolerance(series: Array, weights: Array, rho: float, floor: float) -> float:
    days = weights.sum() ** 2 / (weights @ weights)
    variance = np.cov(series, aweights=weights)
    error = np.sqrt(variance / days * (1 + rho) / (1 - rho))
    return max(float(stdtrit(max(days - 1, 1), 1 - _ALPHA / 2) * error), floor)


def calibration(daily: Sums) -> Calibration:
    """The state over the last 14 and 60 days up to the last verified one."""
    evidence: list[Evidence] = []
    terms, day = daily.terms(), np.array(daily.keys)
    for name, floor in _TOLERATED.items() if len(day) >= LEAST_DAYS else ():
        count = terms["count"]
        series, weights = terms[name] / count, np.minimum(count, np.median(count))
        # From before the short window, where there is enough: a break would pass for persistence.
        past = series[-120:-14] if len(day) >= 44 else None
        rho = (
            _LEAST_AUTOCORRELATION
            if past is None
            else min(max(autocorrelation(past), _LEAST_AUTOCORRELATION), 0.8)
        )
        for window in WINDOWS:
            inside = day > day[-1] - window
            if inside.sum() >= LEAST_DAYS and count[inside].sum() >= _LEAST_CASES:
                evidence.append(
                    {
                        "statistic": name,
                        "window_days": window,
                        "days": int(inside.sum()),
                        "cases": round(count[inside].sum()),
                        "value": float(np.average(series[inside], weights=weights[inside])),
                        "tolerance": _tolerance(series[inside], weights[inside], rho, floor),
                    }
                )
    # Bias comes first, since it also pushes observations into the tails.
    alarm = next((e for e in evidence if abs(e["value"] - 0.5) > e["tolerance"]), None)
    state: State = "ok" if evidence else "too_few"
    if alarm and alarm["statistic"] == "pit_mean":
        state = "biased"
    elif alarm:
        state = "underdispersed" if alarm["value"] > 0.5 else "overdispersed"
    return {"state": state, "evidence": evidence}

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
#: Over 60 days, smaller departures do no harm, however certain. They match a shift of 0.18 sd and
#: a spread that is wrong by 13 %. A shorter spell may depart further: that is weather.
_TOLERATED = {"pit_mean": 0.05, "pit_extremity": 0.04}
_ALPHA = 0.02
#: The day-to-day correlation assumed until a month of earlier days can tell, and its limits then
_ASSUMED_AUTOCORRELATION, _AUTOCORRELATION_LIMITS = 0.55, (0.2, 0.8)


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


def _tolerance(series: Array, weights: Array, inside: Array, floor: float) -> float:
    """How far the mean of the days `inside` may lie from 0.5 by chance."""
    # Days before the last two weeks are the better guide: a break would pass for persistence.
    past = slice(-120, -WINDOWS[0])
    if len(series[past]) >= 30:
        guide: Array | slice = past
        rho = float(np.clip(autocorrelation(series[past]) + 0.05, *_AUTOCORRELATION_LIMITS))
    else:
        guide, rho = inside, _ASSUMED_AUTOCORRELATION
    inflation, known = (1 + rho) / (1 - rho), len(series[guide])
    # Correlated days scatter less about their own mean than about the true one.
    variance = np.cov(series[guide], aweights=weights[guide]) * (known - 1) / (known - inflation)
    days = weights[inside].sum() ** 2 / (weights[inside] @ weights[inside])
    chance = stdtrit(known - 1, 1 - _ALPHA / 2) * np.sqrt(variance * inflation / days)
    return max(float(chance), floor * float(WINDOWS[-1] / inside.sum()) ** 0.6)


def calibration(daily: Sums) -> Calibration:
    """The state over the last 14 and 60 verified days."""
    evidence: list[Evidence] = []
    terms, day = daily.terms(), np.arange(len(daily.keys))
    for name, floor in _TOLERATED.items() if len(day) >= LEAST_DAYS else ():
        count = terms["count"]
        series, weights = terms[name] / count, np.minimum(count, np.median(count))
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
                        "tolerance": _tolerance(series, weights, inside, floor),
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

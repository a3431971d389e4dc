"""Whether recent forecasts are still calibrated, as a whole and at each station.

Errors are correlated across stations and lead times, so a day counts as one observation however
many cases it has. Each day's departure from calibration goes into a cumulative sum (Page 1954).
An alarm is raised when the sum is high, and holds until the sum has fallen well below that.

Nothing is remembered between calls: the latest days are gone through anew. Arrays have the shape
(days, series), oldest day first, where a series is a whole network or one station.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypedDict

import numpy as np

from aftercast.arrays import Array
from aftercast.verification.noise import Days, NoiseBounds, day_weights, series_noise, station_noise
from aftercast.verification.significance import LEAST_DAYS
from aftercast.verification.sums import Sums
from aftercast.verification.tails import TailCount, thin_tails

State = Literal["ok", "biased", "underdispersed", "overdispersed", "too_few"]
STATES: tuple[State, ...] = ("ok", "biased", "underdispersed", "overdispersed", "too_few")
#: The evidence is given over this many verified days. No state depends on days before the longest.
WINDOWS = (14, 60)
#: The terms of `case_scores` that a state is made from
TERMS = ("count", "pit_mean", "pit_extremity")
#: The mean of the PIT, and of |2 PIT - 1|, where the PIT is uniform
_CALIBRATED = 0.5

# The numbers below are our own, chosen by simulation. They balance false alarms against the delay
# of true ones, and benchmarks/drift.py measures both.

#: Fewer cases are too few to judge.
_LEAST_CASES = 30

# These are in units of the noise.

#: Taken off each day's departure, so that the sum falls while the forecasts are calibrated
_ALLOWANCE = 0.45
#: The sum at which an alarm is raised
_LIMIT = 5.0
#: Among n stations the limit is higher by this times log n, since the chance that a calibrated
#: station reaches a limit falls exponentially with it.
_LIMIT_PER_LOG_STATIONS = 0.8
#: The alarm is cleared when the sum is this far below the limit.
_RELEASE = 3.5
#: The sum stops this far above the limit. However long a fault has lasted, its alarm is then
#: cleared after about (headroom + release) / allowance calibrated days.
_HEADROOM = 4.0


class _Statistic(NamedTuple):
    """A term whose mean is 0.5 for calibrated forecasts, and the bounds of its noise."""

    name: str
    #: What a mean above 0.5 points to, and one below
    above: State
    below: State
    noise: NoiseBounds


#: Bias comes first, as it too pushes observations into the tails. At the least noise, the allowance
#: matches a shift of 0.3 sd, and a spread that is wrong by 17 %.
_STATISTICS = (
    _Statistic(
        name="pit_mean",
        above="biased",
        below="biased",
        noise=NoiseBounds(least=0.19, assumed=0.34, most=0.4),
    ),
    _Statistic(
        name="pit_extremity",
        above="underdispersed",
        below="overdispersed",
        noise=NoiseBounds(least=0.11, assumed=0.26, most=0.35),
    ),
)


class Evidence(TypedDict):
    """One statistic over one window. It is 0.5 for calibrated forecasts."""

    statistic: str
    window_days: int
    days: int
    cases: int
    value: float
    #: The steady departure from 0.5 that would raise an alarm within these days
    tolerance: float


class StationCalibration(TypedDict):
    """A station whose own forecasts are not calibrated."""

    station: str
    state: State


class Calibration(TypedDict):
    """The verdict on the whole, the statistics behind it, and the stations that are off."""

    state: State
    evidence: list[Evidence]
    stations: list[StationCalibration]
    #: The far quantiles that are passed too often
    thin_tails: list[TailCount]


def _departures(sums: Array, cases: Array) -> Array:
    return np.asarray((sums - _CALIBRATED * cases) / np.maximum(cases, 1))


def _is_raised(steps: Array, limit: float) -> Array:
    """(series,): whether the alarm stands after the last of the steps that move the sum."""
    total = np.zeros(steps.shape[1])
    raised = np.zeros(steps.shape[1], bool)
    for step in steps:
        total = np.clip(total + step, 0, limit + _HEADROOM)
        cleared = raised & (total <= limit - _RELEASE)
        raised = (raised | (total >= limit)) & ~cleared
        # What is left of a fault that has ended must not hasten the next alarm.
        total[cleared] = 0
    return raised


def judge(terms: Mapping[str, Array], *, one_network: bool = False) -> Array:
    """The state of each of many series after its last day, as an index into `STATES`.

    The mean of the PIT shows a bias, and the mean of |2 PIT - 1| a wrong spread. For each of them
    and each sign, a day with the departure x from 0.5, the weight w and the noise s moves a sum:

        S = min(max(S + w (x / s - allowance), 0), limit + headroom)

    An alarm is raised at S >= limit, and cleared at S <= limit - release.

    Args:
        terms: The daily sums of `TERMS`, each of shape (days, series), oldest day first.
        one_network: Whether the series are the stations of one network. They then share what is
            known of their noise, and the chance of a false alarm.

    Source: the cumulative sum is Page's (1954); its ceiling and the release are our own.

    >>> cases = np.full((20, 2), 10.0)
    >>> terms = {"count": cases, "pit_mean": cases * [0.5, 0.8], "pit_extremity": cases * 0.5}
    >>> [STATES[code] for code in judge(terms)]
    ['ok', 'biased']
    """
    latest = slice(-WINDOWS[-1], None)
    cases = terms["count"][latest]
    weight = day_weights(cases)
    noise_of = station_noise if one_network else series_noise
    stations = cases.shape[1] if one_network else 1
    limit = _LIMIT + _LIMIT_PER_LOG_STATIONS * np.log(stations)

    too_few = ((cases > 0).sum(axis=0) < LEAST_DAYS) | (cases.sum(axis=0) < _LEAST_CASES)
    findings: list[tuple[Array, State]] = [(too_few, "too_few")]
    for statistic in _STATISTICS:
        days = Days(_departures(terms[statistic.name][latest], cases), weight)
        scaled = days.departure / noise_of(days, statistic.noise)
        for sign, state in ((1, statistic.above), (-1, statistic.below)):
            steps = weight * (sign * scaled - _ALLOWANCE)
            findings.append((_is_raised(steps, limit), state))
    # The first finding that holds gives the state.
    holds = [where for where, _ in findings]
    codes = [STATES.index(state) for _, state in findings]
    return np.select(holds, codes, STATES.index("ok"))


def _evidence(statistic: _Statistic, sums: Array, cases: Array) -> list[Evidence]:
    """One statistic of a single series, over each window that has enough cases."""
    days = Days(_departures(sums, cases), day_weights(cases))
    noise = series_noise(days, statistic.noise)
    evidence: list[Evidence] = []
    for window_days in WINDOWS:
        window = slice(-window_days, None)
        if cases[window].sum() < _LEAST_CASES:
            continue
        weight = days.weight[window]
        departure = np.average(days.departure[window], weights=weight)
        # The steady x for which the sum of w (x / s - allowance) is just the limit
        tolerance = (_LIMIT + _ALLOWANCE * weight.sum()) / (weight / noise[window]).sum()
        evidence.append(
            {
                "statistic": statistic.name,
                "window_days": window_days,
                "days": len(weight),
                "cases": round(cases[window].sum()),
                "value": float(_CALIBRATED + departure),
                "tolerance": float(tolerance),
            }
        )
    return evidence


def calibration(daily: Sums, stations: Sequence[StationCalibration] = ()) -> Calibration:
    """Whether the forecasts are calibrated, going by the last 60 verified days. See `judge`.

    A station that is named leaves the state of the whole as it is: it calls for a look at that
    station, and the state for a look at the model. Forecasts that are right but for a far tail
    that is too thin count as underdispersed, unless a named station may be the cause.

    Args:
        daily: Sums by day, oldest first, that include `TERMS`.
        stations: Those to name, from `miscalibrated_stations`.
    """
    if len(daily.keys) < LEAST_DAYS:
        return {"state": "too_few", "evidence": [], "stations": list(stations), "thin_tails": []}
    every_term = daily.terms()
    terms = {term: every_term[term][-WINDOWS[-1] :, None] for term in TERMS}
    evidence = []
    for statistic in _STATISTICS:
        evidence += _evidence(statistic, terms[statistic.name], terms["count"])
    state = STATES[judge(terms)[0]]
    thin = []
    if "beyond" in every_term:
        thin = thin_tails({term: sums[-WINDOWS[-1] :] for term, sums in every_term.items()})
    if thin and state == "ok" and not stations:
        state = "underdispersed"
    return {"state": state, "evidence": evidence, "stations": list(stations), "thin_tails": thin}

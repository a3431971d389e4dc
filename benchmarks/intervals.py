"""Whether intervals cover and tests keep their level, on simulated days whose truth is known."""

import argparse
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter
from scipy.special import log_ndtr, ndtri

from aftercast.arrays import Array
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, HOUR
from aftercast.cases.variables import variable_named
from aftercast.distributions.kinds import build
from aftercast.distributions.mixed import Mixed
from aftercast.models.forecasts import Forecasts
from aftercast.verification.comparison import contrast
from aftercast.verification.scores import ScoreOptions
from aftercast.verification.significance import diebold_mariano, ratio_interval
from aftercast.verification.verify import verify
from benchmarks.harness import table

#: Each turns standard normal days into daily scores with a mean of 1. Their skewness is 0, 2 and 6.
SHAPES: dict[str, Callable[[Array], Array]] = {
    "normal": lambda normal: 1 + 0.2 * normal,
    "exponential": lambda normal: -log_ndtr(normal),
    "log-normal": lambda normal: np.exp(normal - 0.5),
}
#: For each shape, the correlation of normal days that gives its scores a correlation of 0.5
STRONGEST = {"normal": 0.5, "exponential": 0.55, "log-normal": 0.62}
_DAYS = (10, 14, 20, 30, 60, 120, 365)
_TRIALS = 4000
_LEVEL = 0.05
#: Days that let a series forget its start
_SPIN_UP = 15
#: The share of days that a record with gaps has
_PRESENT = 0.7
#: The difference that the power is measured at, in true standard errors. A test that knew the
#: variance would find it 98 % of the time.
_EFFECT = 4
_STATIONS = 40
_RUNS_A_DAY = 4
#: Whole networks are slower to score than daily sums.
_NETWORK_TRIALS = 1000


def normal_days(random: np.random.Generator, correlation: float, trials: int, days: int) -> Array:
    """(trials, days): standard normal AR(1) series."""
    shocks = random.standard_normal((trials, _SPIN_UP + days))
    series = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks)
    return np.asarray(series[:, _SPIN_UP:])


def coverage(ends: Array, truth: float) -> float:
    """Among the intervals that are given, the share that hold the truth."""
    low, high = ends[np.isfinite(ends[:, 0])].T
    return float(np.mean((low <= truth) & (truth <= high)))


def rejections(differences: Array) -> float:
    """The share of the rows of (trials, days) in which the test finds a difference."""
    trials, days = differences.shape
    _, p_values = diebold_mariano(np.repeat(np.arange(trials), days), differences.ravel())
    return float(np.mean(p_values < _LEVEL))


def _levels(random: np.random.Generator, days: int, shape: str, correlation: float) -> list[float]:
    """The coverage for the CRPS and for the skill, and the test's size: each at its worst."""
    calendar = normal_days(random, correlation, _TRIALS, round(days / _PRESENT))
    present = np.sort(random.permutation(calendar.shape[1])[:days])
    other = normal_days(random, correlation, _TRIALS, days)
    even = np.ones((_TRIALS, days))
    uneven = np.ceil(random.lognormal(2, 1, (_TRIALS, days)))
    of_crps, of_skill, sizes = [], [], []
    for weather in (calendar[:, :days], calendar[:, present]):
        score = SHAPES[shape](weather)
        # A reference that is twice as bad, and mostly on the same days
        reference = 2 * SHAPES[shape](0.8 * weather + 0.6 * other)
        sizes += [rejections(score - 1), rejections(score - reference / 2)]
        for cases in (even, uneven):
            of_crps.append(coverage(ratio_interval(cases * score, cases), 1))
            of_skill.append(coverage(ratio_interval(cases * score, cases * reference), 0.5))
    return [min(of_crps), min(of_skill), max(sizes)]


def _worst_levels(random: np.random.Generator, days: int) -> list[str]:
    found = np.array(
        [
            _levels(random, days, shape, correlation)
            for shape, strongest in STRONGEST.items()
            for correlation in (0, strongest / 2, strongest)
        ]
    )
    of_crps, of_skill, sizes = found.T
    return [f"{share:.1%}" for share in (of_crps.min(), of_skill.min(), sizes.max())]


def _width_and_power(random: np.random.Generator, days: int, correlation: float) -> list[str]:
    score = SHAPES["normal"](normal_days(random, correlation, _TRIALS, days))
    true_error = score.mean(axis=1).std()
    low, high = ratio_interval(score, np.ones_like(score)).T
    ideal_width = 2 * ndtri(1 - _LEVEL / 2) * true_error
    power = rejections(score - 1 + _EFFECT * true_error)
    return [f"{np.median(high - low) / ideal_width:.2f}", f"{power:.0%}"]


def _network_cases(days: int) -> Cases:
    """Observations of zero, by day, run and station. The raw ensemble is always off by 2."""
    day, run, station = np.indices((days, _RUNS_A_DAY, _STATIONS)).reshape(3, -1)
    return Cases(
        variable_named("wind_gust"),
        Stations.named([f"S{index:02}" for index in range(_STATIONS)]),
        station_index=station,
        init_time=day * DAY + run * DAY // _RUNS_A_DAY,
        lead_seconds=np.full(len(day), HOUR),
        observation=np.zeros(len(day)),
        members=np.full((len(day), 2), 2.0),
        predictors={},
    )


def _network_forecasts(random: np.random.Generator, cases: Cases, days: int) -> Forecasts:
    """Point forecasts whose CRPS is exponential with the mean 1, and has a correlation of 0.5.

    Of the variance behind it, 50 % is the whole network's, 40 % the station's, and 10 % the run's.
    """
    correlation = STRONGEST["exponential"]
    common = normal_days(random, correlation, 1, days).T[:, None, :]
    local = normal_days(random, correlation, _STATIONS, days).T[:, None, :]
    own = random.standard_normal((days, _RUNS_A_DAY, _STATIONS))
    weather = 0.5**0.5 * common + 0.4**0.5 * local + 0.1**0.5 * own
    points = build("ensemble", SHAPES["exponential"](weather).reshape(-1, 1))
    count = len(cases)
    zeros = np.zeros(count, np.int64)
    return Forecasts(cases, Mixed(count, [(np.arange(count), points)]), zeros, zeros, zeros)


def network_levels(random: np.random.Generator, days: int, trials: int) -> Array:
    """What `verify` and `contrast` make of two equally good methods, from their cases.

    Returns:
        Four shares of the trials: the CRPS is covered; the skill against the other method is
        covered; the overall test rejects; some station is counted as won or lost.
    """
    cases = _network_cases(days)
    options = ScoreOptions.for_ensemble(cases.variable, 2, thresholds=[1], quantiles=[0.5])
    of_crps, of_skill, rejected, any_won = [], [], [], []
    absent = [np.nan, np.nan]
    for _ in range(trials):
        methods = {name: _network_forecasts(random, cases, days) for name in ("one", "other")}
        summary = verify(methods["one"], options, reference=methods["other"])
        of_crps.append(summary["crps_interval"] or absent)
        of_skill.append(summary["reference_crpss_interval"] or absent)
        pairs = {(row["method"], row["against"]): row for row in contrast(methods)["significance"]}
        forth, back = pairs["one", "other"], pairs["other", "one"]
        rejected.append(forth["p_value"] < _LEVEL)
        any_won.append(forth["share_better"] + back["share_better"] > 0)
    covered = [coverage(np.array(of_crps), 1), coverage(np.array(of_skill), 0)]
    return np.array([*covered, np.mean(rejected), np.mean(any_won)])


def main(seed: int = 0) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network-trials", type=int, default=_NETWORK_TRIALS)
    network_trials = parser.parse_args().network_trials
    random = np.random.default_rng(seed)
    table(
        f"The worst over shapes, correlations, gaps and case counts, in {_TRIALS:,} simulations "
        "each. Width is relative to that with a known variance; r is the day-to-day correlation.",
        (
            "Days",
            "CRPS covered",
            "Skill covered",
            "False rejections",
            "Width, r = 0",
            "Power, r = 0",
            "Width, r = 0.5",
            "Power, r = 0.5",
        ),
        (
            (
                days,
                *_worst_levels(random, days),
                *_width_and_power(random, days, 0),
                *_width_and_power(random, days, 0.5),
            )
            for days in _DAYS
        ),
    )
    table(
        f"From the cases of {_STATIONS} stations and {_RUNS_A_DAY} runs a day, with skewed scores "
        f"and r = 0.5, in {network_trials:,} simulations each",
        ("Days", "CRPS covered", "Skill covered", "False rejections", "Any station falsely won"),
        (
            (days, *(f"{share:.1%}" for share in network_levels(random, days, network_trials)))
            for days in (10, 14, 30, 60)
        ),
    )


if __name__ == "__main__":
    main()

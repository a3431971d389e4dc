"""The default method against its aims: skill, tails, rain, short archives and size.

No setting differs between sets, and every test case with an observation and an ensemble is scored.
"""

import argparse
import logging
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.distributions.base import Distribution
from aftercast.models.model import Model
from aftercast_training import fit
from aftercast_training.simulation.weather import Simulation
from benchmarks.harness import table
from tests.data import ALL_SETS, mean_crps, real, shared

_FAR = 0.001
_FIVE_WEEKS = 35 * DAY
#: The windows of five weeks that each set gives, evenly spread over its last year of training
_WINDOWS = 4
_YEAR = 365 * DAY


@dataclass(frozen=True)
class Outcome:
    """Forecasts of the test cases that can be scored."""

    #: Which of all test cases these are
    rows: Array
    distribution: Distribution
    y: Array

    @classmethod
    def of(cls, model: Model, test: Cases) -> "Outcome":
        rows = np.flatnonzero(np.isfinite(test.observation + test.ensemble_mean))
        return cls(rows, model.predict(test).distribution.take(rows), test.observation[rows])

    def crps(self) -> float:
        return float(self.distribution.crps(self.y).mean())

    def coverage(self) -> float:
        low, high = self.distribution.quantile(np.array([[0.05, 0.95]])).T
        return float(np.mean((low <= self.y) & (self.y <= high)))

    def beyond(self) -> tuple[int, int]:
        """The cases above the 99.9 % quantile, and below the 0.1 % one."""
        low, high = self.distribution.quantile(np.array([[_FAR, 1 - _FAR]])).T
        return int(np.sum(self.y > high)), int(np.sum(self.y < low))

    def far_loss(self) -> float:
        overshoot = self.distribution.quantile(1 - _FAR) - self.y
        return float(np.mean(overshoot * ((overshoot >= 0) - (1 - _FAR))))


@cache
def _tested(name: str) -> tuple[Outcome, float]:
    """The outcome on a set's test file, and the seconds of training."""
    train = real(name, "train")
    start = time.perf_counter()
    model = fit(train)
    seconds = time.perf_counter() - start
    return Outcome.of(model, real(name, "test")), seconds


def _geometric_mean(values: Iterable[float]) -> str:
    return f"{np.exp(np.log(list(values)).mean()):.3f}"


def _skill_rows() -> Iterator[list[object]]:
    skill, passed, loss = [], [], []
    for peer in pl.read_csv(shared("reference", "release_scores.csv")).iter_rows(named=True):
        outcome, seconds = _tested(peer["set"])
        above, below = outcome.beyond()
        expected = _FAR * len(outcome.y)
        skill.append(outcome.crps() / peer["best_peer"])
        passed.append((above + 1) / (expected + 1))
        loss.append(outcome.far_loss() / peer["quantile_loss_0.999"])
        yield [
            f"`{peer['set']}`",
            outcome.crps(),
            f"{skill[-1]:.3f}",
            f"{outcome.coverage():.1%}",
            f"{above}, {below} ({expected:.1f})",
            f"{passed[-1]:.2f}",
            f"{loss[-1]:.2f}",
            round(seconds),
        ]
    yield [
        "Geometric mean",
        "",
        _geometric_mean(skill),
        "",
        "",
        _geometric_mean(passed),
        _geometric_mean(loss),
        "",
    ]


def _wet_row(name: str) -> list[object]:
    outcome, _ = _tested(name)
    return [
        f"`{name}`",
        float(outcome.distribution.exceedance(0.0).mean()),
        float(np.mean(outcome.y > 0)),
    ]


def _brier_rows() -> Iterator[list[object]]:
    outcome, _ = _tested("norway_rain")
    operational = pl.read_parquet(shared("data", "norway_rain", "operational.parquet"))
    for column in operational.select(pl.col("^cal_p_gt_.*$")):
        threshold = float(column.name.removeprefix("cal_p_gt_"))
        theirs = column.to_numpy()[outcome.rows]
        ours = outcome.distribution.exceedance(threshold)
        is_event = outcome.y > threshold
        is_given = np.isfinite(theirs)
        scores = [float(np.mean((each - is_event)[is_given] ** 2)) for each in (ours, theirs)]
        events = int(is_event[is_given].sum())
        yield [f"{threshold:g}", events, *(f"{each:.5f}" for each in scores)]


def skill() -> None:
    """On the test files, against the best peer and release 1.0.0."""
    columns = (
        "Set",
        "CRPS",
        "Over the best peer's",
        "90 % covers",
        "Above 99.9 %, below 0.1 % (expected)",
        "(Above + 1) / (expected + 1)",
        "Loss at 0.999 over 1.0.0's",
        "Fit (s)",
    )
    table("auto", columns, _skill_rows())
    rain = [name for name, (variable, _) in ALL_SETS.items() if variable == "precipitation"]
    table("Wet cases", ("Set", "Mean chance", "Frequency"), map(_wet_row, rain))
    table(
        "Brier scores on norway_rain",
        ("Above (mm)", "Events", "Ours", "Operational"),
        _brier_rows(),
    )


def _short_row(name: str) -> list[object]:
    train = real(name, "train")
    last = int(train.valid_time.max())
    room = min(int(np.ptp(train.valid_time)) - _FIVE_WEEKS, _YEAR)
    ends = last - np.arange(_WINDOWS if room == _YEAR else 1) * _YEAR // _WINDOWS
    coverage = []
    for end in ends:
        window = train.take((end - _FIVE_WEEKS < train.valid_time) & (train.valid_time <= end))
        coverage.append(Outcome.of(fit(window), real(name, "test")).coverage())
    return [f"`{name}`", *(f"{each:.1%}" for each in coverage), *[""] * (_WINDOWS - len(ends))]


def short() -> None:
    """The 90 % interval's coverage of the whole test file, after five weeks of training."""
    names = [
        name
        for name, (variable, _) in ALL_SETS.items()
        if variable in ("wind_gust", "wind_speed", "temperature")
        and np.ptp(real(name, "train").valid_time) >= _FIVE_WEEKS
    ]
    columns = ("Set", "The last five weeks", "3 months before", "6 months", "9 months")
    table("Five weeks of training", columns, map(_short_row, names))


def large() -> None:
    """650,000 simulated cases, against a DRN with recent errors."""
    simulation = Simulation(100, 1300, 6, 20, 10)
    cases = simulation.cases()
    is_late = cases.init_time >= simulation.start + 1084 * DAY
    train, test = cases.take(~is_late), cases.take(is_late)

    def row(method: str) -> list[object]:
        start = time.perf_counter()
        model = fit(train, method, recent_errors=True)
        seconds = time.perf_counter() - start
        return [f"`{method}`", len(train), mean_crps(model, test), round(seconds)]

    table("Simulated gusts", ("Method", "Cases", "CRPS", "Fit (s)"), map(row, ("auto", "drn")))


def main() -> None:
    tables = {each.__name__: each for each in (skill, short, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", default="skill", choices=tables)
    logging.disable(logging.WARNING)
    tables[parser.parse_args().table]()


if __name__ == "__main__":
    main()

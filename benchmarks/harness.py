"""Timing, the yardstick, and tables in Markdown."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cli.terminal import cell
from aftercast_training.simulation.weather import Simulation


def seconds(work: Callable[[], object], repeats: int = 5, *, warm_up: bool = True) -> float:
    """The median time of a call."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


@contextmanager
def one_core() -> Iterator[None]:
    with patch.dict(os.environ, AFTERCAST_THREADS="1"), threadpool_limits(1):
        yield


def _log_cdf(z: Array) -> Array:
    return np.asarray(np.minimum(z, 0) - np.log1p(np.exp(-np.abs(z))))


def truncated_logistic_crps(theta: Array, mean: Array, log_sd: Array, y: Array) -> float:
    """The mean CRPS in closed form, as one would write it in NumPy."""
    location, scale = theta[0] + theta[1] * mean, np.exp(theta[2] + theta[3] * log_sd)
    z, cut = (y - location) / scale, -location / scale
    kept, log_below = 1 / (1 + np.exp(cut)), _log_cdf(cut)
    standard = z - cut + 2 * (log_below - _log_cdf(z)) / kept - (log_below + kept) / kept**2
    return float(np.mean(scale * standard))


def scipy_fit(cases: Cases) -> float:
    """The yardstick's fit. Returns the CRPS at its optimum."""
    data = cases.ensemble_mean, np.log(cases.ensemble_sd), cases.observation
    with np.errstate(all="ignore"):
        return float(minimize(truncated_logistic_crps, [0, 0, 0, 1], data, "L-BFGS-B").fun)


@cache
def yardstick() -> float:
    """Seconds for one truncated-logistic EMOS fit on 470 cases by SciPy."""
    sets = [Simulation(1, 470, 1, 20, 0, seed).cases() for seed in range(10)]
    with one_core():
        return seconds(lambda: [scipy_fit(cases) for cases in sets]) / len(sets)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)

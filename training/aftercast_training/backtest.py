"""Training on the past and forecasting what came after, as it could have been done at the time."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from aftercast import progress
from aftercast.arrays import groups
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, iso
from aftercast.errors import InputError
from aftercast.models.forecasts import Forecasts
from aftercast.models.model import Model
from aftercast.notes import collecting
from aftercast_training.assembly import fit_model
from aftercast_training.fitting import usable
from aftercast_training.options import PooledRecipe, Recipe
from aftercast_training.sampling.windows import rolling_days

Fit = Callable[[Cases, Recipe, Stations | None], Model]
#: A daily refit sees this much beyond its window, for gaps, its fallback and its recent errors.
_SPARE_DAYS = 70


@dataclass(frozen=True)
class Backtest:
    #: The last one fitted
    model: Model
    forecasts: Forecasts
    training_seconds: float


def known_at(cases: Cases, moment: int) -> Cases:
    """The cases of earlier runs whose observation was known when a run started at `moment`."""
    return cases.take(usable(cases) & (cases.init_time < moment) & (cases.valid_time <= moment))


def later_cases(cases: Cases, test_from: int) -> Cases:
    test = cases.take(cases.init_time >= test_from)
    if len(test) in (0, len(cases)):
        span = (
            f"the runs go from {iso(cases.init_time.min())} to {iso(cases.init_time.max())}"
            if len(cases)
            else "there are none"
        )
        raise InputError(
            f"--test-from {iso(test_from)} leaves no cases to {'train' if len(test) else 'test'} "
            f"on: {span}"
        )
    return test


def backtest(cases: Cases, test_from: int, recipe: Recipe, fit: Fit = fit_model) -> Backtest:
    """Forecasts of the runs from `test_from` on. A rolling window is refitted for each day."""
    test = later_cases(cases, test_from)
    window = rolling_days(recipe.window) if isinstance(recipe, PooledRecipe) else None
    steps = [rows for _, rows in groups(test.init_time // DAY * (window is not None))]
    parts, seconds = [], 0.0
    for rows in progress.track(steps, f"Backtesting {recipe.method}", len(steps)):
        start, known = time.perf_counter(), known_at(cases, int(test.init_time[rows].min()))
        if window and len(known) and getattr(recipe, "pooling", None) != "distance":
            known = known.take(
                known.valid_time > known.valid_time.max() - (window + _SPARE_DAYS) * DAY
            )
        with collecting() if window else nullcontext():
            model = fit(known, recipe, None)
            seconds += time.perf_counter() - start
            parts.append(model.predict(test.take(rows)))
    forecasts = Forecasts.concat(parts).take(np.argsort(np.concatenate(steps)))
    return Backtest(model, forecasts, seconds)

"""From cases and a recipe to the fitted pieces of a model.

There is one piece per lead time, unless the recipe joins them. A piece depends on its own cases
alone, so the model is the same wherever and in whatever order the pieces are fitted.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from aftercast import progress
from aftercast.arrays import Array, extremes, groups, joint_key
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.times import hour_of_day
from aftercast.models.forecaster import Forecaster
from aftercast.models.split import Part, Split
from aftercast_training.options import AutoRecipe, Recipe
from aftercast_training.recent_errors import fading, knows_recent_errors, without_recent_errors
from aftercast_training.recipes import fitter

_LEAST_FOR_A_PART = 20
_SAMPLE_PER_LEAD = 10_000
LATEST_CASES = 12_000


@dataclass(frozen=True)
class Piece:
    """What the model needs of one piece of the archive, once its cases are gone."""

    parts: list[Part]
    #: Cases drawn at random, without predictors, and the latest whole runs
    sample: Cases
    latest: Cases
    count: int
    lead_seconds: list[int]
    #: First run, last run and last valid time
    period: tuple[int, int, int]
    #: Of the ensemble mean and each predictor
    ranges: dict[str, tuple[float, float]]
    fingerprint: bytes


def usable(cases: Cases) -> Array:
    """Which cases can train: those with an observation and an ensemble."""
    return np.asarray(np.isfinite(cases.observation) & np.isfinite(cases.ensemble_mean))


def prepared(cases: Cases, rows: Array) -> Cases:
    """Some cases in a fixed order, with just their own stations and a spread for each."""
    used = np.flatnonzero(np.bincount(cases.station_index[rows], minlength=len(cases.stations)))
    used = np.array(sorted(used, key=cases.stations.names.__getitem__), np.int64)
    stations = Stations(tuple(cases.stations.names[i] for i in used), cases.stations.sites[used])
    renumbered = stations.index(cases.stations.names)[cases.station_index[rows]]
    order = np.argsort(
        joint_key(cases.init_time[rows], renumbered, cases.lead_seconds[rows]), kind="stable"
    )
    unchanged = len(rows) == len(cases) and (np.diff(rows[order]) > 0).all()
    cases = cases if unchanged else cases.take(rows[order])
    sd = cases.ensemble_sd
    if np.isnan(sd).any():
        sd = np.nan_to_num(sd, nan=np.nanmedian(sd) if np.isfinite(sd).any() else 0)
    return replace(
        cases, stations=stations, station_index=renumbered[order], moments=(cases.ensemble_mean, sd)
    )


def latest_runs(cases: Cases, size: int) -> Cases:
    """At most `size` cases: the latest whole runs, or some stations of the very latest."""
    first = np.partition(cases.init_time, -size - 1)[-size - 1] if len(cases) > size else -np.inf
    rows = np.flatnonzero((cases.init_time > first) | (cases.init_time == cases.init_time.max()))
    return cases.take(np.sort(rows[np.argsort(cases.station_index[rows], kind="stable")[:size]]))


def _fingerprint(cases: Cases) -> bytes:
    digest = hashlib.sha256("\n".join(cases.stations.names).encode())
    columns = [cases.station_index, cases.init_time, cases.lead_seconds, cases.observation]
    columns += [cases.ensemble_mean, cases.ensemble_sd]
    for column in (*columns, *(cases.predictors[name] for name in sorted(cases.predictors))):
        digest.update(np.ascontiguousarray(column).data)
    return digest.digest()


def _with_fading(cases: Cases, recipe: Recipe) -> Forecaster:
    fit = fitter(recipe)
    if isinstance(recipe, AutoRecipe):  # It chooses once for both.
        return fit(cases, recipe)
    plain = fit(without_recent_errors(cases), recipe)
    return fading(cases, fit(cases, recipe), plain) if knows_recent_errors(cases) else plain


def _parts(cases: Cases, recipe: Recipe, fit: Callable[[Cases, Recipe], Forecaster]) -> list[Part]:
    span = int(cases.lead_seconds.min()), int(cases.lead_seconds.max())
    by_hour: Iterable[tuple[int | None, Cases]] = [(None, cases)]
    if recipe.by_run_hour:
        by_hour = (
            (hour, prepared(cases, rows)) for hour, rows in groups(hour_of_day(cases.init_time))
        )
    return [
        Part(*span, hour, fit(some, recipe) if len(some) >= _LEAST_FOR_A_PART else None)
        for hour, some in by_hour
    ]


def by_piece(cases: Cases, recipe: Recipe) -> Iterator[Cases]:
    """The prepared training cases of each piece."""
    rows = np.flatnonzero(usable(cases))
    sets = (
        [rows[some] for _, some in groups(cases.lead_seconds[rows])]
        if recipe.leads == "separate"
        else [rows]
    )
    for some in progress.track(sets, f"Training {recipe.method}", len(sets)):
        if len(some):
            yield prepared(cases, some)


def fit_split(cases: Cases, recipe: Recipe) -> Split:
    """A recipe's forecaster alone, on the predictors as they are."""
    return Split(
        tuple(
            part
            for some in by_piece(cases, recipe)
            for part in _parts(some, recipe, fitter(recipe))
        )
    )


def fit_piece(cases: Cases, recipe: Recipe) -> Piece:
    leads = np.unique(cases.lead_seconds).tolist()
    size = _SAMPLE_PER_LEAD * min(len(leads), 20)
    drawn = np.sort(
        np.random.default_rng(0).choice(len(cases), min(size, len(cases)), replace=False)
    )
    return Piece(
        _parts(cases, recipe, _with_fading),
        replace(cases, predictors={}).take(drawn),
        latest_runs(cases, LATEST_CASES),
        len(cases),
        leads,
        (int(cases.init_time[0]), int(cases.init_time[-1]), int(cases.valid_time.max())),
        {
            name: extremes(x)
            for name, x in (cases.predictors | {"ensemble_mean": cases.ensemble_mean}).items()
        },
        _fingerprint(cases),
    )

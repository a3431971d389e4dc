"""Choosing a method's inputs from what an archive offers."""

import numpy as np

from aftercast.arrays import Array, chunks
from aftercast.cases.features import (
    SITE_FEATURES,
    STATION_HISTORY,
    feature,
    feature_matrix,
    is_derived,
)
from aftercast.cases.recent_errors import AGE
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.errors import InputError, listing
from aftercast.models.inputs import Inputs
from aftercast.notes import note
from aftercast_training.recipes.options import PredictorOptions

_TIME_BLOCKS = 10
#: A station's history counts as if this many average cases were added to it.
_PRIOR_CASES = 1.0
_SAMPLE, _SAMPLE_FOR_LEAKS = 200_000, 10_000


def _gives_the_answer(values: Array, cases: Cases) -> bool:
    """Whether a column is the observation, or its error, under another name."""
    known = np.flatnonzero(np.isfinite(values))
    known = known[:: len(known) // _SAMPLE_FOR_LEAKS + 1]
    values, y = values[known], cases.observation[known]
    error = y - cases.ensemble_mean[known]
    if len(y) < 20 or np.ptp(values) == 0 or np.ptp(y) == 0 or np.ptp(error) == 0:
        return False
    correlations = np.corrcoef([values, y, error, np.abs(error) + 1e-9 * y])
    by_observation, by_error, by_size = correlations[0, 1:]
    ensemble_is_as_good = error.var() < 2e-3 * y.var()
    return bool(
        max(abs(by_error), by_size, abs(by_observation) * (not ensemble_is_as_good)) > 0.9999
    )


def _own_predictors(sample: Cases, recipe: PredictorOptions) -> list[str]:
    offered = [name for name in sample.predictors if not is_derived(name)]
    if isinstance(recipe.predictors, tuple):
        if absent := [name for name in recipe.predictors if name not in offered]:
            raise InputError(
                f"the archive has no predictor {listing(absent)}; it has "
                f"{listing(offered, 20) or 'none'}"
            )
        offered = list(recipe.predictors)
    elif recipe.predictors == "means":
        offered = [name for name in offered if not name.endswith("_sd")]
    elif not recipe.predictors:
        return []
    leaks = [name for name in offered if _gives_the_answer(sample.predictors[name], sample)]
    if leaks:
        note(f"left out {listing(leaks)}: derived from the observation, so no predictor")
    return sorted(set(offered) - set(leaks))


def _time_features(cases: Cases) -> list[str]:
    # A cycle that the archive has not gone round would be learnt as a trend, and extrapolated.
    valid = cases.valid_time
    names = ["lead_hours"]
    if np.ptp(valid) >= 330 * DAY:
        names += ["season_cos", "season_sin"]
    if np.ptp(valid) >= 3 * DAY:
        names += ["hour_cos", "hour_sin"]
    return names


def station_history(cases: Cases) -> tuple[Array, Array]:
    """Bias and coverage of the ensemble: (stations, 2) from all cases, and (cases, 2) to train on.

    For training, each case's figures leave out its own tenth of the period. With them in, the
    figures would give its observation away, also through other runs that share it.
    """
    error = cases.ensemble_mean - cases.observation
    # Coverage by two sd, not by the members' range, so that it needs no members.
    covered = np.abs(error) <= 2 * cases.ensemble_sd
    times = np.unique(cases.valid_time[:: max(len(cases) // _SAMPLE, 1)])
    edges = times[np.linspace(0, len(times), _TIME_BLOCKS, endpoint=False).astype(int)][1:]
    cell = cases.station_index * np.int64(_TIME_BLOCKS) + np.searchsorted(
        edges, cases.valid_time, "right"
    )

    def sums(weights: Array | None) -> Array:
        return np.bincount(cell, weights, len(cases.stations) * _TIME_BLOCKS).reshape(
            -1, _TIME_BLOCKS
        )

    counts, whole, held_out = sums(None), [], []
    all_counts = counts.sum(axis=1, keepdims=True) + _PRIOR_CASES
    for values in (error, covered):
        own = sums(values)
        total = own.sum(axis=1, keepdims=True) + _PRIOR_CASES * values.mean()
        whole.append((total / all_counts)[:, 0])
        held_out.append(((total - own) / (all_counts - counts)).astype(np.float32).ravel()[cell])
    return np.column_stack(whole), np.column_stack(held_out)


def choose_inputs(
    cases: Cases, recipe: PredictorOptions, ensemble: list[str], *, many_stations: bool = True
) -> tuple[Inputs, Array]:
    """The inputs that vary in these cases, and their training matrix (cases, inputs)."""
    step = max(len(cases) // _SAMPLE, 1)
    sample = (
        cases
        if step == 1
        else cases.take(np.random.default_rng(0).permutation(len(cases))[:_SAMPLE])
    )
    names = _own_predictors(sample, recipe)
    names += [name for name in cases.predictors if name.startswith("recent_") and name != AGE]
    if recipe.time_features:
        names += _time_features(cases)
    history = np.full((len(cases.stations), 2), np.nan)
    by_station = many_stations and len(cases.stations) > 1
    if by_station and recipe.station_features:
        names += SITE_FEATURES
    names = [*ensemble, *(name for name in names if _varies(feature(sample, name)))]
    if by_station and recipe.station_history:
        history, held_out = station_history(cases)
        cases = cases.with_predictors(dict(zip(STATION_HISTORY, held_out.T, strict=True)))
        names += STATION_HISTORY
    matrix = feature_matrix(cases, names)
    return Inputs(tuple(names), *_statistics(matrix), cases.stations.names, history), matrix


def _varies(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return len(known) >= max(10, len(values) // 10) and np.ptp(known) > 1e-6 * np.abs(known).max()


def _statistics(matrix: Array) -> tuple[Array, Array, Array, Array, Array]:
    lowest, highest = np.fmin.reduce(matrix, axis=0), np.fmax.reduce(matrix, axis=0)
    count, total, squares = np.zeros((3, matrix.shape[1]))
    for rows in chunks(len(matrix), 16384):
        block = (matrix[rows] - lowest).astype(np.float64)
        missing = np.isnan(block)
        block[missing] = 0
        count += len(block) - missing.sum(axis=0)
        total += block.sum(axis=0)
        squares += np.einsum("ij,ij->j", block, block)
    mean = total / count
    sd = np.sqrt(np.maximum(squares / count - mean**2, 0))
    centre, spread = (lowest + mean).astype(np.float32), np.where(sd > 0, sd, 1).astype(np.float32)
    return centre, spread, lowest, highest, count < 0.98 * len(matrix)

"""Choosing a method's inputs from what an archive offers.

The thresholds here are our own judgement, and each says what it guards against.
"""

from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array, chunks
from aftercast.cases.features import (
    SITE_FEATURES,
    STATION_HISTORY,
    STATION_RESPONSE,
    UNTRANSLATED,
    feature,
    feature_matrix,
    is_context,
    is_derived,
    is_recent,
)
from aftercast.cases.recent_errors import AGE
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.errors import InputError, listing
from aftercast.models.inputs import Inputs, response_features
from aftercast.notes import note
from aftercast_training.archive.station_history import station_history, station_response
from aftercast_training.recipes.base import PredictorOptions

#: A large archive's columns are judged on a sample of about this size, which bounds the cost.
_SAMPLE = 200_000
_SAMPLE_FOR_LEAKS = 10_000
#: Rows that are summed at once, which bounds the memory of a copy in double precision
_ROWS_AT_ONCE = 16384

#: A copy of the answer reaches this correlation despite rounding, and no honest predictor does.
_LEAK_CORRELATION = 0.9999
#: With fewer cases, a correlation is too much a matter of chance to act on.
_LEAST_CASES_FOR_LEAKS = 20
#: Where the ensemble leaves less of the variance than this, an honest predictor may match the
#: observation too.
_NEAR_PERFECT_ENSEMBLE = 2e-3

#: A cycle that the archive has not gone round would be learnt as a trend, and extrapolated.
_DAYS_FOR_SEASON = 330
_DAYS_FOR_HOUR = 3

#: An input must be known in this many cases, and in one of every so many.
_LEAST_KNOWN = 10
_KNOWN_ONE_IN = 10
#: A range below this share of the values' size is the rounding of single precision.
_LEAST_RELATIVE_RANGE = 1e-6
#: An input known in a smaller share of the cases is missing often enough to learn to do without.
_NEARLY_ALWAYS = 0.98


def _gives_the_answer(column: Array, cases: Cases) -> bool:
    """Whether a column is the observation, or its error, under another name."""
    known = np.flatnonzero(np.isfinite(column))
    rows = known[:: len(known) // _SAMPLE_FOR_LEAKS + 1]
    values = column[rows]
    y = cases.observation[rows]
    error = y - cases.ensemble_mean[rows]
    if len(rows) < _LEAST_CASES_FOR_LEAKS or any(np.ptp(each) == 0 for each in (values, y, error)):
        return False
    error_size = np.abs(error) + 1e-9 * y  # A trace of y keeps it from being constant.
    with_observation, with_error, with_size = np.corrcoef([values, y, error, error_size])[0, 1:]
    suspicious = [abs(with_error), with_size]
    if error.var() >= _NEAR_PERFECT_ENSEMBLE * y.var():
        suspicious.append(abs(with_observation))
    return bool(max(suspicious) > _LEAK_CORRELATION)


def _requested_predictors(cases: Cases, recipe: PredictorOptions) -> list[str]:
    offered = [name for name in cases.predictors if not is_derived(name)]
    if isinstance(recipe.predictors, tuple):
        if absent := [name for name in recipe.predictors if name not in offered]:
            raise InputError(
                f"the archive has no predictor {listing(absent)}; it has "
                f"{listing(offered, 20) or 'none'}"
            )
        return list(recipe.predictors)
    if recipe.predictors == "means":
        return [name for name in offered if not name.endswith("_sd")]
    return offered if recipe.predictors else []


def _without_leaks(names: list[str], sample: Cases) -> list[str]:
    leaks = [name for name in names if _gives_the_answer(sample.predictors[name], sample)]
    if leaks:
        note(f"left out {listing(leaks)}: derived from the observation, so no predictor")
    return sorted(set(names) - set(leaks))


def _time_features(cases: Cases) -> list[str]:
    period = np.ptp(cases.valid_time)
    names = ["lead_hours"]
    if period >= _DAYS_FOR_SEASON * DAY:
        names += ["season_cos", "season_sin"]
    if period >= _DAYS_FOR_HOUR * DAY:
        names += ["hour_cos", "hour_sin"]
    return names


def _sample(cases: Cases) -> Cases:
    if len(cases) < 2 * _SAMPLE:
        return cases
    return cases.take(np.random.default_rng(0).permutation(len(cases))[:_SAMPLE])


def _varies(values: Array) -> bool:
    known = values[np.isfinite(values)]
    if len(known) < max(_LEAST_KNOWN, len(values) // _KNOWN_ONE_IN):
        return False
    return bool(np.ptp(known) > _LEAST_RELATIVE_RANGE * np.abs(known).max())


class _Statistics(NamedTuple):
    """The fields of `Inputs` that describe each column."""

    centre: Array
    spread: Array
    lowest: Array
    highest: Array
    often_missing: Array


def _statistics(matrix: Array) -> _Statistics:
    lowest = np.fmin.reduce(matrix, axis=0)
    highest = np.fmax.reduce(matrix, axis=0)
    known, total, squares = np.zeros((3, matrix.shape[1]))
    for rows in chunks(len(matrix), _ROWS_AT_ONCE):
        # Measured from the lowest value, the squares do not cancel for an input far from zero.
        block = (matrix[rows] - lowest).astype(np.float64)
        missing = np.isnan(block)
        block[missing] = 0
        known += len(block) - missing.sum(axis=0)
        total += block.sum(axis=0)
        squares += np.einsum("ij,ij->j", block, block)
    mean_above_lowest = total / known
    sd = np.sqrt(np.maximum(squares / known - mean_above_lowest**2, 0))
    return _Statistics(
        centre=(lowest + mean_above_lowest).astype(np.float32),
        spread=np.where(sd > 0, sd, 1).astype(np.float32),
        lowest=lowest,
        highest=highest,
        often_missing=known < _NEARLY_ALWAYS * len(matrix),
    )


def choose_inputs(
    cases: Cases, recipe: PredictorOptions, ensemble: list[str], *, many_stations: bool = True
) -> tuple[Inputs, Array]:
    """The inputs that the recipe asks for, less those that are constant or give the answer away.

    Args:
        cases: Prepared training cases.
        recipe: Which kinds of input are wanted.
        ensemble: The features of the ensemble that the method needs. They come first, always.
        many_stations: Whether one fit sees several stations, and so can use what tells them apart.

    Returns:
        The inputs, and their training matrix (cases, inputs) in their own units, with NaN in gaps.
    """
    by_station = many_stations and len(cases.stations) > 1
    sample = _sample(cases)
    candidates = _without_leaks(_requested_predictors(sample, recipe), sample)
    candidates += [name for name in cases.predictors if is_recent(name) and name != AGE]
    candidates += [name for name in cases.predictors if is_context(name) or name in UNTRANSLATED]
    if recipe.time_features:
        candidates += _time_features(cases)
    if by_station and recipe.station_features:
        candidates += SITE_FEATURES
    names = ensemble + [name for name in candidates if _varies(feature(sample, name))]

    history = np.full((len(cases.stations), len(STATION_HISTORY)), np.nan)
    if by_station and recipe.station_history:
        history, held_out = station_history(cases)
        cases = cases.with_predictors(dict(zip(STATION_HISTORY, held_out.T, strict=True)))
        names += STATION_HISTORY
    response = None
    if by_station and recipe.uses_station_response(cases.variable):
        response, held_out = station_response(cases)
        cases = cases.with_predictors(response_features(held_out, cases.ensemble_mean))
        names += STATION_RESPONSE
    matrix = feature_matrix(cases, names)
    inputs = Inputs(tuple(names), *_statistics(matrix), cases.stations.names, history, response)
    return inputs, matrix

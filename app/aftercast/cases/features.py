"""Named inputs of a model, computed by the same code in training and in service."""

import re
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri

from aftercast.arrays import Array, chunks
from aftercast.cases.stations import SITE_COLUMNS
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY

#: The mean Gregorian year
_YEAR = 365.2425 * DAY
#: Few enough for the CPU's cache to hold while they are transposed. A power of two would thrash it.
_CASES_AT_ONCE = 16_000
#: A position that misses a whole rank only by rounding counts as that rank.
_RANK_TOLERANCE = 1e-9
_SORTED_MEMBER = re.compile(r"sorted_member_(\d+)_of_(\d+)")


def _spread(cases: Cases) -> Array:
    return np.asarray(np.maximum(cases.ensemble_sd, cases.variable.least_spread))


def _cycle(wave: np.ufunc, period: float) -> Callable[[Cases], Array]:
    # Rounded, or the sine at noon and midnight would differ by enough to count as an input.
    return lambda cases: wave(cases.valid_time % period * (2 * np.pi / period)).round(9)


def _site(column: str) -> Callable[[Cases], Array]:
    return lambda cases: cases.stations.sites[cases.station_index, SITE_COLUMNS.index(column)]


def mean_difference(members: Array) -> Array:
    """The ensemble's mean difference, Σᵢ Σⱼ |xᵢ - xⱼ| / M², over the M members present.

    It is computed from the sorted members, as 2 Σᵢ (2i - M - 1) xᵢ / M² with i from 1.
    `members` has the shape (cases, members), and the result (cases,).

    >>> mean_difference(np.array([[1.0, 3.0, np.nan]])).tolist()
    [1.0]
    """
    ordered = np.sort(members, axis=1).astype(np.float64)
    count = np.isfinite(ordered).sum(axis=1, keepdims=True)
    weights = 2 * np.arange(ordered.shape[1]) + 1 - count
    pairs = np.where(count > 0, count, np.nan)[:, 0] ** 2
    return np.asarray(2 * np.nansum(weights * ordered, axis=1) / pairs)


def _mean_difference(cases: Cases) -> Array:
    from_members = mean_difference(cases.members)
    # Without members it is that of a normal distribution.
    return np.where(from_members > 0, from_members, cases.ensemble_sd * 2 / np.sqrt(np.pi))


def sorted_members(cases: Cases, size: int) -> Array:
    """(cases, size) ascending members, interpolated from an ensemble of any size.

    Where only mean and sd are known, they are the quantiles of that normal distribution.
    """
    levels = np.arange(1, size + 1) / (size + 1)
    normal = cases.ensemble_mean[:, None] + cases.ensemble_sd[:, None] * ndtri(levels)
    if cases.variable.non_negative:
        normal = np.maximum(normal, 0)
    if cases.members.shape[1] == 0:
        return np.asarray(normal)
    ordered = np.sort(cases.members, axis=1)
    count = np.isfinite(ordered).sum(axis=1, keepdims=True)
    if ordered.shape[1] == size and (count == size).all():
        return np.asarray(ordered)
    # Of M sorted members, the one at position i, from 0, stands for the level (i + 1) / (M + 1).
    position = np.clip(levels * (count + 1) - 1, 0, np.maximum(count - 1, 0))
    below = np.take_along_axis(
        ordered, np.floor(position + _RANK_TOLERANCE).astype(np.intp), axis=1
    )
    above = np.take_along_axis(ordered, np.ceil(position - _RANK_TOLERANCE).astype(np.intp), axis=1)
    interpolated = below + (above - below) * (position % 1)
    return np.asarray(np.where(count > 1, interpolated, normal))


def sorted_member_names(size: int) -> list[str]:
    """The names under which `feature_matrix` gives the columns of `sorted_members`."""
    return [f"sorted_member_{rank}_of_{size}" for rank in range(1, size + 1)]


DERIVED: dict[str, Callable[[Cases], Array]] = {
    "ensemble_mean": lambda cases: cases.ensemble_mean,
    "ensemble_sd": lambda cases: cases.ensemble_sd,
    "ensemble_log_sd": lambda cases: np.log(_spread(cases)),
    "ensemble_variance": lambda cases: cases.ensemble_sd**2,
    "ensemble_mean_difference": _mean_difference,
    "season_cos": _cycle(np.cos, _YEAR),
    "season_sin": _cycle(np.sin, _YEAR),
    "hour_cos": _cycle(np.cos, DAY),
    "hour_sin": _cycle(np.sin, DAY),
    "lead_hours": lambda cases: cases.lead_hours,
    **{column: _site(column) for column in SITE_COLUMNS},
    "altitude_difference": lambda cases: _site("altitude")(cases) - _site("model_altitude")(cases),
}
SITE_FEATURES = ("latitude", "longitude", "altitude", "altitude_difference")
STATION_HISTORY = ("station_bias", "station_coverage")
#: See `models.inputs.response_features`.
STATION_RESPONSE = (
    "station_response_usual_mean",
    "station_response_anomaly",
    "station_response_by_slope",
    "station_response_in_proportion",
    "station_response_error_sd",
)
#: The ensemble's own mean and sd, where it is of another quantity. See `translation`.
UNTRANSLATED = ("untranslated_mean", "untranslated_sd")
#: 1 where a case lacks a kind of context that training nearly always had. It is no input.
LACKS_CONTEXT = "context_lacking"
_CONTEXT = re.compile(
    r"context_(lead_(before|after)_\d|run_before_\d|nearby_(mean|lowest|highest|anomaly)"
    r"|(low|median|high)_member|member_\d+)"
)


def is_context(name: str) -> bool:
    """Whether the name is that of an input from other forecasts. See `context`."""
    return bool(_CONTEXT.fullmatch(name))


def is_recent(name: str) -> bool:
    """Whether the name is that of an input from past observations. See `recent_errors`."""
    return name.startswith("recent_")


def is_derived(name: str) -> bool:
    """Whether the name is one of ours, and so cannot be a user's predictor."""
    if name in (*DERIVED, *STATION_HISTORY, *STATION_RESPONSE, *UNTRANSLATED, LACKS_CONTEXT):
        return True
    return name.startswith("sorted_member_") or is_recent(name) or is_context(name)


def feature(cases: Cases, name: str) -> Array:
    """One input by name; NaN where it is missing. A predictor of that name comes first."""
    if name in cases.predictors:
        return cases.predictors[name]
    return DERIVED[name](cases) if name in DERIVED else np.full(len(cases), np.nan)


def feature_matrix(cases: Cases, names: Sequence[str]) -> Array:
    """(cases, inputs) in single precision."""
    matrix = np.empty((len(cases), len(names)), np.float32)
    for rows in chunks(len(cases), _CASES_AT_ONCE):
        some = cases.take(rows)
        ordered = None
        block = np.empty((len(names), len(some)), np.float32)
        for column, name in enumerate(names):
            if match := _SORTED_MEMBER.fullmatch(name):
                rank, size = map(int, match.groups())
                if ordered is None:
                    ordered = sorted_members(some, size)
                block[column] = ordered[:, rank - 1]
            else:
                block[column] = feature(some, name)
        matrix[rows] = block.T
    return matrix

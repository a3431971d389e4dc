"""Forecasts with their provenance."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from aftercast.arrays import Array, Rows, as_index, pointers
from aftercast.cases.table import Cases, time_series
from aftercast.cases.units import conversion
from aftercast.distributions.base import Distribution
from aftercast.distributions.cut_at_zero import Censored
from aftercast.distributions.discrete import Ensemble
from aftercast.distributions.mixed import Mixed
from aftercast.distributions.normal import Normal
from aftercast.errors import InputError

DEFAULT_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


class Source(IntEnum):
    """What made a forecast. The store keeps these numbers."""

    MODEL = 0
    FALLBACK = 1
    RAW = 2
    NONE = 3


class Reason(IntEnum):
    """Why the model itself did not answer. The store keeps these numbers."""

    NONE = 0
    NO_ENSEMBLE = 1
    UNKNOWN_STATION = 2
    UNTRAINED_LEAD_TIME = 3
    UNTRAINED_RUN_HOUR = 4
    TOO_FEW_TRAINING_CASES = 5
    FIT_NOT_CONVERGED = 6
    MISSING_PREDICTOR = 7
    MEMBERS_DO_NOT_MATCH = 8
    NO_SPREAD = 9
    BEYOND_TRAINING_RANGE = 10


_SOURCE_NAMES = np.array([source.name.lower() for source in Source], object)
_REASON_NAMES = np.array([None, *(reason.name.lower() for reason in list(Reason)[1:])], object)


def raw_distribution(cases: Cases) -> Mixed:
    """The ensemble as it is, or a normal distribution where only mean and sd are known."""
    has_members = np.isfinite(cases.members).any(axis=1)
    has_moments = ~has_members & np.isfinite(cases.ensemble_mean)
    spread = cases.ensemble_sd > 0
    rows, points = np.flatnonzero(has_moments & spread), np.flatnonzero(has_moments & ~spread)
    normal = Normal(np.column_stack([cases.ensemble_mean[rows], cases.ensemble_sd[rows]]))
    parts: list[tuple[Array, Distribution]] = [
        (np.flatnonzero(has_members), Ensemble(cases.members[has_members])),
        (rows, Censored(normal) if cases.variable.non_negative else normal),
        (points, Ensemble(cases.ensemble_mean[points, None])),
    ]
    return Mixed(len(cases), parts)


def label(number: float) -> str:
    """A level or threshold as it appears in a column name."""
    return np.format_float_positional(float(number), 14, fractional=False, trim="-")


def listed(numbers: ArrayLike, name: str) -> list[float]:
    """One number or several, as a list."""
    with suppress(TypeError, ValueError):
        values = np.asarray(numbers, np.float64).ravel()
        if np.isfinite(values).all():
            return list(values.tolist())
    raise InputError(f"{name} takes finite numbers, not {numbers!r}")


def check_levels(levels: Sequence[float]) -> None:
    for level in levels:
        if not 0 < level < 1:
            raise InputError(f"the quantile level {level:g} is not between 0 and 1")


@dataclass(frozen=True, eq=False)
class Forecasts:
    """A distribution for each case, in the cases' order."""

    cases: Cases
    distribution: Mixed
    source_code: Array
    reason_code: Array
    #: The model version that issued each forecast; 0 for a model outside any store
    version: Array

    def __len__(self) -> int:
        return len(self.cases)

    @property
    def unit(self) -> str:
        """Of the distribution and the cases: the model's."""
        return self.cases.variable.unit

    @property
    def source(self) -> Array:
        """`model`, `fallback`, `raw` or `none` for each case."""
        return np.asarray(_SOURCE_NAMES[self.source_code])

    @property
    def reason(self) -> Array:
        """Why the source is not `model`; None where it is."""
        return np.asarray(_REASON_NAMES[self.reason_code])

    def take(self, rows: Rows) -> "Forecasts":
        rows = as_index(rows)
        return Forecasts(
            self.cases.take(rows),
            self.distribution.take(rows),
            self.source_code[rows],
            self.reason_code[rows],
            self.version[rows],
        )

    @classmethod
    def concat(cls, parts: Sequence["Forecasts"]) -> "Forecasts":
        starts = pointers(np.array([len(part) for part in parts]))
        pieces = [
            (start + np.arange(len(part)), part.distribution)
            for start, part in zip(starts, parts, strict=False)
        ]
        return cls(
            Cases.concat([part.cases for part in parts]),
            Mixed(int(starts[-1]), pieces),
            np.concatenate([part.source_code for part in parts]),
            np.concatenate([part.reason_code for part in parts]),
            np.concatenate([part.version for part in parts]),
        )

    def to_frame(
        self,
        quantiles: ArrayLike = DEFAULT_QUANTILES,
        thresholds: ArrayLike | None = None,
        unit: str | None = None,
    ) -> pl.DataFrame:
        """One row per case, with the mean, the quantiles and P(Y > threshold).

        Thresholds and values are in `unit`, by default that of the cases.
        """
        variable, quantiles = self.cases.variable.in_unit(unit), listed(quantiles, "quantiles")
        thresholds = listed(variable.thresholds if thresholds is None else thresholds, "thresholds")
        check_levels(quantiles)
        mean, values, chances = self.summary(quantiles, thresholds, variable.unit)
        columns = {
            "mean": mean,
            **{f"q{label(level)}": values[:, k] for k, level in enumerate(quantiles)},
            **{f"p_gt_{label(value)}": chances[:, k] for k, value in enumerate(thresholds)},
        }
        return (
            self.cases.key_frame()
            .with_columns(valid_time=time_series(self.cases.valid_time))
            .hstack(pl.DataFrame(columns, nan_to_null=True))
            .with_columns(
                source=pl.Series(self.source.tolist(), dtype=pl.String),
                reason=pl.Series(self.reason.tolist(), dtype=pl.String),
            )
        )

    def summary(
        self, quantiles: Sequence[float], thresholds: Sequence[float], unit: str
    ) -> tuple[Array, Array, Array]:
        """Mean (cases,), quantiles (cases, levels) and exceedance (cases, thresholds) in a unit."""
        own = self.cases.variable.unit
        out, back = conversion(own, unit), conversion(unit, own)
        return (
            out(self.distribution.mean()),
            out(self.distribution.quantile([quantiles])),
            self.distribution.exceedance(back(np.array([thresholds], np.float64))),
        )

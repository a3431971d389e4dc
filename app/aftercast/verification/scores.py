"""Each case's scores, all as terms that add up, so that any group's figures follow from sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.variables import Variable
from aftercast.distributions.base import Distribution
from aftercast.errors import InputError
from aftercast.models.forecasts import (
    DEFAULT_QUANTILES,
    Forecasts,
    Source,
    check_levels,
    raw_distribution,
)
from aftercast.models.model import Model

PIT_BINS = 10
RELIABILITY_BINS = 10


@dataclass(frozen=True)
class ScoreOptions:
    thresholds: tuple[float, ...]
    #: The ensemble size that the rank histogram is drawn for; 0 for none
    members: int
    #: The nominal coverage of the central interval
    coverage: float
    quantiles: tuple[float, ...] = DEFAULT_QUANTILES
    #: A warning counts as issued from this exceedance probability on
    warning_probability: float = 0.5

    @classmethod
    def of(cls, model: Model, **choices: Any) -> "ScoreOptions":
        """For a model's variable and the ensemble that it was trained on."""
        return cls.for_ensemble(model.variable, model.manifest.members, **choices)

    @classmethod
    def for_ensemble(
        cls,
        variable: Variable,
        members: int,
        *,
        thresholds: Sequence[float] | None = None,
        coverage: float | None = None,
        quantiles: Sequence[float] | None = None,
        warning_probability: float | None = None,
    ) -> "ScoreOptions":
        """By default the variable's thresholds, and the ensemble's (M - 1) / (M + 1) or 90 %."""
        if coverage is None:
            coverage = (members - 1) / (members + 1) if members > 1 else 0.9
        warning = 0.5 if warning_probability is None else warning_probability
        if not 0 < coverage < 1 or not 0 < warning <= 1:
            raise InputError("coverage and warning probability are shares between 0 and 1")
        check_levels(quantiles or ())
        chosen = variable.thresholds if thresholds is None else thresholds
        levels = tuple(quantiles or DEFAULT_QUANTILES)
        return cls(tuple(map(float, chosen)), members, coverage, levels, warning)


def counted(forecasts: Forecasts) -> Array:
    """A case counts when it has an observation and a forecast."""
    return np.asarray(
        np.isfinite(forecasts.cases.observation) & (forecasts.source_code != Source.NONE)
    )


def spread_over_bins(low: Array, high: Array, bins: int) -> Array:
    """(cases, bins): the share of a uniform draw between `low` and `high` that falls in each bin.

    This is the expectation of the randomised PIT (Czado, Gneiting and Held 2009). It is right
    where a distribution jumps, and needs no random numbers.
    """
    edges, width = np.arange(1, bins) / bins, (high - low)[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        below = np.where(width > 1e-12, (edges - low[:, None]) / width, edges > low[:, None])
    return np.diff(np.clip(below, 0, 1), axis=1, prepend=0, append=1)


def _calibration(distribution: Distribution, y: Array) -> dict[str, Array]:
    low, high = distribution.pit_range(y)
    a, b = 2 * low - 1, 2 * high - 1
    straddling = (a * a + b * b) / (2 * np.maximum(b - a, 1e-300))
    return {
        "pit": spread_over_bins(low, high, PIT_BINS),
        "pit_mean": (low + high) / 2,
        # The mean of |2 PIT - 1|, which is above a half when observations fall in the tails.
        "pit_extremity": np.where(a * b < 0, straddling, np.abs(a + b) / 2),
    }


def _ranks(members: Array, y: Array, size: int) -> Array:
    """The observation's rank, shared among ties and mapped to an ensemble of `size`."""
    count = np.isfinite(members).sum(axis=1)
    below, up_to = (members < y[:, None]).sum(axis=1), (members <= y[:, None]).sum(axis=1)
    shares = spread_over_bins(below / (count + 1), (up_to + 1) / (count + 1), size + 1)
    return np.asarray(shares * (count > 0)[:, None])


def _against_thresholds(
    distribution: Distribution, y: Array, thresholds: Array
) -> tuple[Array, dict[str, Array]]:
    probability = distribution.exceedance(thresholds)
    return probability, {
        "crps": distribution.crps(y),
        "brier": (probability - (y[:, None] > thresholds)) ** 2,
        "twcrps": distribution.twcrps(y[:, None], thresholds),
    }


def case_scores(
    forecasts: Forecasts, options: ScoreOptions, reference: Distribution | None = None
) -> dict[str, Array]:
    """Terms of shape (cases, ...) by name, for cases that all count."""
    cases, distribution = forecasts.cases, forecasts.distribution
    y, thresholds = cases.observation, np.array([options.thresholds])
    probability, scores = _against_thresholds(distribution, y, thresholds)
    for name, other in (("raw", raw_distribution(cases)), ("reference", reference)):
        if other is not None:
            terms = _against_thresholds(other, y, thresholds)[1]
            scores |= {f"{name}_{score}": values for score, values in terms.items()}

    tail = (1 - options.coverage) / 2
    levels = np.array(options.quantiles)
    quantiles = distribution.quantile([[tail, 0.5, 1 - tail, *levels]])
    (low, median, high), over = quantiles[:, :3].T, quantiles[:, 3:] - y[:, None]
    log_score = distribution.log_score(y)
    event, warned = y[:, None] > thresholds, probability >= options.warning_probability
    in_bin = np.minimum(probability * RELIABILITY_BINS, RELIABILITY_BINS - 1).astype(int)
    reliability = np.zeros((*probability.shape, RELIABILITY_BINS, 3))
    entries = np.stack([np.ones_like(probability), probability, event], axis=-1)
    np.put_along_axis(reliability, in_bin[..., None, None], entries[:, :, None], axis=2)
    return scores | {
        "count": np.ones(len(y)),
        "error": median - y,
        "absolute_error": np.abs(median - y),
        "squared_error": (distribution.mean() - y) ** 2,
        "variance": distribution.variance(),
        "covered": (low <= y) & (y <= high),
        "width": high - low,
        "log_score": np.where(np.isfinite(log_score), log_score, 0),
        "with_density": np.isfinite(log_score),
        "impossible": np.isinf(log_score),
        "quantile_loss": over * ((over >= 0) - levels),
        "events": event,
        "hits": event & warned,
        "false_alarms": ~event & warned,
        "reliability": reliability,
        "rank": _ranks(cases.members, y, options.members),
        "sources": forecasts.source_code[:, None] == np.arange(Source.NONE),
        **_calibration(distribution, y),
    }

"""How often observations fall beyond the far quantiles, against how often they should."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from scipy.special import gammainc
from typing_extensions import TypedDict

from aftercast.arrays import Array
from aftercast.distributions.base import Distribution

LEVELS = np.array([0.001, 0.01, 0.99, 0.999])
_IS_UPPER = LEVELS > 0.5
_NOMINAL = np.minimum(LEVELS, 1 - LEVELS)

# The limits of the alarm are our own.

#: One storm can surprise a whole network, so a day counts for at most this many times its due.
_DAILY_CAP = 10
#: A tail is too thin from this many times the due count, if chance gives that less often than this,
_ALARM_RATIO = 3
_ALARM_CHANCE = 1e-3
#: and as long as the latest days still have that many times theirs.
_LATEST_DAYS = 14


class TailCount(TypedDict):
    """The cases beyond one quantile."""

    level: float
    side: Literal["below", "above"]
    count: int
    expected: float


def tail_terms(
    distribution: Distribution, y: Array, support: tuple[float, float]
) -> dict[str, Array]:
    """(cases, levels): whether y lies strictly beyond each quantile, and the chance that it should.

    That chance is less than the level says where the quantile sits on a bound, such as no rain.
    """
    quantiles = distribution.quantile(LEVELS[None])
    is_beyond = np.where(_IS_UPPER, y[:, None] > quantiles, y[:, None] < quantiles)
    due = np.broadcast_to(_NOMINAL, quantiles.shape)
    on_bound = np.isin(quantiles, support)
    if on_bound.any():
        above, below = distribution.exceedance(quantiles), distribution.cdf_below(quantiles)
        due = np.where(on_bound, np.where(_IS_UPPER, above, below), due)
    return {"beyond": is_beyond, "due_beyond": due}


def tail_counts(beyond: Array, due: Array) -> list[TailCount]:
    """From the sums of `tail_terms`, each of shape (levels,)."""
    return [
        {
            "level": float(level),
            "side": "above" if is_upper else "below",
            "count": round(count),
            "expected": float(expected),
        }
        for level, is_upper, count, expected in zip(LEVELS, _IS_UPPER, beyond, due, strict=True)
    ]


def thin_tails(daily: Mapping[str, Array]) -> list[TailCount]:
    """The quantiles that are passed too often, from sums of `tail_terms` of shape (days, levels).

    A day's count is capped, and measured in its cap. It then lies between 0 and 1 however closely
    its cases hang together, so the sum over the days scatters no more than a Poisson count.
    """
    beyond, due = daily["beyond"], daily["due_beyond"]
    cap = np.maximum(_DAILY_CAP * due, 1)
    seen, expected = np.minimum(beyond / cap, 1), due / cap
    total, total_expected = seen.sum(axis=0), expected.sum(axis=0)
    # For a whole number n, this is the chance of a Poisson count of n or more.
    is_rare = gammainc(np.maximum(total, 1), total_expected) < _ALARM_CHANCE
    lasts = seen[-_LATEST_DAYS:].sum(axis=0) > _ALARM_RATIO * expected[-_LATEST_DAYS:].sum(axis=0)
    is_thin = (total > _ALARM_RATIO * total_expected) & (total > 1) & is_rare & lasts
    counts = tail_counts(beyond.sum(axis=0), due.sum(axis=0))
    return [each for each, thin in zip(counts, is_thin, strict=True) if thin]

"""Averaging forecasts of any kind through their quantiles at fixed levels.

Unlike a mixture, the mean of quantile functions is no wider than its members are on average.
Source: Schulz and Lerch (2022), section 3.3.5, where it is called Vincentization.
"""

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.distributions.cut_at_zero import Censored
from aftercast.distributions.quantile_curve import LEVELS, LOGITS, QuantileCurve, WideCurve
from aftercast.models.forecaster import Attempt

_MEDIAN = len(LOGITS) // 2
#: The steps of a curve between the logits -2 and 2, or the levels 12 % and 88 %
_CENTRAL_STEPS = slice(_MEDIAN - 4, _MEDIAN + 4)
#: The tails begin at this logit: below 4.7 % and above 95.3 %, where few training cases lie.
_TAIL_LOGIT = 3
#: The least step in a tail, over the mean central step. A logistic has 1 throughout, and a normal
#: about 0.5 at its outermost step, so this reopens a closed tail and spares an ordinary one.
_LEAST_TAIL_STEP = 0.5
#: The least step anywhere, over the variable's least spread: it only keeps the curve ascending.
_LEAST_STEP = 1e-3
#: Keeps 0 / 0 away from a case that no member answered
_LEAST_SHARE = 1e-12
#: A step of this share of a value survives the store's single precision.
_LEAST_RELATIVE_STEP = 1e-6


def curves(attempt: Attempt, levels: Array = LEVELS) -> Array:
    """The quantiles at the levels, of shape (cases, levels); NaN where there is no forecast.

    Censoring is undone, so quantiles may be negative, and the model redoes it after averaging.
    Otherwise the wettest member alone would set the chance of a dry day.
    """
    values = np.full((len(attempt.reason), len(levels)), np.nan)
    for rows, family in attempt.distribution.parts:
        uncensored = family.parent if isinstance(family, Censored) else family
        quantiles = uncensored.quantile(levels[None])
        values[rows] = np.where(family.usable()[:, None], quantiles, np.nan)
    return values


def weighted_curves(members: Array, weights: Array) -> tuple[Array, Array]:
    """The mean sum(w q) / sum(w) over the members that answered each case, and that sum(w).

    Args:
        members: The quantiles q, of shape (members, cases, levels); NaN where one declined.
        weights: The weights w, of shape (members,).

    Returns:
        The mean (cases, levels), which is 0 where none answered, and the weight (cases,).

    >>> members = np.array([[[0.0, 4.0]], [[4.0, 8.0]], [[np.nan, np.nan]]])
    >>> mean, share = weighted_curves(members, np.array([0.25, 0.25, 0.5]))
    >>> mean.tolist(), share.tolist()
    ([[2.0, 6.0]], [0.5])
    """
    answered = np.isfinite(members.sum(axis=2))
    share = weights @ answered
    total = np.einsum("m,mcl->cl", weights, np.where(answered[..., None], members, 0))
    return total / np.maximum(share, _LEAST_SHARE)[:, None], share


def with_proper_tails(values: Array, cases: Cases, stretch: float = 1.0) -> QuantileCurve:
    """The distributions with the quantiles m + stretch (q - m), and tails that never close up.

    A member with a bounded range, such as a forest, would flatten the outer quantiles. The lower
    tail of a non-negative variable is left alone, because there the bound is real.

    Args:
        values: The quantiles q at `LEVELS`, of shape (cases, levels), with the median m.
        cases: Any cases of the variable, in the unit of `values`.
        stretch: The factor on the spread.
    """
    steps = np.maximum(np.diff(values, axis=1), _LEAST_STEP * cases.variable.least_spread)

    step_end = LOGITS[1:]
    in_tail = step_end > _TAIL_LOGIT
    if not cases.variable.non_negative:
        in_tail |= step_end <= -_TAIL_LOGIT
    central_step = steps[:, _CENTRAL_STEPS].mean(axis=1, keepdims=True)
    steps = stretch * np.maximum(steps, _LEAST_TAIL_STEP * central_step * in_tail)

    above_lowest = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
    lowest = values[:, _MEDIAN] - above_lowest[:, _MEDIAN]
    return QuantileCurve(above_lowest + lowest[:, None])


def wide_curve(values: Array) -> WideCurve:
    """The distributions with these quantiles (cases, levels), parted slightly where they tie.

    >>> bool(wide_curve(np.ones((1, 29))).usable()[0])
    True
    """
    size = np.maximum(np.abs(values), _LEAST_SHARE)
    least_steps = np.cumsum(_LEAST_RELATIVE_STEP * size, axis=1)
    return WideCurve(np.maximum.accumulate(values - least_steps, axis=1) + least_steps)

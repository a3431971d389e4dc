"""Fitting the shape of a stack's forecasts to their errors out of fold.

The priors were chosen on splits of the training files of the real sets.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import log_expit

from aftercast.arrays import Array
from aftercast.distributions.quantile_curve import WIDE_LEVELS
from aftercast.models.quantile_averaging import wide_curve
from aftercast.models.shaping import (
    MEDIAN,
    OUTWARD_LOGITS,
    TAIL_START,
    End,
    Shaping,
    Side,
    outward,
    own_scale,
    tail_profile,
)
from aftercast_training.methods.auto.scoring import Judge

#: Before any case is seen, the middle is a little too narrow: by this factor.
_PRIOR_STRETCH = 1.15
#: That counts for as much as cases of this worth.
_PRIOR_CASES = 40
_STRETCH_RANGE = (0.6, 3.0)
#: The mean and sd of the priors of a tail's log factor, trust and shape. A logistic tail has the
#: shape 0 and a normal one about -0.1, so this prior is heavier than either.
_PRIOR_MEANS = np.array([0.0, 0.75, 0.02])
_PRIOR_SDS = np.array([0.25, 0.2, 0.07])
_RANGES = [(-2.0, 2.0), (0.2, 1.0), (-0.15, 0.35)]
#: Extremes hang together less than ordinary errors do, so cases are worth this much more here.
_TAIL_WORTH = 3
#: No case counts as surer than this share of the mean scale.
_LEAST_SCALE_SHARE = 0.02
#: With fewer observations on a bound, or off the bounds, its chance is left alone.
_LEAST_ON_END = 20
#: The value that is moved onto a bound lies within this share of the way to the typical value.
_END_RANGE = 0.8


def fit_shaping(values: Array, judge: Judge) -> Shaping:
    """The shaping that calibrates averaged curves (cases, levels). Without cases, the prior."""
    spread = judge.cases.variable.least_spread
    scales = [own_scale(outward(values, side)) for side in (-1, 1)]
    least_scale = max(_LEAST_SCALE_SHARE * float(np.mean(scales)), 1e-3 * spread)
    lower, upper = (_fit_side(values, judge, side, least_scale) for side in (-1, 1))
    shaping = Shaping(lower, upper, least_scale)

    y = judge.cases.observation
    support = judge.cases.variable.support
    inside = y[~np.isin(y, support)]
    often_met = [end for end in support if min(np.sum(y == end), len(inside)) >= _LEAST_ON_END]
    if judge.cases.variable.family.startswith("truncated"):
        return shaping  # A calm is a small wind that was rounded, and has no chance of its own.
    shaped = shaping.applied_to(values)
    ends = (_fit_end(shaped, y, end, float(np.median(inside))) for end in often_met)
    return replace(shaping, ends=tuple(ends))


def prior_shaping(typical_scale: float) -> Shaping:
    """For an archive that is too small to hold any case out."""
    log_factor, trust, shape = _PRIOR_MEANS.tolist()
    side = Side(_PRIOR_STRETCH, _PRIOR_STRETCH * np.exp(log_factor), trust, typical_scale, shape)
    return Shaping(side, side, _LEAST_SCALE_SHARE * typical_scale)


def _stretch(median: Array, distance: Array, y: Array, ends: Array, worth: float) -> float:
    """The factor with the least quantile loss where the tail begins. All is measured outwards."""
    level = WIDE_LEVELS[MEDIAN + TAIL_START]

    def loss(stretch: float) -> float:
        overshoot = (median + stretch * distance).clip(*ends) - y
        return float(np.mean(overshoot * ((overshoot > 0) - level)))

    best = minimize_scalar(loss, bounds=_STRETCH_RANGE, method="bounded", options={"xatol": 1e-3})
    # A side that lies wholly beyond a bound tells nothing.
    telling = worth * np.mean((median + distance > ends[0]) & (median + distance < ends[1]))
    trust = telling / (telling + _PRIOR_CASES)
    return float(best.x**trust * _PRIOR_STRETCH ** (1 - trust))


def _fit_side(values: Array, judge: Judge, side: int, least_scale: float) -> Side:
    """The middle by its quantile loss, and the tail by its likelihood with the prior.

    An observation in the tail counts by its density, one on the outer bound by the chance of
    reaching it, and any other by the chance of not reaching the tail.
    """
    distances = outward(values, side)
    median = side * values[:, MEDIAN]
    y = side * judge.cases.observation
    ends = np.sort(side * np.array(judge.cases.variable.support))
    stretch = _stretch(median, distances[:, TAIL_START], y, ends, judge.worth)

    start = median + stretch * distances[:, TAIL_START]
    own = np.maximum(own_scale(distances), least_scale)
    typical = float(np.exp(np.log(own).mean()))
    # Where the tail starts beyond a bound, as for a day that is surely dry, y lies in it too.
    in_tail = y > start
    own, excess = own[in_tail], (y - start)[in_tail]
    on_inner_bound, on_outer_bound = (y[in_tail] == end for end in ends)
    logits = OUTWARD_LOGITS[TAIL_START:]
    weight = min(_TAIL_WORTH * judge.worth / len(y), 1)

    def side_of(theta: Array) -> Side:
        log_factor, trust, shape = theta.tolist()
        return Side(stretch, stretch * float(np.exp(log_factor)), trust, typical, shape)

    def objective(theta: Array) -> float:
        trial = side_of(theta)
        scale = trial.tail_scale(own)
        profile = tail_profile(trial.shape)
        slopes = np.diff(profile) / np.diff(logits)
        # An outlier beyond the last knot counts as if it lay there.
        z = np.interp(excess / scale, profile, logits)
        log_slope = np.interp(z, (logits[1:] + logits[:-1]) / 2, np.log(slopes))
        log_density = log_expit(z) + log_expit(-z) - np.log(scale) - log_slope
        censored = np.where(on_inner_bound, log_expit(z), log_expit(-z))
        likelihood = np.where(on_inner_bound | on_outer_bound, censored, log_density).sum()
        return float(np.sum(((theta - _PRIOR_MEANS) / _PRIOR_SDS) ** 2) / 2 - weight * likelihood)

    options = {"xatol": 1e-3, "fatol": 1e-3}
    return side_of(
        minimize(objective, _PRIOR_MEANS, method="Nelder-Mead", bounds=_RANGES, options=options).x
    )


def _fit_end(shaped: Array, y: Array, bound: float, unmoved: float) -> End:
    """The end at which the mean chance of the bound is its frequency in `y`."""
    forecasts = wide_curve(shaped)
    is_upper = bound > unmoved
    share_above = np.mean(y >= bound if is_upper else y > bound)

    def surplus(value: float) -> float:
        return float(forecasts.exceedance(value).mean() - share_above)

    reach = _END_RANGE * abs(unmoved - bound)
    low, high = bound - reach, bound + reach
    if surplus(low) <= 0:
        return End(bound, low, unmoved)
    if surplus(high) >= 0:
        return End(bound, high, unmoved)
    return End(bound, float(brentq(surplus, low, high)), unmoved)

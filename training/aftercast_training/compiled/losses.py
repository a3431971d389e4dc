"""The loss of every family, with its derivatives, for a block of cases.

A block is held as the rows of one flat `work` array: case i has its scale at `work[SCALE + i]`.
Rows at fixed offsets let the compiler see that they do not overlap, which it must know to
vectorise. For the same reason some loops run to `min(count, BLOCK)`, though count is never more.

The formulas, and the meaning of w and a, are in `case_losses`.
"""

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled import case_losses
from aftercast_training.compiled import standard_forms as forms
from aftercast_training.compiled.case_losses import CENSORED, PLAIN, TRUNCATED, Loss
from aftercast_training.compiled.jit import inlined, kernel
from aftercast_training.compiled.standard_forms import Point

#: The cases in a block. Not a power of two: the rows would compete for the same cache sets.
BLOCK = 520

# The rows that `evaluate` reads
Y = 0 * BLOCK
LOCATION = 1 * BLOCK
SCALE = 2 * BLOCK
LOG_SCALE = 3 * BLOCK
# The rows that it fills: the loss, and its derivatives by location (M) and scale (S)
LOSS = 4 * BLOCK
D_M = 5 * BLOCK
D_S = 6 * BLOCK
D_MM = 7 * BLOCK
D_MS = 8 * BLOCK
D_SS = 9 * BLOCK
# The rows that it fills for the GEV alone: the derivatives by the shape (X)
D_X = 10 * BLOCK
D_MX = 11 * BLOCK
D_SX = 12 * BLOCK
D_XX = 13 * BLOCK
WORK_SIZE = 14 * BLOCK

NORMAL, LOGISTIC, GEV, LOG_NORMAL = range(4)
_BASES = {"normal": NORMAL, "logistic": LOGISTIC, "gev": GEV, "log_normal": LOG_NORMAL}

#: A plain family is cut this many scales below location and observation. Even the logistic has
#: only exp(-40), or 4e-18, of its mass down there.
_PLAIN_CUT_DEPTH = 40.0
#: The normal's mass below this, 6e-16, is rounding error beside one.
_NORMAL_STARTS_AT = -8
#: A normal truncated above this keeps under 3e-89 of its mass: too little to divide by.
_HIGHEST_NORMAL_CUT = 20
#: Steps of finite differences, which balance truncation against rounding error: a central one in
#: the GEV's shape, and a forward one relative to the log-normal's mean or sd.
_SHAPE_STEP = 1e-4
_RELATIVE_STEP = 1e-6
#: For the log-normal's CRPS a calm counts as this share of the least mean, to have a logarithm.
_CALM_SHARE = 1e-9


def family_codes(family: str) -> tuple[int, int]:
    """A family's base and cut, as the kernels know them.

    >>> family_codes("truncated_logistic") == (LOGISTIC, TRUNCATED)
    True
    """
    for prefix, cut in (("truncated_", TRUNCATED), ("censored_", CENSORED)):
        if family.startswith(prefix):
            return _BASES[family.removeprefix(prefix)], cut
    return _BASES[family], PLAIN


@inlined
def _standard_positions(work: Array, i: int, cut: int) -> tuple[float, float]:
    per_scale = 1 / work[SCALE + i]
    w = (work[Y + i] - work[LOCATION + i]) * per_scale
    a = min(w, 0.0) - _PLAIN_CUT_DEPTH if cut == PLAIN else -work[LOCATION + i] * per_scale
    return w, a


@inlined
def _loss(
    work: Array, i: int, w: float, a: float, at_w: Point, at_a: Point, cut: int, by_crps: bool
) -> Loss:
    if by_crps:
        return case_losses.crps(w, a, at_w, at_a, work[SCALE + i], cut)
    return case_losses.log_score(w, a, at_w, at_a, work[SCALE + i], work[LOG_SCALE + i], cut)


@inlined
def _store(work: Array, i: int, loss: Loss) -> None:
    work[LOSS + i] = loss.value
    work[D_M + i] = loss.d_m
    work[D_S + i] = loss.d_s
    work[D_MM + i] = loss.d_mm
    work[D_MS + i] = loss.d_ms
    work[D_SS + i] = loss.d_ss


@inlined
def _logistic(work: Array, count: int, cut: int, by_crps: bool) -> None:
    for i in range(min(count, BLOCK)):
        w, a = _standard_positions(work, i, cut)
        at_w = forms.logistic(w)
        at_a = forms.logistic(a)
        _store(work, i, _loss(work, i, w, a, at_w, at_a, cut, by_crps))


@kernel
def _normal(work: Array, count: int, cut: int, by_crps: bool) -> None:
    for i in range(count):
        w, a = _standard_positions(work, i, cut)
        at_a = forms.normal_far_below(a)
        if by_crps:
            at_w = forms.normal(w, with_squared=False)
            if a > _NORMAL_STARTS_AT:
                at_a = forms.normal(a, with_squared=True)
        else:
            at_w = forms.normal_log_density(w)
            # An observation on the cut is scored by the mass there, however little that is.
            if a > _NORMAL_STARTS_AT or (cut == CENSORED and w <= a):
                at_a = forms.normal_logs(a)
        _store(work, i, _loss(work, i, w, a, at_w, at_a, cut, by_crps))
        if cut == TRUNCATED and a > _HIGHEST_NORMAL_CUT:
            work[LOSS + i] = np.inf


@inlined
def _gev_loss(work: Array, i: int, table: Array, cut: int, by_crps: bool) -> Loss:
    w, a = _standard_positions(work, i, cut)
    at_w = forms.gev(w, table, with_squared=False)
    at_a = forms.gev(a, table, with_squared=True)
    return _loss(work, i, w, a, at_w, at_a, cut, by_crps)


@kernel
def _gev(work: Array, count: int, cut: int, by_crps: bool, shape: float) -> None:
    # By the shape, the series have no handy derivative, so those are central differences.
    table_below = forms.gev_table(shape - _SHAPE_STEP)
    table = forms.gev_table(shape)
    table_above = forms.gev_table(shape + _SHAPE_STEP)
    for i in range(count):
        here = _gev_loss(work, i, table, cut, by_crps)
        below = _gev_loss(work, i, table_below, cut, by_crps)
        above = _gev_loss(work, i, table_above, cut, by_crps)
        _store(work, i, here)
        work[D_X + i] = (above.value - below.value) / (2 * _SHAPE_STEP)
        work[D_MX + i] = (above.d_m - below.d_m) / (2 * _SHAPE_STEP)
        work[D_SX + i] = (above.d_s - below.d_s) / (2 * _SHAPE_STEP)
        work[D_XX + i] = (above.value - 2 * here.value + below.value) / (_SHAPE_STEP * _SHAPE_STEP)


@kernel
def _log_normal(work: Array, count: int, by_crps: bool, least_mean: float) -> None:
    for i in range(count):
        # A calm has no density, so the likelihood counts it as the least mean.
        y = max(work[Y + i], _CALM_SHARE * least_mean if by_crps else least_mean)
        mean = max(work[LOCATION + i], least_mean)
        sd = work[SCALE + i]
        mean_by_location = 1.0 if work[LOCATION + i] > least_mean else 0.0
        value, d_m, d_s = case_losses.log_normal(y, mean, sd, by_crps)

        step = _RELATIVE_STEP * min(mean, sd)
        _, d_m_shifted, d_s_shifted = case_losses.log_normal(y, mean + step, sd, by_crps)
        _, _, d_s_widened = case_losses.log_normal(y, mean, sd + step, by_crps)
        d_ss = (d_s_widened - d_s) / step
        d_mm = (d_m_shifted - d_m) / step
        d_ms = (d_s_shifted - d_s) / step
        loss = Loss(
            value=value,
            d_m=mean_by_location * d_m,
            d_s=d_s,
            d_mm=mean_by_location * d_mm,
            d_ms=mean_by_location * d_ms,
            d_ss=d_ss,
        )
        _store(work, i, loss)


@kernel
def evaluate(work: Array, count: int, base: int, cut: int, by_crps: bool, extra: float) -> None:
    """Fill the rows of `work` from `LOSS` on, for the first `count` cases.

    Args:
        work: Of shape (WORK_SIZE,), with `Y`, `LOCATION` and `SCALE` in one unit, and for the log
            score `LOG_SCALE`. The log-normal's location and scale are its mean and sd.
        count: At most `BLOCK`.
        base: From `family_codes`.
        cut: From `family_codes`.
        by_crps: Whether the loss is the CRPS, or else the log score.
        extra: The GEV's shape, or the log-normal's least mean. Other families ignore it.
    """
    if base == NORMAL:
        _normal(work, count, cut, by_crps)
    elif base == GEV:
        _gev(work, count, cut, by_crps, extra)
    elif base == LOG_NORMAL:
        _log_normal(work, count, by_crps, extra)
    # Constant arguments give the common cases a loop of their own, without branches.
    elif cut == TRUNCATED and by_crps:
        _logistic(work, count, TRUNCATED, True)
    elif cut == TRUNCATED:
        _logistic(work, count, TRUNCATED, False)
    elif by_crps:
        _logistic(work, count, cut, True)
    else:
        _logistic(work, count, cut, False)


@kernel
def _smooth_form(z: float, base: int) -> Point:
    return forms.normal(z, with_squared=True) if base == NORMAL else forms.logistic(z)


@kernel
def weigh_tail(
    work: Array, count: int, base: int, cut: int, threshold: float, weight: float
) -> None:
    """After `evaluate`, turn the loss into (1 - weight) loss + weight twCRPS, with derivatives.

    The base is normal or logistic, and the threshold has the unit of the observations.
    """
    for i in range(count):
        w, a = _standard_positions(work, i, cut)
        b = (threshold - work[LOCATION + i]) / work[SCALE + i]
        w = max(w, b)
        at_w, at_b, at_a = _smooth_form(w, base), _smooth_form(b, base), _smooth_form(a, base)
        tail = case_losses.tail_crps(w, b, a, at_w, at_b, at_a, work[SCALE + i], cut)
        # The rows follow each other as the fields of `Loss` do.
        for field in range(len(tail)):
            place = LOSS + field * BLOCK + i
            work[place] = (1 - weight) * work[place] + weight * tail[field]

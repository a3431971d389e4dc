"""CRPS and log score of every family, with analytic derivatives by location and scale.

The cases come in blocks, as the rows of one flat `work` array. Rows at fixed offsets let the
compiler see that they do not overlap, which it must know to vectorise.
"""

import math

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled import standard_forms as forms
from aftercast_training.compiled.jit import inlined, kernel
from aftercast_training.compiled.standard_forms import Point

BLOCK = 520  # Not a power of two: the rows would compete for the same cache sets.
Y, LOCATION, SCALE, LOG_SCALE = (row * BLOCK for row in range(4))
# The loss, and its derivatives by location (M), scale (S) and shape (X).
LOSS, D_M, D_S, D_MM, D_MS, D_SS, D_X, D_MX, D_SX, D_XX = (row * BLOCK for row in range(4, 14))
WORK_SIZE = 14 * BLOCK

NORMAL, LOGISTIC, GEV, LOG_NORMAL = range(4)
PLAIN, TRUNCATED, CENSORED = range(3)
Terms = tuple[float, float, float, float, float, float]


def family_codes(family: str) -> tuple[int, int]:
    """A family's base and cut, as the kernels know them."""
    cut = TRUNCATED if "truncated" in family else CENSORED if "censored" in family else PLAIN
    base = family.removeprefix("truncated_").removeprefix("censored_")
    return {"normal": NORMAL, "logistic": LOGISTIC, "gev": GEV, "log_normal": LOG_NORMAL}[base], cut


@inlined
def _crps(w: float, a: float, at_w: Point, at_a: Point, scale: float, cut: int) -> Terms:
    # CRPS = scale g(w, a), with the observation at w and the cut at a in standard units.
    # A plain family is one that is censored where it has no mass.
    s_w, f_w, excess_w = at_w[0], at_w[1], at_w[7]
    s_a, f_a, score_a, excess_a, squared_a = at_a[0], at_a[1], at_a[2], at_a[7], at_a[8]
    if cut == TRUNCATED:
        per_kept = 1 / s_a
        hazard, between = f_a * per_kept, (excess_a - excess_w) * per_kept
        squared = squared_a * per_kept * per_kept
        g = w - a - 2 * between + squared
        g_w, g_a = 1 - 2 * s_w * per_kept, 2 * hazard * (squared - between)
        g_ww, g_wa = 2 * f_w * per_kept, -2 * s_w * per_kept * hazard
        g_aa = g_a * (score_a + hazard) + 2 * hazard * hazard * (2 * squared - between)
    else:
        g = w - a - 2 * (excess_a - excess_w) + squared_a
        g_w, g_a = 1 - 2 * s_w, -(1 - s_a) * (1 - s_a)
        g_ww, g_wa, g_aa = 2 * f_w, 0.0, -2 * (1 - s_a) * f_a
    return (
        scale * g,
        -(g_w + g_a),
        g - w * g_w - a * g_a,
        (g_ww + 2 * g_wa + g_aa) / scale,
        (w * g_ww + (w + a) * g_wa + a * g_aa) / scale,
        (w * w * g_ww + 2 * w * a * g_wa + a * a * g_aa) / scale,
    )


@inlined
def _log_score(
    w: float, a: float, at_w: Point, at_a: Point, scale: float, log_scale: float, cut: int
) -> Terms:
    loss, jacobian = log_scale - at_w[4], 1.0
    l_w, l_ww, l_a, l_aa = -at_w[2], -at_w[3], 0.0, 0.0
    if cut == TRUNCATED:
        hazard = at_a[1] / at_a[0]
        loss, l_a, l_aa = loss + at_a[5], -hazard, -hazard * (at_a[2] + hazard)
    elif cut == CENSORED and w <= a:
        ratio = math.exp(at_a[4] - at_a[6])
        loss, jacobian, l_w, l_ww = -at_a[6], 0.0, 0.0, 0.0
        l_a, l_aa = -ratio, ratio * (ratio - at_a[2])
    per_scale, moment = 1 / scale, w * l_w + a * l_a
    return (
        loss,
        -(l_w + l_a) * per_scale,
        (jacobian - moment) * per_scale,
        (l_ww + l_aa) * per_scale * per_scale,
        (l_w + l_a + w * l_ww + a * l_aa) * per_scale * per_scale,
        (2 * moment - jacobian + w * w * l_ww + a * a * l_aa) * per_scale * per_scale,
    )


@inlined
def _positions(work: Array, i: int, cut: int) -> tuple[float, float]:
    per_scale = 1 / work[SCALE + i]
    w = (work[Y + i] - work[LOCATION + i]) * per_scale
    return w, (min(w, 0.0) - 40.0 if cut == PLAIN else -work[LOCATION + i] * per_scale)


@inlined
def _terms(
    work: Array, i: int, w: float, a: float, at_w: Point, at_a: Point, cut: int, crps: bool
) -> Terms:
    if crps:
        return _crps(w, a, at_w, at_a, work[SCALE + i], cut)
    return _log_score(w, a, at_w, at_a, work[SCALE + i], work[LOG_SCALE + i], cut)


@inlined
def _store(work: Array, i: int, terms: Terms) -> None:
    work[LOSS + i], work[D_M + i], work[D_S + i] = terms[0], terms[1], terms[2]
    work[D_MM + i], work[D_MS + i], work[D_SS + i] = terms[3], terms[4], terms[5]


@inlined
def _logistic(work: Array, count: int, cut: int, crps: bool) -> None:
    for i in range(min(count, BLOCK)):
        w, a = _positions(work, i, cut)
        _store(work, i, _terms(work, i, w, a, forms.logistic(w), forms.logistic(a), cut, crps))


@kernel
def _normal(work: Array, count: int, cut: int, crps: bool) -> None:
    for i in range(count):
        w, a = _positions(work, i, cut)
        at_a = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, -a, -a - 0.5641895835477563)
        if crps:
            at_w = forms.normal(w, False)
            at_a = forms.normal(a, True) if a > -8 else at_a
        else:
            at_w = (0.0, 0.0, -w, -1.0, -0.5 * w * w - 0.9189385332046727, 0.0, 0.0, 0.0, 0.0)
            at_a = forms.normal_logs(a) if a > -8 or (cut == CENSORED and w <= a) else at_a
        _store(work, i, _terms(work, i, w, a, at_w, at_a, cut, crps))
        if cut == TRUNCATED and a > 20:  # Too little mass is left to divide by.
            work[LOSS + i] = np.inf


@inlined
def _gev_terms(work: Array, i: int, table: Array, cut: int, crps: bool) -> Terms:
    w, a = _positions(work, i, cut)
    return _terms(work, i, w, a, forms.gev(w, table, False), forms.gev(a, table, True), cut, crps)


@kernel
def _gev(work: Array, count: int, cut: int, crps: bool, shape: float) -> None:
    # By the shape, the series have no handy derivative, so those are central differences.
    step = 1e-4
    below, here, above = (
        forms.gev_table(shape - step),
        forms.gev_table(shape),
        forms.gev_table(shape + step),
    )
    for i in range(count):
        terms = _gev_terms(work, i, here, cut, crps)
        low, high = _gev_terms(work, i, below, cut, crps), _gev_terms(work, i, above, cut, crps)
        _store(work, i, terms)
        work[D_X + i] = (high[0] - low[0]) / (2 * step)
        work[D_MX + i] = (high[1] - low[1]) / (2 * step)
        work[D_SX + i] = (high[2] - low[2]) / (2 * step)
        work[D_XX + i] = (high[0] - 2 * terms[0] + low[0]) / (step * step)


@inlined
def _log_normal_slopes(y: float, mean: float, sd: float, crps: bool) -> tuple[float, float, float]:
    """The loss and its derivatives by mean and sd, through sigma, the sd of the logarithm."""
    ratio = (sd / mean) ** 2
    sigma = math.sqrt(math.log1p(ratio))
    distance = math.log(y / mean) / sigma
    w = distance + sigma / 2
    if crps:
        by_mean = math.erfc(sigma / 2) - math.erfc((sigma - w) * 0.7071067811865476)
        loss = y * math.erf(w * 0.7071067811865476) + mean * by_mean
        by_sigma = 0.7978845608028654 * y * math.exp(-w * w / 2)
        by_sigma -= 0.5641895835477563 * mean * math.exp(-sigma * sigma / 4)
    else:
        loss = math.log(y * sigma) + w * w / 2 + 0.9189385332046727
        by_mean, by_sigma = -w / (sigma * mean), 1 / sigma + w * (0.5 - distance / sigma)
    through_sigma = by_sigma * ratio / (sigma * (1 + ratio))
    return loss, by_mean - through_sigma / mean, through_sigma / sd


@kernel
def _log_normal(work: Array, count: int, crps: bool, floor: float) -> None:
    for i in range(count):
        # A calm has no density, so the likelihood counts it as the least mean.
        y = max(work[Y + i], 1e-9 * floor if crps else floor)
        mean, sd = max(work[LOCATION + i], floor), work[SCALE + i]
        free = 1.0 if work[LOCATION + i] > floor else 0.0
        loss, d_m, d_s = _log_normal_slopes(y, mean, sd, crps)
        step = 1e-6 * min(mean, sd)
        moved = _log_normal_slopes(y, mean + step, sd, crps)
        d_ss = (_log_normal_slopes(y, mean, sd + step, crps)[2] - d_s) / step
        d_mm, d_ms = (moved[1] - d_m) / step, (moved[2] - d_s) / step
        _store(work, i, (loss, free * d_m, d_s, free * d_mm, free * d_ms, d_ss))


@kernel
def evaluate(work: Array, count: int, base: int, cut: int, crps: bool, extra: float) -> None:
    """Fill the loss rows of `work`. `extra` is the GEV's shape or the log-normal's least mean."""
    if base == NORMAL:
        _normal(work, count, cut, crps)
    elif base == GEV:
        _gev(work, count, cut, crps, extra)
    elif base == LOG_NORMAL:
        _log_normal(work, count, crps, extra)
    # Constant arguments give the common cases a loop of their own, without branches.
    elif cut == TRUNCATED and crps:
        _logistic(work, count, TRUNCATED, True)
    elif cut == TRUNCATED:
        _logistic(work, count, TRUNCATED, False)
    elif crps:
        _logistic(work, count, cut, True)
    else:
        _logistic(work, count, cut, False)

"""The CRPS and log score of one case, with analytic derivatives by location and scale.

All is in standard units: the observation y lies at w = (y - location) / scale, and the cut at
zero lies at a = -location / scale. A suffix marks a derivative, so g_wa is d2g / dw da.
"""

import math
from typing import NamedTuple

from aftercast_training.compiled.jit import inlined
from aftercast_training.compiled.standard_forms import (
    LOG_ROOT_TWO_PI,
    PER_ROOT_PI,
    PER_ROOT_TWO,
    Point,
)

#: What becomes of the mass below zero: it stays, is spread over the rest, or is put on zero.
PLAIN, TRUNCATED, CENSORED = range(3)
_ROOT_TWO_OVER_PI = 0.7978845608028654


class Loss(NamedTuple):
    """A loss, and its first and second derivatives by location (m) and scale (s)."""

    value: float
    d_m: float
    d_s: float
    d_mm: float
    d_ms: float
    d_ss: float


@inlined
def crps(w: float, a: float, at_w: Point, at_a: Point, scale: float, cut: int) -> Loss:
    """The CRPS, scale g(w, a), in the unit of the observation.

    Splitting the integral that defines it (Baran et al. 2021, eq. 3.10) at the observation gives,
    with the S, E and U of `Point`:

        censored:   g = w - a - 2 (E(a) - E(w)) + U(a)
        truncated:  g = w - a - 2 (E(a) - E(w)) / S(a) + U(a) / S(a)^2

    A plain family is one that is censored where it has no mass.

    Args:
        w: The observation, at least `a`.
        a: The cut.
        at_w: The standard form at `w`.
        at_a: The standard form at `a`.
        scale: In the unit of the observation.
        cut: `PLAIN`, `TRUNCATED` or `CENSORED`.
    """
    if cut == TRUNCATED:
        per_kept = 1 / at_a.survival
        hazard = at_a.density * per_kept
        between = (at_a.excess - at_w.excess) * per_kept
        squared = at_a.squared * per_kept * per_kept
        g = w - a - 2 * between + squared
        g_a = 2 * hazard * (squared - between)
        g_w = 1 - 2 * at_w.survival * per_kept
        g_wa = -2 * at_w.survival * per_kept * hazard
        g_ww = 2 * at_w.density * per_kept
        g_aa = g_a * (at_a.score + hazard) + 2 * hazard * hazard * (2 * squared - between)
    else:
        g = w - a - 2 * (at_a.excess - at_w.excess) + at_a.squared
        g_w = 1 - 2 * at_w.survival
        mass_at_cut = 1 - at_a.survival
        g_a = -mass_at_cut * mass_at_cut
        g_ww = 2 * at_w.density
        g_wa = 0.0
        g_aa = -2 * mass_at_cut * at_a.density
    # The chain rule, with dw/dm = da/dm = -1 / scale, dw/ds = -w / scale and da/ds = -a / scale.
    return Loss(
        value=scale * g,
        d_m=-(g_w + g_a),
        d_s=g - w * g_w - a * g_a,
        d_mm=(g_ww + 2 * g_wa + g_aa) / scale,
        d_ms=(w * g_ww + (w + a) * g_wa + a * g_aa) / scale,
        d_ss=(w * w * g_ww + 2 * w * a * g_wa + a * a * g_aa) / scale,
    )


@inlined
def tail_crps(
    w: float, b: float, a: float, at_w: Point, at_b: Point, at_a: Point, scale: float, cut: int
) -> Loss:
    """The threshold-weighted CRPS, scale g(w, b, a), for a threshold at b, which is at least a.

    With k = 1 / S(a) for a truncated family and 1 for any other, and with w at least b:

        g = w - b - 2 k (E(b) - E(w)) + k^2 U(b)

    Source: Gneiting and Ranjan (2011); for training by it, Wessel et al. (2025).
    """
    k = 1 / at_a.survival if cut == TRUNCATED else 1.0
    hazard = at_a.density * k if cut == TRUNCATED else 0.0
    between = k * (at_b.excess - at_w.excess)
    squared = k * k * at_b.squared
    below = 1 - k * at_b.survival
    g = w - b - 2 * between + squared
    g_w = 1 - 2 * k * at_w.survival
    g_b = -below * below
    g_a = 2 * hazard * (squared - between)
    g_wa = -2 * k * hazard * at_w.survival
    g_ba = 2 * below * k * hazard * at_b.survival
    g_ww = 2 * k * at_w.density
    g_bb = -2 * below * k * at_b.density
    g_aa = g_a * (at_a.score + hazard) + 2 * hazard * hazard * (2 * squared - between)
    # The chain rule, as in `crps`
    mixed = w * g_ww + b * g_bb + a * g_aa + (w + a) * g_wa + (b + a) * g_ba
    pure = w * w * g_ww + b * b * g_bb + a * a * g_aa + 2 * a * (w * g_wa + b * g_ba)
    return Loss(
        value=scale * g,
        d_m=-(g_w + g_b + g_a),
        d_s=g - w * g_w - b * g_b - a * g_a,
        d_mm=(g_ww + g_bb + g_aa + 2 * (g_wa + g_ba)) / scale,
        d_ms=mixed / scale,
        d_ss=pure / scale,
    )


@inlined
def log_score(
    w: float, a: float, at_w: Point, at_a: Point, scale: float, log_scale: float, cut: int
) -> Loss:
    """The negative log likelihood l, with the arguments of `crps` and the log of the scale.

    It is log(scale) - log f(w), to which truncation adds log S(a). An observation on the cut of a
    censored family has -log F(a) instead.
    """
    jacobian = 1.0  # The weight of log(scale) in the loss
    value = log_scale - at_w.log_density
    l_w = -at_w.score
    l_ww = -at_w.curvature
    l_a = 0.0
    l_aa = 0.0
    if cut == TRUNCATED:
        hazard = at_a.density / at_a.survival
        value += at_a.log_survival
        l_a = -hazard
        l_aa = -hazard * (at_a.score + hazard)
    elif cut == CENSORED and w <= a:
        reverse_hazard = math.exp(at_a.log_density - at_a.log_cdf)
        value = -at_a.log_cdf
        jacobian = 0.0
        l_w = 0.0
        l_ww = 0.0
        l_a = -reverse_hazard
        l_aa = reverse_hazard * (reverse_hazard - at_a.score)
    per_scale = 1 / scale
    moment = w * l_w + a * l_a
    return Loss(
        value=value,
        d_m=-(l_w + l_a) * per_scale,
        d_s=(jacobian - moment) * per_scale,
        d_mm=(l_ww + l_aa) * per_scale * per_scale,
        d_ms=(l_w + l_a + w * l_ww + a * l_aa) * per_scale * per_scale,
        d_ss=(2 * moment - jacobian + w * w * l_ww + a * a * l_aa) * per_scale * per_scale,
    )


@inlined
def log_normal(y: float, mean: float, sd: float, by_crps: bool) -> tuple[float, float, float]:
    """The log-normal's loss at y > 0, and its derivatives by its mean and by its sd.

    The logarithm has the variance sigma^2 = log(1 + sd^2 / mean^2) (Baran et al. 2021, section
    3.1.2). With w = log(y / mean) / sigma + sigma / 2:

        CRPS = y erf(w / sqrt 2) + mean (erfc(sigma / 2) - erfc((sigma - w) / sqrt 2))
        log score = log(y sigma) + w^2 / 2 + log sqrt(2 pi)
    """
    relative_variance = (sd / mean) ** 2
    sigma = math.sqrt(math.log1p(relative_variance))
    distance = math.log(y / mean) / sigma
    w = distance + sigma / 2
    if by_crps:
        by_mean = math.erfc(sigma / 2) - math.erfc((sigma - w) * PER_ROOT_TWO)
        value = y * math.erf(w * PER_ROOT_TWO) + mean * by_mean
        by_sigma = _ROOT_TWO_OVER_PI * y * math.exp(-w * w / 2)
        by_sigma -= PER_ROOT_PI * mean * math.exp(-sigma * sigma / 4)
    else:
        value = math.log(y * sigma) + w * w / 2 + LOG_ROOT_TWO_PI
        by_mean = -w / (sigma * mean)
        by_sigma = 1 / sigma + w * (0.5 - distance / sigma)
    # Sigma depends on sd / mean alone, so one derivative serves both.
    by_log_ratio = by_sigma * relative_variance / (sigma * (1 + relative_variance))
    return value, by_mean - by_log_ratio / mean, by_log_ratio / sd

"""The standard normal, logistic and GEV at a point, with all that a loss needs of them."""

import math
from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled import elementary
from aftercast_training.compiled.jit import inlined, kernel

LOG_ROOT_TWO_PI = 0.9189385332046727
PER_ROOT_TWO = 0.7071067811865476
PER_ROOT_PI = 0.5641895835477563

#: Below this, a difference of nearly equal numbers is replaced by four terms of its series.
_CANCELS_BELOW = 1e-3
#: The GEV's formulas divide by the shape, so one nearer to zero than this is taken as this.
_SMALLEST_SHAPE = 1e-8
#: Up to this t, the GEV's tail integrals are a series, as in `aftercast.distributions.gev`.
_SERIES_UP_TO = 4
#: Room for the longest series that `gev` sums, which has 35 terms
_TABLE_WIDTH = 36
#: exp(-28) is below 1e-12, so a term with a smaller weight is left out.
_NEGLIGIBLE_EXPONENT = 28
#: The rows of `gev_table`
_EXCESS_SERIES, _SQUARED_SERIES, _CONSTANTS = range(3)


class Point(NamedTuple):
    """A distribution with cdf F and density f, at z.

    The compiler drops the work for any field that a caller leaves unused.
    """

    #: S = 1 - F
    survival: float
    density: float
    #: (log f)' and (log f)''
    score: float
    curvature: float
    log_density: float
    log_survival: float
    log_cdf: float
    #: E, the integral of S from z to infinity
    excess: float
    #: U, the integral of S^2 from z to infinity
    squared: float


@inlined
def logistic(z: float) -> Point:
    """The logistic: S = 1 / (1 + exp(z)), E = log(1 + exp(-z)) and U = E - S."""
    t = elementary.exp(-abs(z))
    larger_side = 1 / (1 + t)
    s = t * larger_side if z > 0 else larger_side
    softplus = elementary.log1p(t)
    excess = softplus + (0.0 if z > 0 else -z)
    if s < _CANCELS_BELOW:
        squared = s * s * (1 / 2 + s * (1 / 3 + s * (1 / 4 + s / 5)))
    else:
        squared = excess - s
    density = t * larger_side * larger_side
    return Point(
        survival=s,
        density=density,
        score=2 * s - 1,
        curvature=-2 * density,
        log_density=-z - 2 * excess,
        log_survival=-z - excess,
        log_cdf=-excess,
        excess=excess,
        squared=squared,
    )


@inlined
def normal(z: float, with_squared: bool) -> Point:
    """The normal for the CRPS: E = f - z S and U = 2 f S - z S^2 - S(z sqrt 2) / sqrt(pi).

    log S and log F are left at zero, and U is only valid `with_squared`.
    """
    log_density = -0.5 * z * z - LOG_ROOT_TWO_PI
    density = elementary.exp(log_density)
    s = 0.5 * math.erfc(z * PER_ROOT_TWO)
    pair = 0.5 * math.erfc(z) * PER_ROOT_PI if with_squared else 0.0
    return Point(
        survival=s,
        density=density,
        score=-z,
        curvature=-1.0,
        log_density=log_density,
        log_survival=0.0,
        log_cdf=0.0,
        excess=density - z * s,
        squared=2 * density * s - z * s * s - pair,
    )


@inlined
def normal_logs(z: float) -> Point:
    """The normal for the log score: with log S and log F, and the tail integrals left at zero."""
    log_density = -0.5 * z * z - LOG_ROOT_TWO_PI
    tail = 0.5 * math.erfc(abs(z) * PER_ROOT_TWO)
    log_tail = math.log(tail)
    log_rest = math.log1p(-tail)
    return Point(
        survival=tail if z > 0 else 1 - tail,
        density=math.exp(log_density),
        score=-z,
        curvature=-1.0,
        log_density=log_density,
        log_survival=log_tail if z > 0 else log_rest,
        log_cdf=log_rest if z > 0 else log_tail,
        excess=0.0,
        squared=0.0,
    )


@inlined
def normal_log_density(z: float) -> Point:
    """The normal's log f and its derivatives alone, which need no special function."""
    return Point(
        survival=0.0,
        density=0.0,
        score=-z,
        curvature=-1.0,
        log_density=-0.5 * z * z - LOG_ROOT_TWO_PI,
        log_survival=0.0,
        log_cdf=0.0,
        excess=0.0,
        squared=0.0,
    )


@inlined
def normal_far_below(z: float) -> Point:
    """The normal where all its mass lies above z. The logs of f and F are left at zero."""
    return Point(
        survival=1.0,
        density=0.0,
        score=0.0,
        curvature=0.0,
        log_density=0.0,
        log_survival=0.0,
        log_cdf=0.0,
        excess=-z,
        squared=-z - PER_ROOT_PI,
    )


@kernel
def gev_table(shape: float) -> Array:
    """What `gev` needs that depends on the shape alone; see `aftercast.distributions.gev`.

    Returns:
        Three rows: the coefficients of t^k in the series of E, those in the series of U, and the
        shape, the mean, and the mean of the lesser of two draws.
    """
    table = np.zeros((3, _TABLE_WIDTH))
    term = 1.0  # (-1)^k / k!
    for k in range(1, _TABLE_WIDTH):
        term /= -k
        table[_EXCESS_SERIES, k] = -term / (k - shape)
        table[_SQUARED_SERIES, k] = term * (2.0**k - 2) / (k - shape)
    shape = shape if abs(shape) > _SMALLEST_SHAPE else _SMALLEST_SHAPE
    mean = math.expm1(math.lgamma(1 - shape)) / shape
    table[_CONSTANTS, 0] = shape
    table[_CONSTANTS, 1] = mean
    table[_CONSTANTS, 2] = (2 - 2.0**shape) * mean - math.expm1(shape * math.log(2.0)) / shape
    return table


@inlined
def _gamma_fraction(shape: float, t: float) -> float:
    """Gamma(-shape, t) exp(t) t^shape, by its continued fraction from the inside out."""
    # A larger t converges sooner, and its weight exp(-t) calls for less accuracy.
    depth = int(56 / t) + 1
    numerator = 0.0
    denominator = 1.0
    for k in range(depth, 0, -1):
        inner_numerator = numerator
        numerator = k * (k + shape) * denominator
        denominator = (t + 2 * k + 1 + shape) * denominator - inner_numerator
    return denominator / ((t + 1 + shape) * denominator - numerator)


@inlined
def _outside_support(survival: float, excess: float, squared: float) -> Point:
    return Point(
        survival=survival,
        density=0.0,
        score=0.0,
        curvature=0.0,
        log_density=-np.inf,
        log_survival=0.0 if survival else -np.inf,
        log_cdf=-np.inf if survival else 0.0,
        excess=excess,
        squared=squared,
    )


@inlined
def gev(z: float, table: Array, with_squared: bool) -> Point:
    """The GEV: F = exp(-t), with t = (1 + shape z)^(-1 / shape).

    Args:
        z: The point, in standard units.
        table: From `gev_table`.
        with_squared: Whether U is needed. Without, it is not valid.

    Source: Baran et al. (2021), eq. 3.5.
    """
    shape = table[_CONSTANTS, 0]
    mean = table[_CONSTANTS, 1]
    mean_of_lesser = table[_CONSTANTS, 2]
    stretch = 1 + shape * z
    if stretch <= 0:
        if shape < 0:
            return _outside_support(survival=0.0, excess=0.0, squared=0.0)
        return _outside_support(survival=1.0, excess=mean - z, squared=mean_of_lesser - z)

    log_t = -math.log1p(shape * z) / shape
    t = elementary.exp(log_t)
    cdf = elementary.exp(-t)
    survival = 1 - cdf if t > _CANCELS_BELOW else t * (1 - t * (1 / 2 - t * (1 / 6 - t / 24)))

    excess = 0.0
    squared = 0.0
    if t <= _SERIES_UP_TO:
        # The terms fall like t^k / k! for E and (2t)^k / k! for U, so U needs more of them.
        length = int((6 if with_squared else 3.5) * t) + 11
        for k in range(length, 0, -1):
            excess = (excess + table[_EXCESS_SERIES, k]) * t
            if with_squared:
                squared = (squared + table[_SQUARED_SERIES, k]) * t
        excess *= stretch
        squared *= stretch
    else:
        cdf_integral = 0.0
        if t < _NEGLIGIBLE_EXPONENT:
            cdf_integral = cdf * stretch * _gamma_fraction(shape, t)
        excess = mean - z + cdf_integral
        squared = mean_of_lesser - z + 2 * cdf_integral
        if with_squared and t < _NEGLIGIBLE_EXPONENT / 2:
            squared -= cdf * cdf * stretch * _gamma_fraction(shape, 2 * t)

    return Point(
        score=(t - 1 - shape) / stretch,
        curvature=(1 + shape) * (shape - t) / (stretch * stretch),
        log_density=(1 + shape) * log_t - t,
        survival=survival,
        density=t * cdf / stretch,
        log_survival=math.log(survival),
        log_cdf=-t,
        excess=excess,
        squared=squared,
    )

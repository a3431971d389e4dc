"""The standard normal, logistic and GEV at a point, with all that a loss needs of them.

Each gives a `Point`: S = 1 - F, the density f, (log f)', (log f)'', log f, log S, log F, and the
tail integrals E = int S and U = int S^2. The compiler drops whatever a caller leaves unused.
"""

import math

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled import elementary
from aftercast_training.compiled.jit import inlined, kernel

Point = tuple[float, float, float, float, float, float, float, float, float]
_TERMS = 36


@inlined
def logistic(z: float) -> Point:
    t = elementary.exp(-abs(z))
    near = 1 / (1 + t)
    s = t * near if z > 0 else near
    softplus = elementary.log1p(t)
    excess = softplus + (0.0 if z > 0 else -z)
    squared = s * s * (1 / 2 + s * (1 / 3 + s * (1 / 4 + s / 5))) if s < 1e-3 else excess - s
    f = t * near * near
    return s, f, 2 * s - 1, -2 * f, -z - 2 * excess, -z - excess, -excess, excess, squared


@inlined
def normal(z: float, with_squared: bool) -> Point:
    log_f = -0.5 * z * z - 0.9189385332046727
    f = elementary.exp(log_f)
    s = 0.5 * math.erfc(z * 0.7071067811865476)
    pair = 0.5 * math.erfc(z) * 0.5641895835477563 if with_squared else 0.0
    return s, f, -z, -1.0, log_f, 0.0, 0.0, f - z * s, 2 * f * s - z * s * s - pair


@inlined
def normal_logs(z: float) -> Point:
    """With log S and log F in place of the tail integrals."""
    log_f = -0.5 * z * z - 0.9189385332046727
    tail = 0.5 * math.erfc(abs(z) * 0.7071067811865476)
    small, large = math.log(tail), math.log1p(-tail)
    if z > 0:
        return tail, math.exp(log_f), -z, -1.0, log_f, small, large, 0.0, 0.0
    return 1 - tail, math.exp(log_f), -z, -1.0, log_f, large, small, 0.0, 0.0


@kernel
def gev_table(shape: float) -> Array:
    """What `gev` needs that depends on the shape alone; see `aftercast.distributions.gev`."""
    table = np.zeros((3, _TERMS))
    term = 1.0
    for k in range(1, _TERMS):
        term /= -k
        table[0, k] = -term / (k - shape)
        table[1, k] = term * (2.0**k - 2) / (k - shape)
    shape = shape if abs(shape) > 1e-8 else 1e-8
    mean = math.expm1(math.lgamma(1 - shape)) / shape
    table[2, 0], table[2, 1] = shape, mean
    table[2, 2] = (2 - 2.0**shape) * mean - math.expm1(shape * math.log(2.0)) / shape
    return table


@inlined
def _gamma_fraction(shape: float, t: float) -> float:
    """Gamma(-shape, t) exp(t) t^shape, to the accuracy that its small weight calls for."""
    above, below = 0.0, 1.0
    for k in range(int(56 / t) + 1, 0, -1):
        above, below = k * (k + shape) * below, (t + 2 * k + 1 + shape) * below - above
    return below / ((t + 1 + shape) * below - above)


@inlined
def gev(z: float, table: Array, with_squared: bool) -> Point:
    shape, mean, pair = table[2, 0], table[2, 1], table[2, 2]
    stretch = 1 + shape * z
    if stretch <= 0:
        if shape < 0:
            return 0.0, 0.0, 0.0, 0.0, -np.inf, -np.inf, 0.0, 0.0, 0.0
        return 1.0, 0.0, 0.0, 0.0, -np.inf, 0.0, -np.inf, mean - z, pair - z
    log_t = -math.log1p(shape * z) / shape
    t = elementary.exp(log_t)
    below = elementary.exp(-t)
    s = 1 - below if t > 1e-3 else t * (1 - t * (1 / 2 - t * (1 / 6 - t / 24)))
    excess, squared = 0.0, 0.0
    if t <= 4:
        for k in range(int((6 if with_squared else 3.5) * t) + 11, 0, -1):
            excess = (excess + table[0, k]) * t
            if with_squared:
                squared = (squared + table[1, k]) * t
        excess, squared = excess * stretch, squared * stretch
    else:
        once = below * stretch * _gamma_fraction(shape, t) if t < 28 else 0.0
        excess = mean - z + once
        squared = pair - z + 2 * once
        if with_squared and t < 14:
            squared -= below * below * stretch * _gamma_fraction(shape, 2 * t)
    score = (t - 1 - shape) / stretch
    curvature = (1 + shape) * (shape - t) / (stretch * stretch)
    log_f = (1 + shape) * log_t - t
    return s, t * below / stretch, score, curvature, log_f, math.log(s), -t, excess, squared

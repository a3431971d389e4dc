"""Distributional regression by a damped Newton method with bounds on the coefficients."""

import math

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled import elementary, losses
from aftercast_training.compiled.jit import inlined, kernel
from aftercast_training.compiled.losses import (
    BLOCK,
    D_M,
    D_MM,
    D_MS,
    D_MX,
    D_S,
    D_SS,
    D_SX,
    D_X,
    D_XX,
    LOCATION,
    LOG_SCALE,
    LOSS,
    SCALE,
    Y,
)

EXP, SQRT, IDENTITY = range(3)
LINKS = {"exp": EXP, "sqrt": SQRT, "identity": IDENTITY}
#: Within these the GEV has a positive skewness and a finite mean (Baran et al. 2021, 4.1).
LEAST_SHAPE, GREATEST_SHAPE = -0.278 + 1e-6, 1 / 3 - 1e-6
_MAX_STEPS = 150
#: base, cut, whether the loss is the CRPS, link, and the log-normal's least mean
Problem = tuple[int, int, bool, int, float]


@inlined
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inlined
def _dot3(first: Array, second: Array, third: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i] * third[i]
    return total


@inlined
def _add_multiple(target: Array, factor: float, values: Array) -> None:
    for i in range(len(values)):
        target[i] += factor * values[i]


@kernel
def _link(work: Array, count: int, link: int) -> None:
    """From the linear predictor in the LOG_SCALE row to the scale and its logarithm."""
    if link == EXP:
        for i in range(min(count, BLOCK)):
            work[SCALE + i] = elementary.exp(work[LOG_SCALE + i])
    else:
        for i in range(count):
            work[SCALE + i] = (
                math.sqrt(work[LOG_SCALE + i]) if link == SQRT else work[LOG_SCALE + i]
            )
            work[LOG_SCALE + i] = math.log(work[SCALE + i])


@kernel
def _chain(work: Array, count: int, link: int) -> None:
    """From derivatives by the scale to those by its linear predictor."""
    for i in range(min(count, BLOCK)):
        scale = work[SCALE + i]
        slope, bend = scale, scale
        if link == SQRT:
            slope = 0.5 / scale
            bend = -slope * slope / scale
        elif link == IDENTITY:
            slope, bend = 1.0, 0.0
        work[D_SS + i] = work[D_SS + i] * slope * slope + work[D_S + i] * bend
        work[D_S + i] *= slope
        work[D_MS + i] *= slope
        work[D_SX + i] *= slope


@kernel
def _objective(
    theta: Array,
    terms: Array,
    y: Array,
    p: int,
    problem: Problem,
    work: Array,
    gradient: Array,
    hessian: Array,
) -> float:
    """The summed loss, its gradient, and the lower triangle of its Hessian.

    `terms` is (terms, cases): `p` for the location, then the scale's. The shape ends `theta`.
    """
    base, cut, crps, link, floor = problem
    size, total = len(terms), 0.0
    gradient[:] = 0
    hessian[:] = 0
    for start in range(0, len(y), BLOCK):
        stop = min(start + BLOCK, len(y))
        count = stop - start
        for i in range(min(count, BLOCK)):
            work[Y + i], work[LOCATION + i], work[LOG_SCALE + i] = 0.0, 0.0, 0.0
        _add_multiple(work[Y:], 1.0, y[start:stop])
        for j in range(size):
            _add_multiple(work[LOCATION if j < p else LOG_SCALE :], theta[j], terms[j, start:stop])
        _link(work, count, link)
        losses.evaluate(work, count, base, cut, crps, theta[-1] if base == losses.GEV else floor)
        _chain(work, count, link)
        ones = terms[0, start:stop]
        total += _dot(ones, work[LOSS:])
        for j in range(size):
            term = terms[j, start:stop]
            gradient[j] += _dot(term, work[D_M if j < p else D_S :])
            for k in range(j + 1):
                row = D_MM if j < p else (D_MS if k < p else D_SS)
                hessian[j, k] += _dot3(term, terms[k, start:stop], work[row:])
            if base == losses.GEV:
                hessian[size, j] += _dot(term, work[D_MX if j < p else D_SX :])
        if base == losses.GEV:
            gradient[size] += _dot(ones, work[D_X:])
            hessian[size, size] += _dot(ones, work[D_XX:])
    return total if math.isfinite(total + gradient.sum() + hessian.sum()) else np.inf


@kernel
def _solve(
    matrix: Array, right: Array, free: Array, damping: float, factor: Array, out: Array
) -> bool:
    """Cholesky's method on the free rows of a lower triangle. False if not positive definite."""
    size = len(right)
    for j in range(size):
        for k in range(j + 1):
            value = matrix[j, k] if free[j] and free[k] else 0.0
            if j == k:
                value = value + (damping + 1e-10) * abs(value) + 1e-200 if free[j] else 1.0
            for m in range(k):
                value -= factor[j, m] * factor[k, m]
            if j == k and not value > 0:
                return False
            factor[j, k] = math.sqrt(value) if j == k else value / factor[k, k]
        out[j] = right[j] if free[j] else 0.0
        for m in range(j):
            out[j] -= factor[j, m] * out[m]
        out[j] /= factor[j, j]
    for j in range(size - 1, -1, -1):
        for m in range(j + 1, size):
            out[j] -= factor[m, j] * out[m]
        out[j] /= factor[j, j]
    return True


@kernel
def _start(
    terms: Array, y: Array, p: int, problem: Problem, lower: Array, free: Array, theta: Array
) -> float:
    """Least squares for the location, and a scale to match. Returns the residuals' sd."""
    base, _, _, link, _ = problem
    count = len(y)
    gram, right, factor = np.zeros((p, p)), np.zeros(p), np.zeros((p, p))
    for j in range(p):
        right[j] = _dot(terms[j], y)
        for k in range(j + 1):
            gram[j, k] = _dot(terms[j], terms[k])
    theta[:] = 0
    kept = free[:p].copy()
    for _ in range(p):  # Drop the terms that break their bound, until none does.
        _solve(gram, right, kept, 1e-9, factor, theta)
        settled = True
        for j in range(p):
            if theta[j] < lower[j]:
                kept[j], settled = False, False
        if settled:
            break
    residual = y.copy()
    for j in range(p):
        _add_multiple(residual, -theta[j], terms[j])
    sd = max(math.sqrt(_dot(residual, residual) / count), 1e-9)
    scale = sd * (0.55 if base == losses.LOGISTIC else 0.85 if base == losses.GEV else 1.0)
    if base == losses.GEV:
        theta[0] -= 0.5 * scale
    if link == EXP:
        theta[p] = math.log(scale)
    else:
        target = scale * scale if link == SQRT else scale
        share = 0.3 if free[p + 1] else 0.0
        theta[p], lower[p] = (1 - share) * target, 1e-4 * target
        theta[p + 1] = share * target * count / max(terms[p + 1].sum(), 1e-300)
    return sd


@kernel
def _minimise(
    terms: Array,
    y: Array,
    p: int,
    problem: Problem,
    lower: Array,
    varies: Array,
    theta: Array,
    work: Array,
) -> bool:
    size = len(theta)
    sd = _start(terms, y, p, problem, lower, varies, theta)
    unit = len(y) * (sd if problem[2] else 1.0)
    upper = np.full(size, np.inf)
    if problem[0] == losses.GEV:
        lower[-1], upper[-1] = LEAST_SHAPE, GREATEST_SHAPE
    gradient, next_gradient, step, trial = (
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
    )
    hessian, next_hessian, factor = (
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.zeros((size, size)),
    )
    free = varies.copy()
    loss = _objective(theta, terms, y, p, problem, work, gradient, hessian)
    if loss == np.inf:
        return False
    damping = 0.0
    for _ in range(_MAX_STEPS):
        for j in range(size):
            held = (theta[j] <= lower[j] and gradient[j] > 0) or (
                theta[j] >= upper[j] and gradient[j] < 0
            )
            free[j] = varies[j] and not held
        while not _solve(hessian, gradient, free, damping, factor, step):
            damping = max(4 * damping, 1e-3)
            if damping > 1e12:
                return False
        gain = _dot(gradient, step) * (1 + damping) / unit
        for j in range(size):
            trial[j] = min(max(theta[j] - step[j], lower[j]), upper[j])
        if gain < (1e-6 if damping == 0 else 1e-9) and problem[0] != losses.GEV:
            # Convergence is quadratic, so this last step needs no check.
            theta[:] = trial
            return True
        next_loss = _objective(trial, terms, y, p, problem, work, next_gradient, next_hessian)
        if next_loss < loss:
            theta[:] = trial
            loss, damping = next_loss, (damping / 5 if damping > 2e-3 else 0.0)
            gradient, next_gradient = next_gradient, gradient
            hessian, next_hessian = next_hessian, hessian
        elif damping > 1e6:  # No step helps: a kink or the edge of the support.
            return gain < 1e-4
        else:
            damping = max(5 * damping, 0.05)
        if gain < 1e-6 and damping < 1:
            return True
    return False


@kernel
def fit_many(
    terms: Array, y: Array, p: int, problem: Problem, lower: Array, starts: Array, rows: Array
) -> Array:
    """One regression for each run of `rows`.

    `terms` is (terms, cases): `p` for the location and the rest for the scale, each led by ones.
    A row of the result holds the coefficients, any shape, and the range of the first scale
    feature. It is NaN where the fit did not converge.
    """
    size = len(terms) + (problem[0] == losses.GEV)
    result = np.full((len(starts) - 1, size + 2), np.nan)
    work, theta, centre = np.zeros(losses.WORK_SIZE), np.zeros(size), np.zeros(size)
    bounds, varies = np.zeros(size), np.ones(size, np.bool_)
    for fit in range(len(starts) - 1):
        chosen = rows[starts[fit] : starts[fit + 1]]
        own, own_y = np.empty((len(terms), len(chosen))), np.empty(len(chosen))
        for i in range(len(chosen)):
            own_y[i] = y[chosen[i]]
        spread_low, spread_high = 0.0, 0.0
        for j in range(len(terms)):
            term, source = own[j], terms[j]
            bounds[j] = lower[j]
            if j in (0, p):
                term[:] = 1.0
                continue
            low, high, total = np.inf, -np.inf, 0.0
            for i in range(len(chosen)):
                value = source[chosen[i]]
                term[i], total = value, total + value
                low, high = (value if value < low else low), (value if value > high else high)
            varies[j] = high - low > 1e-9 * max(abs(high), abs(low))
            # Centred terms keep the steps well conditioned. A bounded intercept forbids that.
            centre[j] = total / len(chosen) if j < p or problem[3] == EXP else 0.0
            _add_multiple(term, -centre[j], own[0])
            if j == p + 1:
                spread_low, spread_high = low, high
        if _minimise(own, own_y, p, problem, bounds, varies, theta, work):
            for j in range(len(terms)):
                theta[0 if j < p else p] -= theta[j] * centre[j]
            for j in range(size):
                result[fit, j] = theta[j]
            result[fit, size], result[fit, size + 1] = spread_low, spread_high
    return result

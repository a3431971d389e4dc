"""Distributional regression by a damped Newton method with bounds on the coefficients.

Except for the range of the shape, the numbers below are our own choices. They trade the number of
steps against the risk of stopping short.
"""

import math

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled import losses
from aftercast_training.compiled.jit import inlined, kernel
from aftercast_training.compiled.linear_algebra import add_multiple, dot, solve
from aftercast_training.compiled.objective import EXP, SQRT, Problem, objective

#: Within these the GEV has a positive skewness and a finite mean (Baran et al. 2021, 4.1).
LEAST_SHAPE = -0.278 + 1e-6
GREATEST_SHAPE = 1 / 3 - 1e-6
#: The columns that `fit_many` adds to the coefficients
RANGE_COLUMNS = 2
#: A term whose range is a smaller share of its size than this is a constant with rounding error.
_LEAST_RELATIVE_RANGE = 1e-9

# The start
#: Keeps least squares solvable where members are collinear.
_START_DAMPING = 1e-9
#: Keeps the scale positive after a perfect fit.
_LEAST_SD = 1e-9
#: sqrt(3) / pi
_LOGISTIC_SCALE_PER_SD = 0.55
#: Near the values for shape zero: a scale of 0.78 sd, and a mean 0.58 scales above the location
_GEV_SCALE_PER_SD = 0.85
_GEV_MEAN_IN_SCALES = 0.5
#: Without a log link, the spread starts with this share of the scale's linear predictor.
_SPREAD_SHARE = 0.3
#: The intercept keeps at least this share, so that an ensemble without spread has a scale.
_LEAST_INTERCEPT_SHARE = 1e-4

# Damping, as a multiple of the Hessian's diagonal. With none, the step is Newton's.
#: Where the Hessian is not positive definite: the first damping, its growth, and its limit
_INDEFINITE_DAMPING = 1e-3
_INDEFINITE_GROWTH = 4
_HOPELESS_DAMPING = 1e12
#: After a step that fails: the first damping, and its growth. A success shrinks it as much.
_FAILED_STEP_DAMPING = 0.05
_DAMPING_FACTOR = 5
_NEGLIGIBLE_DAMPING = 2e-3
#: If a step this short still fails, the fit is on a kink or the edge of the support.
_STALLED_DAMPING = 1e6

# Stopping. The gain is the fall in the mean loss that the gradient promises for a step, for the
# CRPS in units of the residuals' sd.
_CONVERGED_GAIN = 1e-6
_CONVERGED_DAMPED_GAIN = 1e-9
_ACCEPTABLE_STALLED_GAIN = 1e-4
_MAX_STEPS = 150


@inlined
def _least_squares(terms: Array, y: Array, lower: Array, varies: Array, theta: Array) -> float:
    """Regress y on the terms, dropping those that break their bound. Returns the residuals' sd."""
    size = len(terms)
    gram = np.zeros((size, size))
    right = np.zeros(size)
    factor = np.zeros((size, size))
    for j in range(size):
        right[j] = dot(terms[j], y)
        for k in range(j + 1):
            gram[j, k] = dot(terms[j], terms[k])

    kept = varies[:size].copy()
    for _ in range(size):
        solve(gram, right, kept, _START_DAMPING, factor, theta)
        settled = True
        for j in range(size):
            if theta[j] < lower[j]:
                kept[j] = False
                settled = False
        if settled:
            break

    residual = y.copy()
    for j in range(size):
        add_multiple(residual, -theta[j], terms[j])
    return max(math.sqrt(dot(residual, residual) / len(y)), _LEAST_SD)


@kernel
def _start(
    terms: Array,
    y: Array,
    location_terms: int,
    problem: Problem,
    lower: Array,
    varies: Array,
    theta: Array,
) -> float:
    """Set `theta` to least squares for the location, with a scale to match.

    Without a log link, this also raises the scale's intercept in `lower` above zero. Returns the
    residuals' sd.
    """
    theta[:] = 0
    sd = _least_squares(terms[:location_terms], y, lower, varies, theta)
    scale = sd
    if problem.base == losses.LOGISTIC:
        scale = sd * _LOGISTIC_SCALE_PER_SD
    elif problem.base == losses.GEV:
        scale = sd * _GEV_SCALE_PER_SD
        theta[0] -= _GEV_MEAN_IN_SCALES * scale

    intercept = location_terms
    spread = location_terms + 1
    if problem.link == EXP:
        theta[intercept] = math.log(scale)
    else:
        target = scale * scale if problem.link == SQRT else scale
        share = _SPREAD_SHARE if varies[spread] else 0.0
        theta[intercept] = (1 - share) * target
        lower[intercept] = _LEAST_INTERCEPT_SHARE * target
        theta[spread] = share * target * len(y) / max(terms[spread].sum(), 1e-300)
    return sd


@kernel
def _minimise(
    terms: Array,
    y: Array,
    location_terms: int,
    problem: Problem,
    lower: Array,
    varies: Array,
    theta: Array,
    work: Array,
) -> bool:
    """Fit `theta` in place, and tell whether it converged."""
    size = len(theta)
    has_shape = problem.base == losses.GEV
    sd = _start(terms, y, location_terms, problem, lower, varies, theta)
    loss_unit = len(y) * (sd if problem.by_crps else 1.0)
    upper = np.full(size, np.inf)
    if has_shape:
        lower[-1] = LEAST_SHAPE
        upper[-1] = GREATEST_SHAPE

    gradient = np.zeros(size)
    hessian = np.zeros((size, size))
    trial = np.zeros(size)
    trial_gradient = np.zeros(size)
    trial_hessian = np.zeros((size, size))
    step = np.zeros(size)
    factor = np.zeros((size, size))
    free = varies.copy()

    loss = objective(theta, terms, y, location_terms, problem, work, gradient, hessian)
    if loss == np.inf:
        return False
    damping = 0.0
    for _ in range(_MAX_STEPS):
        for j in range(size):
            held_below = theta[j] <= lower[j] and gradient[j] > 0
            held_above = theta[j] >= upper[j] and gradient[j] < 0
            free[j] = varies[j] and not (held_below or held_above)
        while not solve(hessian, gradient, free, damping, factor, step):
            damping = max(_INDEFINITE_GROWTH * damping, _INDEFINITE_DAMPING)
            if damping > _HOPELESS_DAMPING:
                return False
        gain = dot(gradient, step) * (1 + damping) / loss_unit
        for j in range(size):
            trial[j] = min(max(theta[j] - step[j], lower[j]), upper[j])

        # Convergence is quadratic, so the last step needs no check, unless it can move the edge
        # of a GEV's support past an observation.
        if gain < (_CONVERGED_GAIN if damping == 0 else _CONVERGED_DAMPED_GAIN) and not has_shape:
            theta[:] = trial
            return True

        trial_loss = objective(
            trial, terms, y, location_terms, problem, work, trial_gradient, trial_hessian
        )
        if trial_loss < loss:
            theta[:] = trial
            loss = trial_loss
            gradient, trial_gradient = trial_gradient, gradient
            hessian, trial_hessian = trial_hessian, hessian
            damping = damping / _DAMPING_FACTOR if damping > _NEGLIGIBLE_DAMPING else 0.0
        elif damping > _STALLED_DAMPING:
            return gain < _ACCEPTABLE_STALLED_GAIN
        else:
            damping = max(_DAMPING_FACTOR * damping, _FAILED_STEP_DAMPING)
        if gain < _CONVERGED_GAIN and damping < 1:
            return True
    return False


@inlined
def _gather(source: Array, rows: Array, target: Array) -> tuple[float, float, float]:
    """Copy `source[rows]` to `target`, and return its least value, its greatest and its sum."""
    low = np.inf
    high = -np.inf
    total = 0.0
    for i in range(len(rows)):
        value = source[rows[i]]
        target[i] = value
        total += value
        low = value if value < low else low
        high = value if value > high else high
    return low, high, total


@kernel
def fit_many(
    terms: Array,
    y: Array,
    location_terms: int,
    problem: Problem,
    lower: Array,
    starts: Array,
    rows: Array,
) -> Array:
    """For each of many training sets, the coefficients that minimise `objective`.

    Args:
        terms: Of shape (terms, cases): the location's and then the scale's, each led by ones.
        y: The observations, of shape (cases,).
        location_terms: How many of the terms belong to the location.
        problem: The family, loss and link.
        lower: Each coefficient's lower bound, of shape (terms,).
        starts: Of shape (fits + 1,). Fit k trains on `rows[starts[k] : starts[k + 1]]`.
        rows: The cases of all training sets, joined.

    Returns:
        A row for each fit: the coefficients, any shape, and the least and greatest value of the
        first scale feature. It is NaN where the fit did not converge.
    """
    term_count = len(terms)
    size = term_count + (problem.base == losses.GEV)
    scale_intercept = location_terms
    fit_count = len(starts) - 1
    result = np.full((fit_count, size + RANGE_COLUMNS), np.nan)
    work = np.zeros(losses.WORK_SIZE)
    theta = np.zeros(size)
    centre = np.zeros(size)
    own_lower = np.zeros(size)
    varies = np.ones(size, np.bool_)

    for fit in range(fit_count):
        chosen = rows[starts[fit] : starts[fit + 1]]
        own_terms = np.empty((term_count, len(chosen)))
        own_y = np.empty(len(chosen))
        for i in range(len(chosen)):
            own_y[i] = y[chosen[i]]
        spread_range = (0.0, 0.0)
        for j in range(term_count):
            term = own_terms[j]
            own_lower[j] = lower[j]
            if j in (0, scale_intercept):
                term[:] = 1.0
                continue
            low, high, total = _gather(terms[j], chosen, term)
            varies[j] = high - low > _LEAST_RELATIVE_RANGE * max(abs(high), abs(low))
            # Centred terms keep the steps well conditioned. A bounded intercept forbids that.
            may_centre = j < location_terms or problem.link == EXP
            centre[j] = total / len(chosen) if may_centre else 0.0
            add_multiple(term, -centre[j], own_terms[0])
            if j == scale_intercept + 1:
                spread_range = (low, high)

        if _minimise(own_terms, own_y, location_terms, problem, own_lower, varies, theta, work):
            for j in range(term_count):
                intercept = 0 if j < location_terms else scale_intercept
                theta[intercept] -= theta[j] * centre[j]
            for j in range(size):
                result[fit, j] = theta[j]
            result[fit, size], result[fit, size + 1] = spread_range
    return result

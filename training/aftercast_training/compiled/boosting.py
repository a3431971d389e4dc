"""Non-cyclic component-wise boosting of location and log scale (Messner, Mayr and Zeileis 2017).

A "part" is one of the two linear predictors, and indexes the first axis of most arrays here.
"""

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled import elementary, losses
from aftercast_training.compiled.jit import inlined, kernel
from aftercast_training.compiled.linear_algebra import add_multiple, copy_into
from aftercast_training.compiled.losses import BLOCK, D_M, D_S, LOCATION, LOG_SCALE, LOSS, SCALE, Y
from aftercast_training.compiled.objective import Problem

LOCATION_PART, SCALE_PART = range(2)
#: A sharp forecast makes the gradient steep, and the usual step would overshoot. It is then cut
#: by this factor, up to this many times, which leaves 6e-8 of it.
_SHORTENING = 4
_MOST_SHORTENINGS = 12


@kernel
def _loss_after_step(
    y: Array,
    linear: Array,
    part: int,
    step: float,
    term: Array,
    problem: Problem,
    work: Array,
    slopes: Array,
) -> float:
    """The summed loss if `step` times `term` were added to one part of `linear`.

    `slopes` (parts, cases) receives each case's derivatives by location and log scale.
    """
    total = 0.0
    for start in range(0, len(y), BLOCK):
        stop = min(start + BLOCK, len(y))
        count = min(stop - start, BLOCK)
        copy_into(work[Y:], y[start:stop])
        copy_into(work[LOCATION:], linear[LOCATION_PART, start:stop])
        copy_into(work[LOG_SCALE:], linear[SCALE_PART, start:stop])
        moved_row = LOG_SCALE if part == SCALE_PART else LOCATION
        add_multiple(work[moved_row:], step, term[start:stop])
        for i in range(count):
            work[SCALE + i] = elementary.exp(work[LOG_SCALE + i])
        losses.evaluate(work, count, problem.base, problem.cut, problem.by_crps, 0.0)
        for i in range(count):
            total += work[LOSS + i]
            work[D_S + i] *= work[SCALE + i]
        copy_into(slopes[LOCATION_PART, start:], work[D_M : D_M + count])
        copy_into(slopes[SCALE_PART, start:], work[D_S : D_S + count])
    return total if np.isfinite(total) else np.inf


@inlined
def _products(term: Array, by_location: Array, by_scale: Array) -> tuple[np.float32, np.float32]:
    """The term's summed products with the slopes of both parts, in one pass over the cases."""
    location_sum = np.float32(0)
    scale_sum = np.float32(0)
    for i in range(len(term)):
        location_sum += term[i] * by_location[i]
        scale_sum += term[i] * by_scale[i]
    return location_sum, scale_sum


@kernel
def boost(
    terms: Array,
    y: Array,
    offset: Array,
    start: Array,
    problem: Problem,
    steps: int,
    rate: float,
    penalty: float,
) -> Array:
    """Boost location = offset + theta[0] . terms and log scale = theta[1] . terms.

    Each step proposes, for both parts, to move the one coefficient that best fits the gradient,
    and takes the proposal with the lower loss.

    Args:
        terms: Of shape (terms, cases), standardised, in single precision and led by ones.
        y: The observations, of shape (cases,).
        offset: A fixed part of the location, in the same unit and shape.
        start: The intercepts to start from, of shape (2,).
        problem: The family and loss. The link is always exp.
        steps: The most steps.
        rate: The share of the least-squares step that is taken.
        penalty: What a coefficient other than the intercepts costs, in units of the summed loss.

    Returns:
        theta, of shape (2, terms), at the step where loss and penalties together are least.

    Source: Schulz and Lerch, section 3.2.1.
    """
    term_count, count = terms.shape
    theta = np.zeros((2, term_count))
    linear = np.empty((2, count))
    for part in range(2):
        theta[part, 0] = start[part]
        for i in range(count):
            linear[part, i] = start[part] + (offset[i] if part == LOCATION_PART else 0.0)

    # Each part's proposal: its term and step, and the loss and slopes that it leads to
    term_of = np.zeros(2, np.int64)
    step = np.zeros(2)
    loss_after = np.zeros(2)
    slopes_after = np.zeros((2, 2, count), np.float32)

    work = np.zeros(losses.WORK_SIZE)
    taken = LOCATION_PART
    loss = _loss_after_step(y, linear, taken, 0.0, terms[0], problem, work, slopes_after[taken])
    best_theta = theta.copy()
    best_criterion = loss
    terms_in_use = 0
    for _ in range(steps):
        by_location = slopes_after[taken, LOCATION_PART]
        by_scale = slopes_after[taken, SCALE_PART]
        step[:] = 0
        for candidate in range(term_count):
            location_sum, scale_sum = _products(terms[candidate], by_location, by_scale)
            # With unit variance, a term's mean product with the slopes is its least-squares fit.
            for part, total in ((LOCATION_PART, location_sum), (SCALE_PART, scale_sum)):
                if abs(total) * rate / count > abs(step[part]):
                    term_of[part] = candidate
                    step[part] = -total * rate / count

        for part in range(2):
            term = terms[term_of[part]]
            for attempt in range(1 + _MOST_SHORTENINGS):
                if attempt > 0:
                    step[part] /= _SHORTENING
                loss_after[part] = _loss_after_step(
                    y, linear, part, step[part], term, problem, work, slopes_after[part]
                )
                if loss_after[part] <= loss:
                    break
        taken = LOCATION_PART if loss_after[LOCATION_PART] <= loss_after[SCALE_PART] else SCALE_PART
        if not loss_after[taken] < loss:
            break

        loss = loss_after[taken]
        j = term_of[taken]
        if j > 0 and theta[taken, j] == 0:
            terms_in_use += 1
        theta[taken, j] += step[taken]
        add_multiple(linear[taken], step[taken], terms[j])

        criterion = loss + penalty * terms_in_use
        if criterion < best_criterion:
            best_criterion = criterion
            for part in range(2):
                copy_into(best_theta[part], theta[part])
    return best_theta

"""The loss of a distributional regression as a function of its coefficients."""

import math
from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled import elementary, losses
from aftercast_training.compiled.jit import kernel
from aftercast_training.compiled.linear_algebra import add_multiple, dot, weighted_dot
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

#: The function that turns the scale's linear predictor into the scale
EXP, SQRT, IDENTITY = range(3)
LINKS = {"exp": EXP, "sqrt": SQRT, "identity": IDENTITY}


class Problem(NamedTuple):
    """What is fitted, and by which loss."""

    #: The family, from `losses.family_codes`
    base: int
    cut: int
    #: Whether the loss is the CRPS, or else the log score
    by_crps: bool
    #: One of `LINKS`
    link: int
    #: The floor of a log-normal's mean, in the unit of the observations
    least_mean: float
    #: The twCRPS above this value takes this share of the loss
    threshold: float = 0.0
    tail_weight: float = 0.0


@kernel
def _apply_link(work: Array, count: int, link: int) -> None:
    """From the linear predictor in the LOG_SCALE row to the scale and its logarithm."""
    if link == EXP:
        for i in range(min(count, BLOCK)):
            work[SCALE + i] = elementary.exp(work[LOG_SCALE + i])
    else:
        for i in range(count):
            linear = work[LOG_SCALE + i]
            work[SCALE + i] = math.sqrt(linear) if link == SQRT else linear
            work[LOG_SCALE + i] = math.log(work[SCALE + i])


@kernel
def _chain_through_link(work: Array, count: int, link: int) -> None:
    """From derivatives by the scale to those by its linear predictor."""
    for i in range(min(count, BLOCK)):
        scale = work[SCALE + i]
        # The link's first and second derivatives, which for exp are the scale itself
        slope = scale
        bend = scale
        if link == SQRT:
            slope = 0.5 / scale
            bend = -slope * slope / scale
        elif link == IDENTITY:
            slope = 1.0
            bend = 0.0
        work[D_SS + i] = work[D_SS + i] * slope * slope + work[D_S + i] * bend
        work[D_S + i] *= slope
        work[D_MS + i] *= slope
        work[D_SX + i] *= slope


@kernel
def objective(
    theta: Array,
    terms: Array,
    y: Array,
    location_terms: int,
    problem: Problem,
    work: Array,
    gradient: Array,
    hessian: Array,
) -> float:
    """The loss summed over the cases, or infinity if it or a derivative is not finite.

    The location is the sum of theta[j] terms[j] over the first `location_terms` terms. The scale
    is the link of the same sum over the others.

    Args:
        theta: One coefficient for each term, and then a GEV's shape.
        terms: Of shape (terms, cases). The first is all ones.
        y: The observations, of shape (cases,).
        location_terms: How many of the terms belong to the location.
        problem: The family, loss and link.
        work: Scratch of shape (losses.WORK_SIZE,).
        gradient: Receives the derivatives by `theta`.
        hessian: Receives the second derivatives, in its lower triangle.
    """
    term_count = len(terms)
    has_shape = problem.base == losses.GEV
    total = 0.0
    gradient[:] = 0
    hessian[:] = 0
    for start in range(0, len(y), BLOCK):
        stop = min(start + BLOCK, len(y))
        count = stop - start
        for i in range(min(count, BLOCK)):
            work[Y + i] = 0.0
            work[LOCATION + i] = 0.0
            work[LOG_SCALE + i] = 0.0
        add_multiple(work[Y:], 1.0, y[start:stop])
        for j in range(term_count):
            predictor_row = LOCATION if j < location_terms else LOG_SCALE
            add_multiple(work[predictor_row:], theta[j], terms[j, start:stop])

        _apply_link(work, count, problem.link)
        extra = theta[-1] if has_shape else problem.least_mean
        losses.evaluate(work, count, problem.base, problem.cut, problem.by_crps, extra)
        if problem.tail_weight > 0:
            losses.weigh_tail(
                work, count, problem.base, problem.cut, problem.threshold, problem.tail_weight
            )
        _chain_through_link(work, count, problem.link)

        ones = terms[0, start:stop]
        total += dot(ones, work[LOSS:])
        for j in range(term_count):
            term = terms[j, start:stop]
            of_location = j < location_terms
            gradient[j] += dot(term, work[D_M if of_location else D_S :])
            for k in range(j + 1):
                row = D_MM if of_location else (D_MS if k < location_terms else D_SS)
                hessian[j, k] += weighted_dot(term, terms[k, start:stop], work[row:])
            if has_shape:
                hessian[term_count, j] += dot(term, work[D_MX if of_location else D_SX :])
        if has_shape:
            gradient[term_count] += dot(ones, work[D_X:])
            hessian[term_count, term_count] += dot(ones, work[D_XX:])
    return total if math.isfinite(total + gradient.sum() + hessian.sum()) else np.inf

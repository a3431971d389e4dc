"""Non-cyclic component-wise boosting of location and log scale (Messner, Mayr and Zeileis 2017)."""

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled import elementary, losses
from aftercast_training.compiled.jit import inlined, kernel
from aftercast_training.compiled.losses import BLOCK, D_M, D_S, LOCATION, LOG_SCALE, LOSS, SCALE, Y


@inlined
def _copy(target: Array, values: Array) -> None:
    for i in range(len(values)):
        target[i] = values[i]


@kernel
def _trial(
    y: Array,
    linear: Array,
    part: int,
    step: float,
    term: Array,
    problem: tuple[int, int, bool],
    work: Array,
    slopes: Array,
) -> float:
    """The loss after a step of one part, with `slopes` (2, cases) by location and log scale."""
    total = 0.0
    for start in range(0, len(y), BLOCK):
        stop = min(start + BLOCK, len(y))
        count = min(stop - start, BLOCK)
        _copy(work[Y:], y[start:stop])
        _copy(work[LOCATION:], linear[0, start:stop])
        _copy(work[LOG_SCALE:], linear[1, start:stop])
        moved, values = work[LOG_SCALE if part else LOCATION :], term[start:stop]
        for i in range(count):
            moved[i] += step * values[i]
        for i in range(count):
            work[SCALE + i] = elementary.exp(work[LOG_SCALE + i])
        losses.evaluate(work, count, problem[0], problem[1], problem[2], 0.0)
        for i in range(count):
            total += work[LOSS + i]
            work[D_S + i] *= work[SCALE + i]
        _copy(slopes[0, start:], work[D_M : D_M + count])
        _copy(slopes[1, start:], work[D_S : D_S + count])
    return total if np.isfinite(total) else np.inf


@kernel
def boost(
    terms: Array,
    y: Array,
    offset: Array,
    start: Array,
    problem: tuple[int, int, bool],
    steps: int,
    rate: float,
    penalty: float,
) -> Array:
    """The coefficients (2, terms) at the step where loss + penalty x coefficients is least.

    `terms` is (terms, cases), standardised, in single precision and led by ones. Each step moves
    the one coefficient, of location or of scale, that best fits the gradient and lowers the loss.
    """
    size, count = terms.shape
    theta, best = np.zeros((2, size)), np.zeros((2, size))
    linear, work = np.empty((2, count)), np.zeros(losses.WORK_SIZE)
    slopes = np.zeros((2, 2, count), np.float32)
    for part in range(2):
        theta[part, 0] = best[part, 0] = start[part]
        for i in range(count):
            linear[part, i] = start[part] + (0.0 if part else offset[i])
    loss = _trial(y, linear, 0, 0.0, terms[0], problem, work, slopes[0])
    least, winner, chosen = loss, 0, 0
    term, step, after = np.zeros(2, np.int64), np.zeros(2), np.zeros(2)
    for _ in range(steps):
        step[:] = 0
        by_location, by_scale = slopes[winner, 0], slopes[winner, 1]
        for j in range(size):
            first, second, values = np.float32(0), np.float32(0), terms[j]
            for i in range(count):
                first += values[i] * by_location[i]
                second += values[i] * by_scale[i]
            for part, total in ((0, first), (1, second)):
                if abs(total) * rate / count > abs(step[part]):
                    term[part], step[part] = j, -total * rate / count
        for part in range(2):
            after[part] = _trial(
                y, linear, part, step[part], terms[term[part]], problem, work, slopes[part]
            )
            # A sharp forecast makes the gradient steep, and the usual step would overshoot.
            for _ in range(12):
                if after[part] <= loss:
                    break
                step[part] /= 4
                after[part] = _trial(
                    y, linear, part, step[part], terms[term[part]], problem, work, slopes[part]
                )
        winner = 0 if after[0] <= after[1] else 1
        if not after[winner] < loss:
            break
        loss, j = after[winner], term[winner]
        chosen += j > 0 and theta[winner, j] == 0
        theta[winner, j] += step[winner]
        moved, values, length = linear[winner], terms[j], step[winner]
        for i in range(count):
            moved[i] += length * values[i]
        if loss + penalty * chosen < least:
            least = loss + penalty * chosen
            _copy(best[0], theta[0])
            _copy(best[1], theta[1])
    return best

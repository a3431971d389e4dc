"""Minimum-CRPS coefficients of member-by-member calibration, by BFGS on the exact loss."""

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled.jit import kernel

_MAX_STEPS = 300


@kernel
def _loss(
    theta: Array, terms: Array, y: Array, group: Array, work: Array, gradient: Array
) -> float:
    """The mean CRPS and its gradient. `terms` is (3, members, cases); `work` is scratch like it."""
    size, count, half = len(group), len(y), len(theta) // 2
    x, slope = work[0], work[1]
    for i in range(size):
        a, b, c, d = theta[0], theta[1 + group[i]], theta[half], theta[half + 1 + group[i]]
        mean, departure, relative = terms[0, i], terms[1, i], terms[2, i]
        own, weight = x[i], slope[i]
        for n in range(count):
            own[n] = a + b * mean[n] + c * departure[n] + d * relative[n] - y[n]
            weight[n] = size if own[n] > 0 else -size
    # Comparing all pairs vectorises over the cases, which sorting each ensemble would not.
    for i in range(size):
        for j in range(i):
            own, other, weight, other_weight = x[i], x[j], slope[i], slope[j]
            for n in range(count):
                sign = np.float32(1) if own[n] > other[n] else np.float32(-1)
                weight[n] -= sign
                other_weight[n] += sign
    # The loss is linear in the errors between its kinks, so the slopes give its value too.
    total, scale = 0.0, 1 / (size * size * count)
    gradient[:] = 0
    for i in range(size):
        mean, departure, relative = terms[0, i], terms[1, i], terms[2, i]
        own, weight = x[i], slope[i]
        by_a, by_b, by_c, by_d = 0.0, 0.0, 0.0, 0.0
        for n in range(count):
            total += weight[n] * own[n]
            by_a, by_b = by_a + weight[n], by_b + weight[n] * mean[n]
            by_c, by_d = by_c + weight[n] * departure[n], by_d + weight[n] * relative[n]
        gradient[0] += by_a * scale
        gradient[1 + group[i]] += by_b * scale
        gradient[half] += by_c * scale
        gradient[half + 1 + group[i]] += by_d * scale
    return total * scale


@kernel
def minimise(
    theta: Array, inverse: Array, terms: Array, y: Array, group: Array, tolerance: float
) -> float:
    """Improve `theta` and a guess at the inverse Hessian, in place, to a relative tolerance.

    Returns the loss, or infinity without convergence.
    """
    size, work = len(theta), np.empty((2, len(group), len(y)), np.float32)
    gradient, next_gradient, trial = np.zeros(size), np.zeros(size), np.zeros(size)
    direction, turned = np.zeros(size), np.zeros(size)
    loss, idle = _loss(theta, terms, y, group, work, gradient), 0
    for _ in range(_MAX_STEPS):
        descent = 0.0
        for j in range(size):
            direction[j] = 0.0
            for k in range(size):
                direction[j] -= inverse[j, k] * gradient[k]
            descent += direction[j] * gradient[j]
        # A weak Wolfe search, by doubling and bisection, which copes with kinks.
        low, high, length, next_loss, rise = 0.0, np.inf, 1.0, loss, 0.0
        for _ in range(25):
            for j in range(size):
                trial[j] = theta[j] + length * direction[j]
            next_loss, rise = _loss(trial, terms, y, group, work, next_gradient), -descent
            for j in range(size):
                rise += direction[j] * next_gradient[j]
            if not next_loss <= loss + 1e-4 * length * descent:
                high = length
            elif rise < -0.1 * descent:
                low = length
            else:
                break
            length = 2 * length if high == np.inf else (low + high) / 2
        else:
            return loss if np.isfinite(loss) else np.inf
        idle = idle + 1 if loss - next_loss < tolerance * loss else 0
        curvature = 0.0
        for j in range(size):
            turned[j] = 0.0
            for k in range(size):
                turned[j] += inverse[j, k] * (next_gradient[k] - gradient[k])
            curvature += turned[j] * (next_gradient[j] - gradient[j])
        for j in range(size):
            for k in range(size):
                across = direction[j] * turned[k] + turned[j] * direction[k]
                inverse[j, k] += (
                    direction[j] * direction[k] * (length + curvature / rise) - across
                ) / rise
        for j in range(size):
            theta[j], gradient[j] = trial[j], next_gradient[j]
        loss = next_loss
        if idle == 3:
            return loss
    return np.inf

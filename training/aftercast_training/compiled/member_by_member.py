"""Minimum-CRPS coefficients of member-by-member calibration, by BFGS on the exact loss."""

import numpy as np

from aftercast.arrays import Array
from aftercast_training.compiled.jit import inlined, kernel

_MAX_STEPS = 300
#: The loss has kinks, where one step may gain little. This many such steps in a row end the fit.
_IDLE_STEPS = 3
#: The weak Wolfe conditions, at their customary 1e-4 and 0.9: a step must gain this share of what
#: the slope promised, and flatten the slope by this share.
_SUFFICIENT_GAIN = 1e-4
_SUFFICIENT_FLATTENING = 0.1
#: After this many halvings a step is 3e-8 of the first, too short for single precision to judge.
_MOST_TRIALS = 25


@kernel
def _loss(
    theta: Array, terms: Array, y: Array, group: Array, work: Array, gradient: Array
) -> float:
    """The mean CRPS, with its derivatives in `gradient`. `work` (2, members, cases) is scratch.

    For M members with errors e, a case has M^2 CRPS = M sum |e_i| - sum over i < j of |e_i - e_j|.
    """
    members = len(group)
    count = len(y)
    c_index = len(theta) // 2
    errors = work[0]
    slopes = work[1]  # The derivatives of M^2 CRPS by each error

    for i in range(members):
        a = theta[0]
        b = theta[1 + group[i]]
        c = theta[c_index]
        d = theta[c_index + 1 + group[i]]
        mean, departure, relative = terms[0, i], terms[1, i], terms[2, i]
        error = errors[i]
        slope = slopes[i]
        for n in range(count):
            error[n] = a + b * mean[n] + c * departure[n] + d * relative[n] - y[n]
            slope[n] = members if error[n] > 0 else -members

    # Comparing all pairs vectorises over the cases, which sorting each ensemble would not.
    for i in range(members):
        for j in range(i):
            error, other_error = errors[i], errors[j]
            slope, other_slope = slopes[i], slopes[j]
            for n in range(count):
                sign = np.float32(1) if error[n] > other_error[n] else np.float32(-1)
                slope[n] -= sign
                other_slope[n] += sign

    # The loss is linear in the errors between its kinks, so the slopes give its value too.
    total = 0.0
    to_mean = 1 / (members * members * count)
    gradient[:] = 0
    for i in range(members):
        mean, departure, relative = terms[0, i], terms[1, i], terms[2, i]
        error = errors[i]
        slope = slopes[i]
        by_a = by_b = by_c = by_d = 0.0
        for n in range(count):
            total += slope[n] * error[n]
            by_a += slope[n]
            by_b += slope[n] * mean[n]
            by_c += slope[n] * departure[n]
            by_d += slope[n] * relative[n]
        gradient[0] += by_a * to_mean
        gradient[1 + group[i]] += by_b * to_mean
        gradient[c_index] += by_c * to_mean
        gradient[c_index + 1 + group[i]] += by_d * to_mean
    return total * to_mean


@inlined
def _set_direction(inverse: Array, gradient: Array, direction: Array) -> float:
    """Set the quasi-Newton direction, and return the slope of the loss along it."""
    slope = 0.0
    for j in range(len(gradient)):
        direction[j] = 0.0
        for k in range(len(gradient)):
            direction[j] -= inverse[j, k] * gradient[k]
        slope += direction[j] * gradient[j]
    return slope


@inlined
def _update_inverse(
    inverse: Array,
    direction: Array,
    length: float,
    slope_rise: float,
    gradient: Array,
    next_gradient: Array,
    turned: Array,
) -> None:
    """The BFGS update after a step of `length` times `direction`. `turned` is scratch."""
    size = len(gradient)
    curvature = 0.0
    for j in range(size):
        turned[j] = 0.0
        for k in range(size):
            turned[j] += inverse[j, k] * (next_gradient[k] - gradient[k])
        curvature += turned[j] * (next_gradient[j] - gradient[j])
    for j in range(size):
        for k in range(size):
            across = direction[j] * turned[k] + turned[j] * direction[k]
            along = direction[j] * direction[k] * (length + curvature / slope_rise)
            inverse[j, k] += (along - across) / slope_rise


@kernel
def minimise(
    theta: Array, inverse: Array, terms: Array, y: Array, group: Array, tolerance: float
) -> float:
    """Lower the mean CRPS of the members a + b_k mean + c departure + d_k relative departure.

    Args:
        theta: The start (a, b_1 ... b_K, c, d_1 ... d_K) for K groups. Improved in place.
        inverse: A guess at the inverse Hessian by `theta`. Improved in place.
        terms: Of shape (3, members, cases): the mean of each member's group, the member's
            departure from it, and that departure over the group's mean difference.
        y: The observations, of shape (cases,).
        group: Each member's group k, from 0, of shape (members,).
        tolerance: A step that gains less than this share of the loss counts as idle.

    Returns:
        The mean CRPS, in the unit of `y`, or infinity without convergence.

    Source: Schulz and Lerch, section 3.1.2.
    """
    size = len(theta)
    work = np.empty((2, len(group), len(y)), np.float32)
    gradient = np.zeros(size)
    direction = np.zeros(size)
    trial = np.zeros(size)
    trial_gradient = np.zeros(size)
    scratch = np.zeros(size)

    loss = _loss(theta, terms, y, group, work, gradient)
    idle_steps = 0
    for _ in range(_MAX_STEPS):
        slope = _set_direction(inverse, gradient, direction)

        # A weak Wolfe search, by doubling and bisection, which copes with kinks.
        too_short = 0.0
        too_long = np.inf
        length = 1.0
        trial_loss = loss
        slope_rise = 0.0
        for _ in range(_MOST_TRIALS):
            for j in range(size):
                trial[j] = theta[j] + length * direction[j]
            trial_loss = _loss(trial, terms, y, group, work, trial_gradient)
            slope_rise = -slope
            for j in range(size):
                slope_rise += direction[j] * trial_gradient[j]
            if not trial_loss <= loss + _SUFFICIENT_GAIN * length * slope:
                too_long = length
            elif slope_rise < -_SUFFICIENT_FLATTENING * slope:
                too_short = length
            else:
                break
            length = 2 * length if too_long == np.inf else (too_short + too_long) / 2
        else:  # No step helps, so this kink is the minimum.
            return loss if np.isfinite(loss) else np.inf

        idle_steps = idle_steps + 1 if loss - trial_loss < tolerance * loss else 0
        _update_inverse(inverse, direction, length, slope_rise, gradient, trial_gradient, scratch)
        for j in range(size):
            theta[j] = trial[j]
            gradient[j] = trial_gradient[j]
        loss = trial_loss
        if idle_steps == _IDLE_STEPS:
            return loss
    return np.inf

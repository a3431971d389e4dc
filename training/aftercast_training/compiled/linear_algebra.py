"""Small vector operations as loops, which vectorise inside a kernel and allocate nothing."""

import math

from aftercast.arrays import Array
from aftercast_training.compiled.jit import inlined, kernel

#: Added to the diagonal, in proportion and outright, so that collinear or all-zero terms solve.
_RELATIVE_RIDGE = 1e-10
_ABSOLUTE_RIDGE = 1e-200


@inlined
def dot(first: Array, second: Array) -> float:
    """The sum of products, over the length of `first`."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inlined
def weighted_dot(first: Array, second: Array, weight: Array) -> float:
    """The weighted sum of products, over the length of `first`."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i] * weight[i]
    return total


@inlined
def add_multiple(target: Array, factor: float, values: Array) -> None:
    """Add `factor` times `values` to the start of `target`."""
    for i in range(len(values)):
        target[i] += factor * values[i]


@inlined
def copy_into(target: Array, values: Array) -> None:
    """Overwrite the start of `target` with `values`."""
    for i in range(len(values)):
        target[i] = values[i]


@kernel
def solve(
    matrix: Array, right: Array, free: Array, damping: float, factor: Array, out: Array
) -> bool:
    """Solve (A + damping |diag A|) x = b by Cholesky's method, with some of x held at zero.

    Args:
        matrix: A, of shape (n, n). Only its lower triangle is read.
        right: b, of shape (n,).
        free: Of shape (n,), false where x is held at zero.
        damping: At least zero.
        factor: Scratch of shape (n, n), for the lower triangular L of A = L L'.
        out: Receives x in its first n places.

    Returns:
        Whether the damped matrix is positive definite. If not, `out` is not valid.
    """
    size = len(right)
    for j in range(size):
        for k in range(j + 1):
            value = matrix[j, k] if free[j] and free[k] else 0.0
            if j == k:
                if free[j]:
                    value = value + (damping + _RELATIVE_RIDGE) * abs(value) + _ABSOLUTE_RIDGE
                else:
                    value = 1.0
            for m in range(k):
                value -= factor[j, m] * factor[k, m]
            if j == k and not value > 0:
                return False
            factor[j, k] = math.sqrt(value) if j == k else value / factor[k, k]
        # Row j of L is complete, which is all that forward substitution needs.
        out[j] = right[j] if free[j] else 0.0
        for m in range(j):
            out[j] -= factor[j, m] * out[m]
        out[j] /= factor[j, j]
    for j in range(size - 1, -1, -1):
        for m in range(j + 1, size):
            out[j] -= factor[m, j] * out[m]
        out[j] /= factor[j, j]
    return True

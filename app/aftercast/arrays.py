"""The array type, and the few grouping operations that replace loops over cases."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Rows: TypeAlias = ArrayLike | slice

#: NumPy sorts integers of up to 16 bits by radix.
_RADIX_SORT_LIMIT = 2**16
#: Half the range of positive int64, as headroom for the sums that build a joint key
_JOINT_KEY_LIMIT = 2**62


def as_index(rows: Rows) -> Array | slice:
    """Positions or a mask from any number, list or series."""
    if isinstance(rows, slice):
        return rows
    index = np.atleast_1d(np.asarray(rows))
    if len(index) == 0 and index.dtype != bool:
        return index.astype(np.intp)  # An empty list becomes floats, which cannot index.
    return index


def _is_narrow(keys: Array) -> bool:
    """Whether the keys are integers whose range is smaller than their number."""
    if keys.dtype.kind != "i" or len(keys) == 0:
        return False
    return int(keys.max()) - int(keys.min()) < len(keys)


def stable_order(keys: Array) -> Array:
    """A stable argsort, in linear time where the keys are a few distinct integers."""
    if _is_narrow(keys):
        offsets = keys - keys.min()
        ranks = np.cumsum(np.bincount(offsets) > 0)
        if ranks[-1] < _RADIX_SORT_LIMIT:
            keys = ranks.astype(np.uint16)[offsets]
    return np.argsort(keys, kind="stable")


def groups(keys: Array) -> Iterator[tuple[Any, Array]]:
    """Each distinct key, ascending, with the rows that hold it.

    >>> [(key, rows.tolist()) for key, rows in groups(np.array([7, 3, 7]))]
    [(3, [1]), (7, [0, 2])]
    """
    if len(keys) == 0:
        return
    order = stable_order(keys)
    ordered = keys[order]
    for rows in np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1):
        yield keys[rows[:1]].tolist()[0], rows


def ranges(starts: Array, lengths: Array) -> Array:
    """`arange(start, start + length)` for each pair, joined.

    >>> ranges(np.array([10, 20]), np.array([2, 3])).tolist()
    [10, 11, 20, 21, 22]
    """
    lengths = lengths.astype(np.int64)
    starts_in_result = np.cumsum(lengths) - lengths
    offsets = np.repeat(starts - starts_in_result, lengths)
    return np.asarray(offsets + np.arange(len(offsets)))


def pointers(lengths: Array) -> Array:
    """Where each of several joined pieces starts, with the total as the last entry.

    >>> pointers(np.array([2, 3])).tolist()
    [0, 2, 5]
    """
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def lookup(table: Array, keys: Array) -> Array:
    """The position of each key in `table`, which need not be sorted, or -1.

    >>> lookup(np.array([30, 10]), np.array([10, 20, 30])).tolist()
    [1, -1, 0]
    """
    if len(table) == 0:
        return np.full(len(keys), -1)
    order = np.argsort(table, kind="stable")
    found = order[np.minimum(np.searchsorted(table[order], keys), len(table) - 1)]
    return np.where(table[found] == keys, found, -1)


def joint_key(*columns: Array) -> Array:
    """One integer per row that sorts, and is equal, as the integer columns do together.

    Each column is a digit, whose base is its range. So keys of different calls cannot be compared.

    >>> joint_key(np.array([5, 5, 6]), np.array([1, 0, 0])).tolist()
    [1, 0, 2]
    """
    key = np.zeros(len(columns[0]), np.int64)
    if len(key) == 0:
        return key
    for column in columns:
        low = int(column.min())
        span = int(column.max()) - low + 1
        if (int(key.max()) + 1) * span >= _JOINT_KEY_LIMIT:
            # Ranks keep the order, and are small enough not to overflow.
            key = np.unique(key, return_inverse=True)[1]
            column = np.unique(column, return_inverse=True)[1]
            low = 0
            span = int(column.max()) + 1
        key *= span
        key += column
        key -= low
    return key


def last_of_each(keys: Array) -> Array:
    """The last row of each distinct key, ordered by key.

    >>> last_of_each(np.array([7, 3, 7])).tolist()
    [1, 2]
    """
    return len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]


def chunks(count: int, size: int) -> Iterator[slice]:
    """Slices that cover `count` rows, to bound the memory of wide intermediate arrays."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def padded(matrix: Array, width: int) -> Array:
    """The matrix with columns of NaN added up to `width`."""
    if matrix.shape[1] >= width:
        return matrix
    return np.pad(matrix, ((0, 0), (0, width - matrix.shape[1])), constant_values=np.nan)


def extremes(values: Array) -> tuple[float, float]:
    """The lowest and the highest value that is not NaN."""
    flat = values.ravel(order="K")
    lowest = np.fmin.reduce(flat, initial=np.inf)
    highest = np.fmax.reduce(flat, initial=-np.inf)
    return float(lowest), float(highest)

"""The array type, and the few grouping operations that replace loops over cases."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Rows: TypeAlias = ArrayLike | slice


def as_index(rows: Rows) -> Array | slice:
    """Positions or a mask from any number, list or series."""
    if isinstance(rows, slice):
        return rows
    index = np.atleast_1d(np.asarray(rows))
    return index if len(index) or index.dtype == bool else index.astype(np.intp)


def stable_order(keys: Array) -> Array:
    """A stable argsort, in linear time where the keys are a few distinct integers."""
    if keys.dtype.kind == "i" and len(keys) and int(keys.max()) - int(keys.min()) < len(keys):
        offsets = keys - keys.min()
        ranks = np.cumsum(np.bincount(offsets) > 0)
        if ranks[-1] < 2**16:  # NumPy sorts such integers by radix.
            keys = ranks.astype(np.uint16)[offsets]
    return np.argsort(keys, kind="stable")


def groups(keys: Array) -> Iterator[tuple[Any, Array]]:
    """Each distinct key, ascending, with the rows that hold it."""
    if len(keys) == 0:
        return
    order = stable_order(keys)
    ordered = keys[order]
    for rows in np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1):
        yield keys[rows[:1]].tolist()[0], rows


def ranges(starts: Array, lengths: Array) -> Array:
    """`arange(start, start + length)` for each pair, joined."""
    lengths = lengths.astype(np.int64)
    offsets = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return np.asarray(offsets + np.arange(len(offsets)))


def pointers(lengths: Array) -> Array:
    """Where each of several joined pieces starts, with the total as the last entry."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def lookup(table: Array, keys: Array) -> Array:
    """The position of each key in `table`, or -1."""
    if len(table) == 0:
        return np.full(len(keys), -1)
    order = np.argsort(table, kind="stable")
    found = order[np.minimum(np.searchsorted(table[order], keys), len(table) - 1)]
    return np.where(table[found] == keys, found, -1)


def joint_key(*columns: Array) -> Array:
    """One integer per row that sorts, and is equal, as the integer columns do together."""
    key = np.zeros(len(columns[0]), np.int64)
    if len(key) == 0:
        return key
    for column in columns:
        low, span = int(column.min()), int(column.max()) - int(column.min()) + 1
        if (int(key.max()) + 1) * span >= 2**62:
            key = np.unique(key, return_inverse=True)[1]
            column = np.unique(column, return_inverse=True)[1]
            low, span = 0, int(column.max()) + 1
        key *= span
        key += column
        key -= low
    return key


def last_of_each(keys: Array) -> Array:
    """The last row of each distinct key, ordered by key."""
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
    return float(np.fmin.reduce(flat, initial=np.inf)), float(np.fmax.reduce(flat, initial=-np.inf))

"""Sets of small whole numbers, as the bits of an array of 64-bit words."""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from aftercast.arrays import Array
from aftercast_training.compiled.jit import inlined

_WORD_SHIFT = 6
WORD_BITS = 1 << _WORD_SHIFT


def packed(members: Array) -> Array:
    """A set (sets, words) for each row of the booleans `members` (sets, numbers).

    >>> packed(np.array([[True, False, True]])).tolist()
    [[5]]
    """
    whole_words = np.pad(members, ((0, 0), (0, -members.shape[1] % WORD_BITS)))
    as_bytes = np.packbits(whole_words, axis=1, bitorder="little")
    return np.ascontiguousarray(as_bytes).view("<u8")


@inlined
def word_of(number: int) -> int:
    """Which word of a set holds this number."""
    return number >> _WORD_SHIFT


@inlined
def bit_of(number: int) -> np.uint64:
    """The number's bit within its word."""
    return np.uint64(1) << np.uint64(number & (WORD_BITS - 1))


@inlined
def highest_in_both(first: Array, second: Array, top: int, bottom: int) -> int:
    """The highest number in both sets, or -1, among the words that hold `bottom` to `top`."""
    for word in range(word_of(top), word_of(bottom) - 1, -1):
        common = first[word] & second[word]
        if common:
            return int(WORD_BITS * (word + 1) - 1 - np.int64(leading_zeros(common)))
    return -1

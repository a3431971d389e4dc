"""An array that grows in place, so that its pieces need not be held until they are joined."""

import numpy as np

from aftercast.arrays import Array, padded

#: The allocator gives a block this large a mapping of its own, and then resizes it without a copy.
_OWN_MAPPING_BYTES = 40_000_000
#: A first piece above this suggests an archive, for which such a block is worth reserving.
_LARGE_PIECE_BYTES = 100_000


def _without_rows(like: Array) -> Array:
    size = _OWN_MAPPING_BYTES if like.nbytes > _LARGE_PIECE_BYTES else 0
    values = np.empty(size // like.itemsize, like.dtype)
    values.resize((0, *like.shape[1:]), refcheck=False)
    return values


def _lengthen(values: Array, length: int, gap_until: int) -> None:
    filled = len(values)
    values.resize((length, *values.shape[1:]), refcheck=False)
    if filled < gap_until:
        values[filled:gap_until] = np.nan


class Growing:
    """A vector or matrix that is built piece by piece. What no piece fills is NaN."""

    def __init__(self, first: Array | None = None) -> None:
        self._values: Array | None = None
        if first is not None:
            self.put(0, first)

    def put(self, start: int, piece: Array) -> None:
        """Append a piece at the row `start`. Arrays from `upto` are invalid afterwards."""
        values = _without_rows(piece) if self._values is None else self._values
        if piece.ndim == 2:
            width = max(values.shape[1], piece.shape[1])
            values = padded(values, width)
            piece = padded(piece, width)
        self._values = np.require(values, np.result_type(values, piece), ["C", "OWNDATA"])
        _lengthen(self._values, start + len(piece), gap_until=start)
        self._values[start:] = piece

    def upto(self, length: int) -> Array:
        """The array, filled up to this many rows."""
        assert self._values is not None
        _lengthen(self._values, length, gap_until=length)
        return self._values

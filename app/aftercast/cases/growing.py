"""An array that grows in place, so that its pieces need not be held until they are joined."""

import numpy as np

from aftercast.arrays import Array, padded

#: The allocator gives a block this large a mapping of its own, and then resizes it without a copy.
_OWN_MAPPING_BYTES = 40_000_000
_LARGE_PIECE_BYTES = 100_000


class Growing:
    """Rows and columns that no piece fills are NaN."""

    def __init__(self, first: Array | None = None) -> None:
        self._values: Array | None = None
        if first is not None:
            self.put(0, first)

    def put(self, start: int, piece: Array) -> None:
        """Append a piece at the row `start`. Arrays from `upto` are invalid afterwards."""
        values = self._values
        if values is None:
            large = piece.nbytes > _LARGE_PIECE_BYTES
            values = np.empty(_OWN_MAPPING_BYTES // piece.itemsize * large, piece.dtype)
            values.resize((0, *piece.shape[1:]), refcheck=False)
        if piece.ndim == 2:
            values, piece = padded(values, piece.shape[1]), padded(piece, values.shape[1])
        self._values = np.require(values, np.result_type(values, piece), ["C", "OWNDATA"])
        self.upto(start)
        self._values.resize((start + len(piece), *piece.shape[1:]), refcheck=False)
        self._values[start:] = piece

    def upto(self, length: int) -> Array:
        """The array, filled up to this many rows."""
        assert self._values is not None
        if (filled := len(self._values)) < length:
            self._values.resize((length, *self._values.shape[1:]), refcheck=False)
            self._values[filled:] = np.nan
        return self._values

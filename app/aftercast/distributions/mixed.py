"""A batch whose cases have distributions of different kinds, or none."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from aftercast.arrays import Array, as_index
from aftercast.distributions.base import Distribution, Family
from aftercast.distributions.kinds import build


class Mixed(Distribution):
    """Cases that each have a distribution of their own kind. This is no mixture distribution.

    Args:
        size: The number of cases.
        parts: Pairs of rows, of shape (n,), and their n distributions. No row is in two parts,
            and one that is in none answers NaN to everything.

    >>> Mixed(3, [(np.array([2, 0]), build("normal", [[5.0, 1.0], [7.0, 1.0]]))]).mean().tolist()
    [7.0, nan, 5.0]
    """

    def __init__(self, size: int, parts: Iterable[tuple[Array, Distribution]] = ()) -> None:
        self._size = size
        # Parts of one kind and width are joined, so that each call runs once for all of them.
        alike: dict[tuple[str, int], list[tuple[Array, Family]]] = {}
        for rows, distribution in parts:
            for inner, family in families(distribution):
                if len(family):
                    key = family.kind, family.parameters.shape[1]
                    alike.setdefault(key, []).append((rows[inner], family))
        self.parts = [_joined(pieces) for pieces in alike.values()]

    def __len__(self) -> int:
        return self._size

    def covered(self) -> Array:
        """Whether each row has a distribution."""
        covered = np.zeros(self._size, bool)
        for rows, _ in self.parts:
            covered[rows] = True
        return covered

    def take(self, rows: Array | slice) -> Self:
        chosen = np.arange(self._size)[as_index(rows)]
        parts = []
        for held, family in self.parts:
            # Where each of our rows lies in this part; -1 if it is not there
            position = np.full(self._size, -1)
            position[held] = np.arange(len(held))
            found = np.flatnonzero(position[chosen] >= 0)
            parts.append((found, family.take(position[chosen[found]])))
        return type(self)(len(chosen), parts)

    def _gather(self, method: str, *arguments: Array, item: int | None = None) -> Array:
        """Each part's answer in its rows. `item` picks one where the method gives several."""
        (width,) = np.broadcast_shapes(1, *(argument.shape[1] for argument in arguments))
        result = np.full((self._size, width), np.nan)
        for rows, family in self.parts:
            own = [argument if len(argument) == 1 else argument[rows] for argument in arguments]
            answer = getattr(family, method)(*own)
            result[rows] = answer if item is None else answer[item]
        return result

    def _cdf(self, x: Array) -> Array:
        return self._gather("_cdf", x)

    def _cdf_below(self, x: Array) -> Array:
        return self._gather("_cdf_below", x)

    def _pit_low(self, y: Array) -> Array:
        return self._gather("_pit_low", y)

    def _pit_high(self, y: Array) -> Array:
        return self._gather("_pit_high", y)

    def _exceedance(self, x: Array) -> Array:
        return self._gather("_exceedance", x)

    def _quantile(self, level: Array) -> Array:
        return self._gather("_quantile", level)

    def _log_density(self, x: Array) -> Array:
        return self._gather("_log_density", x)

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        method = "_tail_integrals"
        return self._gather(method, x, item=0), self._gather(method, x, item=1)

    def _mean(self) -> Array:
        return self._gather("_mean")

    def _variance(self) -> Array:
        return self._gather("_variance")

    def _crps(self, y: Array) -> Array:
        return self._gather("_crps", y)

    def _twcrps(self, y: Array, threshold: Array) -> Array:
        return self._gather("_twcrps", y, threshold)


def families(distribution: Distribution) -> list[tuple[Array, Family]]:
    """Any distribution as pairs of rows, of shape (n,), and the family of those n cases."""
    if isinstance(distribution, Mixed):
        return distribution.parts
    assert isinstance(distribution, Family)
    return [(np.arange(len(distribution)), distribution)]


def _joined(pieces: list[tuple[Array, Family]]) -> tuple[Array, Family]:
    if len(pieces) == 1:
        return pieces[0]
    _, first = pieces[0]
    all_rows = np.concatenate([rows for rows, _ in pieces])
    parameters = np.concatenate([family.parameters for _, family in pieces])
    return all_rows, build(first.kind, parameters)

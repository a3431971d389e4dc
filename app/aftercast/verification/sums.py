"""Scores summed by group. Sums of parts merge into the sums of the whole."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from aftercast.arrays import Array

#: Each score's name, with the shape of one case's term
Columns = tuple[tuple[str, tuple[int, ...]], ...]


def _summed(keys: Sequence[Any] | Array, values: Array) -> tuple[list[Any], Array]:
    listed = keys.tolist() if isinstance(keys, np.ndarray) else keys
    distinct = sorted(set(listed))
    position = {key: index for index, key in enumerate(distinct)}
    index = np.fromiter(map(position.__getitem__, listed), np.int64, len(listed))
    count = len(index)
    grouping = sparse.csc_array(
        (np.ones(count), index, np.arange(count + 1)), (len(distinct), count)
    )
    return distinct, grouping @ values


@dataclass(frozen=True, eq=False)
class Sums:
    keys: list[Any]
    columns: Columns
    #: (groups, terms)
    values: Array

    @classmethod
    def of_cases(cls, scores: dict[str, Array]) -> "Sums":
        """Each case as a group of its own, to be grouped with `by`."""
        # Reliability comes last, so that `brief` can cut it off.
        names = sorted(scores, key=lambda name: (name == "reliability", name))
        columns = tuple((name, scores[name].shape[1:]) for name in names)
        count = len(scores["count"])
        flat = [scores[name].reshape(count, int(np.prod(shape))) for name, shape in columns]
        return cls([None] * count, columns, np.hstack(flat, dtype=np.float64))

    def by(self, keys: Sequence[Any] | Array) -> "Sums":
        """Regrouped under a new key for each present group."""
        distinct, values = _summed(keys, self.values)
        return Sums(distinct, self.columns, values)

    def where(self, key: Any) -> "Sums":
        rows = [index for index, own in enumerate(self.keys) if own == key]
        return Sums([key] * len(rows), self.columns, self.values[rows])

    def brief(self) -> "Sums":
        """Without the reliability diagram, which is most of the size and which groups omit."""
        if not self.columns or self.columns[-1][0] != "reliability":
            return self
        width = self.values.shape[1] - int(np.prod(self.columns[-1][1]))
        return Sums(self.keys, self.columns[:-1], self.values[:, :width])

    @classmethod
    def merge(cls, parts: Sequence["Sums"]) -> "Sums":
        parts = [part for part in parts if part.keys]
        if not parts:
            return cls([], (), np.empty((0, 0)))
        keys = [key for part in parts for key in part.keys]
        return cls(keys, parts[0].columns, np.concatenate([p.values for p in parts])).by(keys)

    def terms(self) -> dict[str, Array]:
        """Each score's sums, of shape (groups, ...)."""
        terms, start = {}, 0
        for name, shape in self.columns:
            width = int(np.prod(shape))
            terms[name] = self.values[:, start : start + width].reshape(len(self.keys), *shape)
            start += width
        return terms

    def to_bytes(self) -> bytes:
        head = json.dumps([self.keys, self.columns]).encode()
        return head + b"\n" + np.ascontiguousarray(self.values, "<f8").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Sums":
        end = data.index(b"\n")
        keys, columns = json.loads(data[:end])
        values = np.frombuffer(data, "<f8", offset=end + 1).reshape(len(keys), -1 if keys else 0)
        return cls(keys, tuple((name, tuple(shape)) for name, shape in columns), values)

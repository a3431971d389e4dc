"""Who does the work: this process in turns, or the workers of a Dask cluster."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from aftercast.arrays import chunks
from aftercast_training.pipeline.cluster import Cluster

Item = TypeVar("Item")
Result = TypeVar("Result")

#: More than one, so that the last worker to finish does not hold up the rest for long
_SHARES_PER_WORKER = 2


@dataclass(frozen=True)
class Workers:
    """How the work is divided. The model does not depend on it."""

    cluster: Cluster | None = None
    #: The most lead times that one process holds in memory
    leads_at_once: int | None = None

    def divide(self, items: Sequence[Item], most: int | None = None) -> list[Sequence[Item]]:
        """The items in consecutive shares, of at most `most` items each."""
        share_count = _SHARES_PER_WORKER * self.cluster.workers if self.cluster else 1
        size = math.ceil(len(items) / share_count)
        if most:
            size = min(size, most)
        return [items[some] for some in chunks(len(items), size)]

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """A cluster starts on all items now. Without one, each is done when it is asked for."""
        return self.cluster.map(function, items) if self.cluster else map(function, items)


THIS_PROCESS = Workers()

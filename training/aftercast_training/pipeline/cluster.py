"""Fitting on a dask.distributed cluster. The pieces, and so the model, are those of a local fit."""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from aftercast import progress
from aftercast.errors import UnavailableError, first_line
from aftercast.notes import collecting, inform, note

Item = TypeVar("Item")
Result = TypeVar("Result")
#: Time for a scheduler that is just starting, without leaving a mistyped address to hang
_CONNECT_SECONDS = 15


def _with_notes(function: Callable[[Item], Result], item: Item) -> tuple[Result, list[str]]:
    with collecting() as remarks:
        return function(item), remarks


def _results(futures: list[Any]) -> Iterator[Any]:
    import distributed

    try:
        for future in progress.track(futures, "Fitting on the cluster", len(futures)):
            result, remarks = future.result()
            for remark in remarks:
                note(remark)
            yield result
    except distributed.KilledWorker:
        raise UnavailableError(
            "several workers died on the same task; if memory ran out, lower --leads-at-once"
        ) from None
    except CancelledError:
        raise UnavailableError("the Dask scheduler was lost, or it cancelled the work") from None


class Cluster:
    """Runs tasks through a Dask client, and brings their warnings back with their results."""

    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def workers(self) -> int:
        """How many workers there are at present, counting one if none has joined yet."""
        return max(len(self._client.nthreads()), 1)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Start all tasks now. The scheduler reruns those of a worker that is lost."""
        with warnings.catch_warnings():
            # Scattered data would be lost with its worker, so inputs travel in the task instead.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = [
                self._client.submit(partial(_with_notes, function, item), pure=False)
                for item in items
            ]
        return _results(futures)


@contextmanager
def connected(address: str | None) -> Iterator[Cluster | None]:
    """The cluster of a scheduler, or None for the local cores."""
    if address is None:
        yield None
        return
    import distributed

    # Its client logs a traceback for each fault, which the errors here name in a line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UnavailableError(f"cannot reach the Dask scheduler: {first_line(error)}") from None
    with client:
        if not client.nthreads():
            inform("waiting for a worker to join the cluster")
        yield Cluster(client)

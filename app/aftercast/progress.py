"""Progress reports from long work. They go nowhere unless a caller listens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Advance = Callable[[float], None]
Listener = Callable[[str, float], AbstractContextManager[Advance]]

_listener: ContextVar[Listener | None] = ContextVar("progress", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the progress of the enclosed work to `listener`, or nowhere."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def task(label: str, total: float) -> Iterator[Advance]:
    """A piece of work; call what this yields with each amount done."""
    listener = _listener.get()
    if listener is None:
        yield lambda amount: None
    else:
        with listener(label, total) as advance:
            yield advance


def track(items: Iterable[Item], label: str, total: float) -> Iterator[Item]:
    """The items, each counted as done when the next is asked for."""
    with task(label, total) as advance:
        for item in items:
            yield item
            advance(1)

"""Things that the user should know although the work goes on: dropped values, guessed columns."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(text: str, level: int = logging.WARNING) -> None:
    """Log a remark on the logger `aftercast`, or add a warning to those being collected."""
    collected = _collected.get()
    if collected is None:
        logging.getLogger("aftercast").log(level, text)
    elif level >= logging.WARNING and text not in collected:
        collected.append(text)


def inform(text: str) -> None:
    """A remark that is no warning."""
    note(text, logging.INFO)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather the warnings of the enclosed work, instead of logging them."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)

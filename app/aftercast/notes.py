"""Things that the user should know although the work goes on: dropped values, guessed columns."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_prefix: ContextVar[str] = ContextVar("prefix", default="")


def note(text: str, level: int = logging.WARNING) -> None:
    """Log a remark on the logger `aftercast`, or add a warning to those being collected."""
    collected = _collected.get()
    text = _prefix.get() + text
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


@contextmanager
def prefixing(text: str) -> Iterator[None]:
    """Begin each remark of the enclosed work with this text, such as a file's name."""
    token = _prefix.set(text)
    try:
        yield
    finally:
        _prefix.reset(token)

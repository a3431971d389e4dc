"""Advice that fits `aftercast retrain`.

Readers and methods name the options that would mend a problem, such as `--keep-last`. Retraining
has none of them: it repeats what `aftercast train` recorded. Its messages all pass through here.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

#: The options of `aftercast retrain` that a message may name
_OWN_OPTIONS = ("leads-at-once", "min-cases", "scheduler")
#: Two dashes within a word or a path are no option.
_FOREIGN_OPTION = re.compile(rf"(?<![\w/\\.-])--(?!{'|'.join(_OWN_OPTIONS)})([a-z]+(?:-[a-z]+)*)")


def reworded(message: str) -> str:
    """The message, with each option that retraining lacks referred to `aftercast train`.

    >>> reworded("pass --keep-last").partition(" (")[0]
    "pass train's option keep-last"
    >>> reworded("lower --leads-at-once for /data/a--b.csv")
    'lower --leads-at-once for /data/a--b.csv'
    """
    text, count = _FOREIGN_OPTION.subn(r"train's option \1", message)
    if count == 0:
        return message
    return (
        f"{text} (retraining reads the archive with the options that 'aftercast train' recorded, "
        "so run that again with this one)"
    )


@contextmanager
def rewording_remarks() -> Iterator[None]:
    """Reword the warnings of the enclosed work, and drop those that a second fit repeats."""
    told: set[str] = set()

    def reword(record: logging.LogRecord) -> bool:
        record.msg = reworded(record.getMessage())
        record.args = ()
        is_new = record.msg not in told
        told.add(record.msg)
        return is_new

    logger = logging.getLogger("aftercast")
    logger.addFilter(reword)
    try:
        yield
    finally:
        logger.removeFilter(reword)

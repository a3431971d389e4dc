"""Windows in time."""

from collections.abc import Iterator

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.times import DAY
from aftercast.models.pools import SEASONS, Calendar, season


def calendar_of(window: str) -> Calendar:
    """What a fit under this window is specific to."""
    return "month" if window == "seasonal" else "day" if window.startswith("centered") else "none"


def rolling_days(window: str) -> int | None:
    return int(window.partition(":")[2]) if window.startswith("rolling") else None


def masks(window: str, valid_time: Array) -> Iterator[Array]:
    """For each season of the window's calendar, the cases that train it.

    `rolling:N` is the last N days up to the latest observation. `centered:N` is N days in all,
    with the day of the year in their middle.
    """
    calendar, days = calendar_of(window), rolling_days(window)
    if calendar == "none":
        yield valid_time > (valid_time.max() - days * DAY if days else valid_time.min() - 1)
        return
    count, when = SEASONS[calendar], season(calendar, valid_time)
    reach = 1 if calendar == "month" else int(window.partition(":")[2]) // 2
    for middle in range(count):
        ahead = (np.arange(count) - middle) % count
        yield (np.minimum(ahead, count - ahead) <= reach)[when]

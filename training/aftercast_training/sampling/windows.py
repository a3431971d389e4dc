"""Windows in time: `all`, `seasonal`, `rolling:DAYS` and `centered:DAYS`."""

from collections.abc import Iterator

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.times import DAY
from aftercast.models.pools import SEASONS, Calendar, season


def _days(window: str) -> int:
    return int(window.partition(":")[2])


def calendar_of(window: str) -> Calendar:
    """What a fit under this window is specific to.

    >>> [calendar_of(window) for window in ("seasonal", "centered:30", "rolling:30")]
    ['month', 'day', 'none']
    """
    if window == "seasonal":
        return "month"
    if window.startswith("centered"):
        return "day"
    return "none"


def rolling_days(window: str) -> int | None:
    """The length of a rolling window, or None for any other.

    >>> rolling_days("rolling:30"), rolling_days("centered:30")
    (30, None)
    """
    return _days(window) if window.startswith("rolling") else None


def masks(window: str, valid_time: Array) -> Iterator[Array]:
    """For each season of the window's calendar, which cases train it, of shape (cases,).

    Args:
        window: `seasonal` is a month with the one before and the one after. `rolling:N` is the
            last N days up to the latest observation. `centered:N` is the days within N // 2 of a
            day of the year, in all years.
        valid_time: In seconds since 1970, of shape (cases,).

    >>> [mask.tolist() for mask in masks("rolling:2", DAY * np.arange(4))]
    [[False, False, True, True]]
    """
    calendar = calendar_of(window)
    if days := rolling_days(window):
        yield valid_time > valid_time.max() - days * DAY
    elif calendar == "none":
        yield np.ones(len(valid_time), bool)
    else:
        count = SEASONS[calendar]
        season_of = season(calendar, valid_time)
        reach = 1 if calendar == "month" else _days(window) // 2
        for middle in range(count):
            ahead = (np.arange(count) - middle) % count
            within_reach = np.minimum(ahead, count - ahead) <= reach
            yield within_reach[season_of]

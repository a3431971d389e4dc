"""Times and lead times in the spellings that people use. A time without a zone is UTC."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from aftercast.arrays import Array
from aftercast.cases.times import DAY, EARLIEST, HOUR, LATEST, MINUTE, seconds
from aftercast.errors import CaseError, InputError

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = (
    r"(?:[t, _]+(?P<hour>\d\d?)(?:[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r"\s*(?P<half>[ap]m)?)?\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
)
_DATES = [
    re.compile(pattern + _CLOCK)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
        r"(?P<first>\d\d?)[-/](?P<then>\d\d?)[-/](?P<year>\d{4})",
        r"(?:[a-z]{3,9},? )?(?P<day>\d\d?)[-. ]*(?P<name>[a-z]{3})[a-z]*[-., ]*(?P<year>\d{4})",
        r"(?:[a-z]{3,9},? )?(?P<name>[a-z]{3})[a-z]*\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_COMPACT = re.compile(r"((?:18|19|20|21)\d{6})(\d\d(?::?\d\d){0,2})?(z?)")
#: A spreadsheet's time of day lies on its day zero.
_TIME_OF_DAY = re.compile(r"(?:1899-12-3[01] )?(\d\d?)(?::?(\d\d)(?::(\d\d))?)?(?:\.0+)?z?")
_SPREADSHEET_EPOCH_DAYS = 25569
_LEAD = re.compile(
    r"\+?p?(?:(?P<days>[\d.]+) ?d(?:ays?)?,? ?)?t?(?:(?P<hours>[\d.]+) ?(?:h|hrs?|hours?)? ?)?"
    r"(?::?(?P<minutes>\d+) ?(?:m|min|minutes?)?)?(?::?(?P<seconds>[\d.]+)s?)?"
)


def _tidy(text: str) -> str:
    return " ".join(text.lower().replace("\u200b", "").split()).strip("'\"=")


def _date_order(texts: Sequence[str]) -> str | None:
    matches = [match for text in texts if (match := _DATES[3].fullmatch(_tidy(text)))]
    if any(int(match["first"]) > 12 for match in matches):
        return "dmy"
    return "mdy" if any(int(match["then"]) > 12 for match in matches) else None


def _calendar_time(text: str, order: str | None) -> int:
    match = next((found for date in _DATES if (found := date.fullmatch(text))), None)
    if match is None:
        raise ValueError(text)
    part = match.groupdict()
    if "first" in part:
        if order is None and int(part["first"]) != int(part["then"]):
            raise InputError(
                f"'{text}' may be day/month or month/day; pass --date-order dmy or --date-order mdy"
            )
        part["day"], part["month"] = (part["first"], part["then"])[:: -1 if order == "mdy" else 1]
    month = _MONTHS.index(part["name"]) + 1 if "name" in part else int(part["month"])
    hour, minute, second, zone_hours, zone_minutes = (
        int(part[name] or 0) for name in ("hour", "minute", "second", "zh", "zm")
    )
    if part["half"]:
        hour = hour % 12 + 12 * (part["half"] == "pm")
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60 or zone_hours > 14:
        raise ValueError(text)
    zone = timedelta(hours=zone_hours, minutes=zone_minutes) * (-1 if part["sign"] == "-" else 1)
    midnight = datetime(int(part["year"]), month, int(part["day"]))  # noqa: DTZ001
    return seconds(midnight + timedelta(hours=hour, minutes=minute, seconds=second) - zone)


def parse_time(text: str, order: str | None = None) -> int:
    """One time as seconds since 1970.

    >>> parse_time("2019021718") == parse_time("17.02.2019 19:00 +01:00")
    True
    """
    tidy = re.sub(r"^(\d{8,})\.0+$", r"\1", _tidy(text))
    try:
        if compact := _COMPACT.fullmatch(tidy):
            time = _calendar_time(f"{compact[1]} {compact[2] or 0}", order)
        elif re.fullmatch(r"\d{9,10}|\d{12,13}", tidy):
            time = int(tidy) // (1000 if len(tidy) > 10 else 1)
        elif re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", tidy):
            time = round((float(tidy.replace(",", ".")) - _SPREADSHEET_EPOCH_DAYS) * 1440) * 60
        else:
            time = _calendar_time(tidy, order)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"'{text[:40]}' is not a time; write it as 2026-01-05T12:00Z") from None
    if not EARLIEST <= time < LATEST:
        raise InputError(f"'{text[:40]}' is not between the years 1800 and 2200")
    return time


def factorise(column: pl.Series) -> tuple[list[str], Array]:
    """A column's distinct values as text ("" for null), and each row's index into them."""
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
        raise CaseError(f"holds {column.dtype}, not single values", column.name, 0)
    text = column.cast(pl.String).fill_null("")
    coded = text.cast(pl.Categorical(pl.Categories.random())).to_physical().to_numpy()
    sample = np.full(int(coded.max(initial=0)) + 1, -1)
    sample[coded] = np.arange(len(coded))
    used = sample >= 0
    index = coded if used.all() else (np.cumsum(used) - 1)[coded]
    return text.gather(sample[used]).to_list(), index


def _each(name: str, texts: list[str], index: Array, parse: Callable[[str], float]) -> Array:
    values = []
    for position, text in enumerate(texts):
        try:
            if not text.strip():
                raise InputError("is missing")
            values.append(parse(text))
        except InputError as error:
            raise CaseError(str(error), name, int(np.argmax(index == position))) from None
    return np.asarray(np.array(values, np.float64)[index])


def _formatted(text: str, form: str | None, order: str | None) -> int:
    """A spreadsheet may have respelt the time, so the usual spellings are tried next."""
    if form is not None:
        with suppress(ValueError, re.error):
            time = seconds(datetime.strptime(text.strip(), form))  # noqa: DTZ007
            if EARLIEST <= time < LATEST:
                return time
    return parse_time(text, order)


def _clock(text: str) -> int:
    match = _TIME_OF_DAY.fullmatch(_tidy(text))
    if match:
        hour, minute, second = (int(part or 0) for part in match.groups())
        if (hour, minute, second) <= (24, 0, 0) and max(minute, second) < 60:
            return hour * HOUR + minute * MINUTE + second
    raise InputError(f"'{text[:40]}' is not an hour of the day, such as 6, 06:00 or 24")


def clock_seconds(column: pl.Series) -> Array:
    """A column of hours or times of day as seconds since midnight. Hour 24 ends the day.

    >>> clock_seconds(pl.Series(["6", "06:30", "0630", "24"])).tolist()
    [21600, 23400, 23400, 86400]
    """
    return _each(column.name, *factorise(column), _clock).astype(np.int64)


def is_clock(column: pl.Series) -> bool:
    """Whether a column begins with a time of day that has no date."""
    first = column.head(1).cast(pl.String).fill_null("")
    return len(first) > 0 and _TIME_OF_DAY.fullmatch(_tidy(first[0])) is not None


def times(column: pl.Series, order: str | None, form: str | None = None) -> Array:
    """A column of times as seconds since 1970. `form` is a format of strptime's to try first."""
    if column.dtype in (pl.Datetime, pl.Date):
        if column.dtype == pl.Date:
            time = column.to_physical().cast(pl.Int64).fill_null(LATEST).to_numpy() * DAY
        else:
            # Rounded, because spreadsheets keep times as fractions of a day.
            time = (column.dt.epoch("ms").fill_null(LATEST * 1000).to_numpy() + 500) // 1000
        wrong = np.flatnonzero((time < EARLIEST) | (time >= LATEST))
        if len(wrong):
            problem = "is missing, or not between the years 1800 and 2200"
            raise CaseError(problem, column.name, int(wrong[0]))
        return np.asarray(time)
    texts, index = factorise(column)
    order = order or _date_order(texts)
    return _each(column.name, texts, index, lambda text: _formatted(text, form, order)).astype(
        np.int64
    )


def _lead_hours(text: str) -> float:
    tidy = _tidy(text)
    try:
        return float(tidy.replace(",", "."))
    except ValueError:
        pass
    if minutes := re.fullmatch(r"(?:pt)?(\d+) ?(?:m|min|minutes?)", tidy):
        return int(minutes[1]) / 60
    match = _LEAD.fullmatch(tidy) if len(tidy) < 30 else None
    try:
        if match is None or not (match["days"] or "h" in tidy or ":" in tidy):
            raise ValueError(text)
        days, hours, minute, second = (float(part or 0) for part in match.groups())
    except ValueError:
        raise InputError(f"'{text[:40]}' is not a lead time in hours") from None
    return 24 * days + hours + minute / 60 + second / 3600


def lead_hours(column: pl.Series) -> Array:
    """A column of lead times (numbers, durations, or text such as `6h`) in hours."""
    if column.dtype == pl.Duration:
        return (column.dt.total_milliseconds() / 3_600_000).to_numpy()
    if column.dtype.is_numeric():
        return column.cast(pl.Float64).to_numpy()
    return _each(column.name, *factorise(column), _lead_hours)

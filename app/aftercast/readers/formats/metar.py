"""METAR reports, singly or in bulletins, decoded by the `metar` package."""

import re
import warnings
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from aftercast.cases.times import DAY, HOUR, MINUTE, seconds
from aftercast.errors import InputError
from aftercast.notes import note
from aftercast.readers.fields import Field
from aftercast.readers.options import ReadOptions, Table
from aftercast.readers.reports import Collector, Report
from aftercast.readers.timestamps import parse_time

#: An archive may put the whole time first, as 201801312354 or 2018/01/31 23:54.
_START = (
    r"^[ \t]*(?:(?P<stamp>\d{12}|\d{4}[/-]\d\d[/-]\d\d \d\d:\d\d)\s+)?"
    r"(?:(?:METAR|SPECI) )?(?:COR )?"
    r"(?P<code>[A-Z][A-Z0-9]{3} (?P<day>\d\d)\d{4}Z\b"
)
#: A report runs on over indented lines, up to its `=`.
_REPORT = re.compile(_START + r"[^=\n]*(?:\n+[ \t]+(?![A-Z0-9]{4} \d{6}Z)[^=\n]*)*)", re.M)
_ANY_REPORT = re.compile((_START + ")").encode(), re.M)
#: A day of the month names one day within this long of a known time.
_HALF_A_MONTH = 14 * DAY
_GUST_WINDOW = 10 * MINUTE
#: A report this late in the hour is the routine one, whose rain and peak cover the whole hour.
_ROUTINE_FROM_MINUTE = 45

_TEMPERATURE = Field("temperature", "temperature", unit="degC")
_DEW_POINT = Field("dew_point", unit="degC")
_WIND = Field("wind", "wind_speed", unit="m/s")
_GUST = Field("gust", "wind_gust", "max", "m/s")
_PEAK = Field("peak_wind", "wind_gust", "max", "m/s")
_RAIN = Field("precipitation", "precipitation", "sum", "inch")


def is_metar(data: bytes) -> bool:
    return _ANY_REPORT.search(data[:2000]) is not None


def _known_time(options: ReadOptions) -> int:
    """A time within half a month of the reports."""
    if options.forecast_span and (span := options.forecast_span)[1] - span[0] < 2 * _HALF_A_MONTH:
        return sum(span) // 2
    if options.init_time is not None:
        return options.init_time
    raise InputError(
        "a METAR names no month or year; give a time within two weeks of the reports with "
        "--init-time, or begin each line with its time, as in 201801312354"
    )


def _nearest_date(day: int, known: int) -> datetime:
    dates = (
        datetime.fromtimestamp(known + offset * DAY, UTC)
        for offset in sorted(range(-31, 32), key=abs)
    )
    return next((date for date in dates if date.day == day), datetime.fromtimestamp(known, UTC))


def _decoded(match: re.Match[str], options: ReadOptions) -> Any:
    """The report, or None if it has no time. What follows TEMPO or BECMG is left to the trend."""
    from metar import Metar

    known = parse_time(match["stamp"]) if match["stamp"] else _known_time(options)
    date = _nearest_date(int(match["day"]), known)
    code = " ".join(match["code"].split())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        report = Metar.Metar(code, month=date.month, year=date.year, strict=False)
    return report if report.time and report.station_id else None


def read(text: str, options: ReadOptions) -> Iterator[Table]:
    found = Collector()
    faulty = 0
    for match in _REPORT.finditer(re.sub(r"\r+\n?|[\x01\x03\x1e]", "\n", text)):
        if (decoded := _decoded(match, options)) is None:
            faulty += 1
            continue
        report = Report(decoded.station_id, seconds(decoded.time))
        values = [
            (_TEMPERATURE, decoded.temp, "C", 0),
            (_DEW_POINT, decoded.dewpt, "C", 0),
            (_WIND, decoded.wind_speed, "MPS", 0),
            (_GUST, decoded.wind_gust, "MPS", _GUST_WINDOW),
        ]
        if decoded.time.minute >= _ROUTINE_FROM_MINUTE and "SPECI" not in match[0]:
            values += [
                (_PEAK, decoded.wind_speed_peak, "MPS", HOUR),
                (_RAIN, decoded.precip_1hr, "IN", HOUR),
            ]
        for kind, value, unit, window in values:
            found.add(report, kind, None if value is None else value.value(unit), window)
    if faulty:
        note(f"left out {faulty} report(s) whose time cannot be read")
    if options.variable.name in ("wind_gust", "precipitation"):
        note("a METAR leaves out weak gusts and dry hours, so only part of the weather is observed")
    return found.tables(options)

"""SYNOP reports in BUFR, decoded by ecCodes."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import eccodes

from aftercast.cases.times import HOUR, MINUTE, seconds
from aftercast.errors import InputError
from aftercast.notes import note
from aftercast.readers.fields import Field
from aftercast.readers.options import ReadOptions, Table
from aftercast.readers.reports import Collector, Report

_TEMPERATURE = Field("airTemperature", "temperature", unit="K")
_WIND = Field("windSpeed", "wind_speed", unit="m/s")
_GUST = Field("maximumWindGustSpeed", "wind_gust", "max", "m/s")
_RAIN = Field("totalPrecipitation", "precipitation", "sum", "mm")
_DEW_POINT = Field("dewpointTemperature", unit="K")
#: Of these a report's first counts. Later ones are from other heights.
_INSTANTS = {
    "airTemperature": _TEMPERATURE,
    "airTemperatureAt2M": _TEMPERATURE,
    "windSpeed": _WIND,
    "windSpeedAt10M": _WIND,
    "dewpointTemperature": _DEW_POINT,
    "dewpointTemperatureAt2M": _DEW_POINT,
}
#: These cover the `timePeriod` before them.
_OVER_PERIOD = {"maximumWindGustSpeed": _GUST, "totalPrecipitationOrTotalWaterEquivalent": _RAIN}
_PAST_HOURS = {f"totalPrecipitationPast{n}Hour{'s' * (n > 1)}": n * HOUR for n in (1, 3, 6, 12, 24)}
_SENSOR_HEIGHT = "heightOfSensorAboveLocalGroundOrDeckOfMarinePlatform"
#: A thermometer below this many metres measures the air over the grass.
_LOWEST_SCREEN = 1
_TIME = ("year", "month", "day", "hour", "minute")
_WIGOS = (
    "wigosIdentifierSeries",
    "wigosIssuerOfIdentifier",
    "wigosIssueNumber",
    "wigosLocalIdentifierCharacter",
)
_OTHER_NAMES = ("shortStationName", "nationalStationNumber", "shipOrMobileLandStationIdentifier")
_TEXTS = ("Character", "Name", "StationIdentifier")
_ALTITUDES = ("heightOfStationGroundAboveMeanSeaLevel", "heightOfStation")
_READ = {
    *(*_INSTANTS, *_OVER_PERIOD, *_PAST_HOURS, *_TIME, *_WIGOS, *_OTHER_NAMES, *_ALTITUDES),
    *("blockNumber", "stationNumber", "latitude", "longitude", "timePeriod", _SENSOR_HEIGHT),
}
_PERIOD_SECONDS = {"min": MINUTE, "h": HOUR, "s": 1, "d": 24 * HOUR}
_TRACE = -0.1
_MISSING = (eccodes.CODES_MISSING_LONG, eccodes.CODES_MISSING_DOUBLE, "")
_KEY = re.compile(r"#\d+#(\w+)")
#: BUFR holds at most this many decimals of the values that are read.
_DECIMALS = 5

#: One report's names and values, in the message's order
Entries = list[tuple[str, Any]]


def _keys(message: Any) -> Iterator[str]:
    iterator = eccodes.codes_bufr_keys_iterator_new(message)
    try:
        while eccodes.codes_bufr_keys_iterator_next(iterator):
            yield eccodes.codes_bufr_keys_iterator_get_name(iterator)
    finally:
        eccodes.codes_bufr_keys_iterator_delete(iterator)


def _plain(value: Any) -> Any:
    plain = value.strip(" \0\xff") if isinstance(value, str) else round(float(value), _DECIMALS)
    return None if plain in _MISSING else plain


def _values(message: Any, key: str) -> list[Any]:
    """One for each report, or one for all; None where missing. A period is in seconds."""
    kind = str if key.endswith(_TEXTS) else float
    values = [_plain(each) for each in eccodes.codes_get_array(message, key, kind)]
    if key.endswith("timePeriod"):
        unit = _PERIOD_SECONDS.get(eccodes.codes_get(message, f"{key}->units"), 0)
        return [each and abs(int(each)) * unit for each in values]
    return values


def _reports(message: Any) -> list[Entries]:
    """A compressed message holds its reports side by side, and any other one after another."""
    eccodes.codes_set(message, "unpack", 1)
    is_compressed = eccodes.codes_get(message, "compressedData")
    count = eccodes.codes_get(message, "numberOfSubsets") if is_compressed else 1
    reports: list[Entries] = [[] for _ in range(count)]
    for key in _keys(message):
        if key == "subsetNumber" and not is_compressed and reports[-1]:
            reports.append([])
        elif (match := _KEY.fullmatch(key)) and match[1] in _READ:
            values = _values(message, key)
            for place, entries in enumerate(reports[-count:]):
                entries.append((match[1], values[place % len(values)]))
    return reports


def _as_name(value: Any) -> str:
    return value if isinstance(value, str) else str(int(value))


def _report(entries: Entries) -> Report | None:
    first = dict(reversed(entries))
    block, number = first.get("blockNumber"), first.get("stationNumber")
    names = [_as_name(first[key]) for key in _OTHER_NAMES if first.get(key) is not None]
    if all(first.get(key) is not None for key in _WIGOS):
        names.insert(0, "-".join(_as_name(first[key]) for key in _WIGOS))
    if block is not None and number is not None:
        names.insert(0, f"{int(block) * 1000 + int(number):05d}")
    try:
        year, month, day, hour, minute = (int(first[key]) for key in _TIME)
        time = seconds(datetime(year, month, day, hour, minute, tzinfo=UTC))
    except (KeyError, TypeError, ValueError):
        return None
    altitude = next((first[key] for key in _ALTITUDES if first.get(key) is not None), None)
    site = first.get("latitude"), first.get("longitude"), altitude
    return Report(names[0], time, site) if names else None


def _collect(report: Report, entries: Entries, found: Collector) -> None:
    seen = set()
    period = height = None
    for name, value in entries:
        if name == "timePeriod":
            period = value
        elif name == _SENSOR_HEIGHT:
            height = value
        elif name in _INSTANTS and (kind := _INSTANTS[name]) not in seen:
            seen.add(kind)
            if kind == _WIND or height is None or height >= _LOWEST_SCREEN:
                found.add(report, kind, value)
        elif name in _PAST_HOURS or (name in _OVER_PERIOD and period):
            kind = _OVER_PERIOD.get(name, _RAIN)
            found.add(
                report, kind, 0 if value == _TRACE else value, _PAST_HOURS.get(name, period or 0)
            )


def read(path: Path, options: ReadOptions) -> Iterator[Table]:
    found = Collector()
    failures, unnamed, read_count = [], 0, 0
    with path.open("rb") as file:
        try:
            while (message := eccodes.codes_bufr_new_from_file(file)) is not None:
                try:
                    reports = _reports(message)
                except (eccodes.CodesInternalError, UnicodeError) as error:
                    failures.append(error)  # As for a centre's local tables
                    continue
                finally:
                    eccodes.codes_release(message)
                read_count += 1
                for entries in reports:
                    if report := _report(entries):
                        _collect(report, entries, found)
                    else:
                        unnamed += 1
        except eccodes.CodesInternalError as error:
            raise InputError(f"cannot be read as BUFR: {error}") from None
    if failures and not read_count:
        raise InputError(f"cannot be read as BUFR: {failures[0]}")
    if failures:
        note(f"left out {len(failures)} message(s) that cannot be decoded: {failures[0]}")
    if unnamed:
        note(f"left out {unnamed} report(s) without a station or a time")
    return found.tables(options)

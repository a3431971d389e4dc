"""What a GRIB message holds, by the WMO's codes and by ecCodes' names.

The codes serve every centre that follows the WMO's tables. ecCodes' names add the local ones.
"""

import re
from typing import Any, Literal

import eccodes

from aftercast.readers.fields import SURFACE, Field
from aftercast.readers.layout import VARIABLE_NAMES, plain_name
from aftercast.readers.options import Statistic

#: Edition 2, code table 4.2: by discipline, category and number
_CODES_2 = {
    (0, 0, 0): "temperature",
    (0, 1, 8): "precipitation",
    (0, 1, 52): "precipitation_rate",
    (0, 2, 1): "wind_speed",
    (0, 2, 2): "wind_u",
    (0, 2, 3): "wind_v",
    (0, 2, 22): "wind_gust",
    (0, 2, 23): "gust_u",
    (0, 2, 24): "gust_v",
    (0, 3, 4): "geopotential",
    (0, 3, 5): "height",
    (0, 3, 6): "height",
    (2, 0, 0): "land",
    (2, 0, 7): "height",
}
#: Edition 1, table 2. HARMONIE's table keeps the WMO's numbers, and adds gusts.
_CODES_1 = {
    6: "geopotential",
    7: "height",
    8: "height",
    11: "temperature",
    32: "wind_speed",
    33: "wind_u",
    34: "wind_v",
    61: "precipitation",
    81: "land",
}
_HARMONIE_TABLE = 253
_HARMONIE_CODES = _CODES_1 | {162: "gust_u", 163: "gust_v", 228: "wind_gust"}
_FIRST_LOCAL_TABLE = 128
_UNITS = {
    "temperature": "K",
    "precipitation": "mm",
    **dict.fromkeys(("wind_speed", "wind_u", "wind_v", "wind_gust", "gust_u", "gust_v"), "m/s"),
}

#: Names that tell their height, which edition 1 leaves at "surface"
_NAMED_HEIGHT = re.compile(r"(?:max_|mx|mn)?i?(2|10|100|200)([a-z]+)\d*")
_BY_ENDING = {
    "t": "temperature",
    "u": "wind_u",
    "v": "wind_v",
    "si": "wind_speed",
    "fg": "wind_gust",
}
_BY_NAME = {name: each for each, names in VARIABLE_NAMES.items() for name in names.split()} | {
    "u": "wind_u",
    "v": "wind_v",
    "z": "geopotential",
    "orog": "height",
    "lsm": "land",
    **dict.fromkeys(("tlat", "clat"), "latitude"),
    **dict.fromkeys(("tlon", "clon"), "longitude"),
}
#: ECMWF's older messages give the window of an extreme in their name alone.
NAMED_WINDOW = re.compile(r"(?:10fg|mx2t|mn2t)(\d+)")

_STATISTICS: dict[str, Statistic] = {"accum": "sum", "max": "max", "min": "min", "avg": "mean"}
_LEVEL_TYPES = {"heightAboveGround": "m", "isobaricInhPa": "hPa"}
#: Code table 4.0: the templates of single members. Any other with these keys sums members up.
_SUMMARY_KEYS = ("derivedForecast", "probabilityType", "percentileValue")
_SUMMARY_TYPES = ("em", "es", "ep", "cm", "cs", "efi", "sot", "taem", "taes")
#: Release 1.0.0 named predictors without their level for these types, and at these levels.
_UNNAMED_TYPES = ("surface", "meanSea", "entireAtmosphere")
_UNNAMED_LEVELS = (0, 2, 10)


def get(message: Any, key: str, kind: type | None = None) -> Any:
    """A key's value, or None if the message has no such key."""
    if not eccodes.codes_is_defined(message, key):
        return None
    return eccodes.codes_get(message, key, kind)


def signature(message: Any) -> tuple[object, ...]:
    """Numbers that are quick to read, and equal only for messages of one `field_of`."""
    if eccodes.codes_get_long(message, "edition") == 1:
        keys = ["table2Version", "indicatorOfParameter", "indicatorOfTypeOfLevel", "level"]
        keys += ["timeRangeIndicator", "marsType", "type"]
    else:
        keys = ["discipline", "parameterCategory", "parameterNumber", "typeOfFirstFixedSurface"]
        keys += ["scaleFactorOfFirstFixedSurface", "scaledValueOfFirstFixedSurface"]
        keys += ["typeOfSecondFixedSurface", "productDefinitionTemplateNumber"]
        keys += ["typeOfStatisticalProcessing", "lengthOfTimeRange"]
    return tuple(get(message, key, int) for key in ("centre", *keys))


def _coded_quantity(message: Any) -> str:
    if get(message, "edition") == 2:
        keys = "discipline", "parameterCategory", "parameterNumber"
        discipline, category, number = (get(message, key, int) for key in keys)
        return _CODES_2.get((discipline, category, number), "")
    table, number = get(message, "table2Version", int), get(message, "indicatorOfParameter", int)
    if table == _HARMONIE_TABLE:
        return _HARMONIE_CODES.get(number, "")
    return _CODES_1.get(number, "") if table < _FIRST_LOCAL_TABLE else ""


def _name(message: Any) -> str:
    """ecCodes' short name, or else the codes."""
    name = str(get(message, "shortName")).lower()
    if name not in ("unknown", "~"):
        return name
    keys = "discipline", "parameterCategory", "parameterNumber"
    own = keys if get(message, "edition") == 2 else ("table2Version", "indicatorOfParameter")
    return "_".join(["parameter", *(str(get(message, key, int)) for key in own)])


def _level(message: Any, name: str) -> tuple[str, float | None]:
    kind = str(get(message, "typeOfLevel"))
    level = get(message, "level", float) or 0.0
    if kind == SURFACE or (kind == "heightAboveGround" and level == 0):
        named = _NAMED_HEIGHT.fullmatch(name)
        return ("m", float(named[1])) if named else (SURFACE, None)
    if kind in _UNNAMED_TYPES:
        return "", None
    return _LEVEL_TYPES.get(kind, kind), level or None


def _role(message: Any) -> Literal["member", "single", "summary"]:
    has_summary_key = any(eccodes.codes_is_defined(message, key) for key in _SUMMARY_KEYS)
    kind = get(message, "dataType")
    if has_summary_key or kind in _SUMMARY_TYPES:
        return "summary"
    is_numbered = eccodes.codes_is_defined(message, "perturbationNumber")
    return "member" if is_numbered and kind not in ("fc", "an") else "single"


def field_of(message: Any) -> Field:
    """What the message holds."""
    name = _name(message)
    level_type, level = _level(message, name)
    statistic = _STATISTICS.get(get(message, "stepType"), "instant")
    unit = get(message, "units")

    named = _NAMED_HEIGHT.fullmatch(name)
    quantity = _coded_quantity(message) or _BY_ENDING.get(named[2] if named else "", "")
    quantity = quantity or _BY_NAME.get(name, "")
    if quantity == "precipitation_rate" and statistic == "sum":
        quantity, unit = "precipitation", "mm"
    elif quantity == "precipitation" and statistic == "instant":
        statistic = "sum"  # Since the start of the run, as ECMWF's edition 1 has it
    elif "gust" in quantity and statistic == "sum":
        statistic = "max"  # Edition 1 only says that a value is valid between two times.
    elif quantity == "height" and level_type == SURFACE:
        quantity = "orography"
    if statistic == "instant" and (
        NAMED_WINDOW.fullmatch(name) or name.startswith(("mx2t", "mn2t"))
    ):
        statistic = "min" if name.startswith("mn") else "max"
    if unit in (None, "unknown", "~"):
        unit = _UNITS.get(quantity)

    whole_level = get(message, "level", int) or 0
    is_unnamed = get(message, "typeOfLevel") in _UNNAMED_TYPES or whole_level in _UNNAMED_LEVELS
    column = plain_name(name if is_unnamed else f"{name}_{whole_level}")
    return Field(name, quantity, statistic, unit, level_type, level, _role(message), column)

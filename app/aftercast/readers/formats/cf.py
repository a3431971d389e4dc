"""What the CF conventions say of a variable: its valid values, height, statistic and window."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from aftercast.arrays import Array
from aftercast.cases.times import HOUR
from aftercast.errors import InputError, first_line
from aftercast.readers.layout import plain_name, quantity_named
from aftercast.readers.options import SINCE_START, Statistic

_METHODS: dict[str, Statistic] = {"sum": "sum", "maximum": "max", "minimum": "min", "mean": "mean"}
_STEP_TYPES: dict[str, Statistic] = {"accum": "sum", "max": "max", "min": "min", "avg": "mean"}
_OVER_TIME = re.compile(r"(?:time\w*|forecast_period|step): *(?:\w+: *)*(\w+)")
#: ECMWF's and EUPPBench's names, which end in their hours
_NAMED_WINDOW = re.compile(r"(tp|cp|p?10fg|fg10_|mx2t|mn2t)(\d+)")
_NAMED_STATISTICS: dict[str, Statistic] = {"tp": "sum", "cp": "sum", "mn2t": "min"}
#: ECMWF's and MET Norway's names for rain since the start of the run
_SINCE_START = ("tp", "tot_prec", "precipitation_amount_acc")


def open_dataset(path: Path) -> xr.Dataset:
    """A NetCDF file or a Zarr folder, of which nothing but the coordinates is read yet."""
    extra = {"consolidated": False} if path.is_dir() else {}
    try:
        return xr.open_dataset(
            path,
            engine="zarr" if extra else "netcdf4",
            decode_timedelta=False,
            cache=False,
            backend_kwargs=extra,
        )
    except (ValueError, KeyError, OverflowError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"cannot be read: {first_line(error)}") from None


def valid(values: Array, variable: Any) -> Array:
    """The values with NaN outside `valid_range`, which packed data states in its packed form."""
    attributes, encoding = variable.attrs, variable.encoding
    ends = np.ravel(
        attributes.get(
            "valid_range", [attributes.get(f"valid_{end}", np.nan) for end in ("min", "max")]
        )
    )
    if (
        values.dtype.kind not in "fiu"
        or ends.dtype.kind not in "fiu"
        or len(ends) != 2
        or np.isnan(ends).all()
    ):
        return values
    stated = attributes.get("valid_range", attributes.get("valid_min", attributes.get("valid_max")))
    if np.asarray(stated).dtype.kind in "iu" and "scale_factor" in encoding:
        step = abs(encoding["scale_factor"])
        ends = (
            np.sort(ends * encoding["scale_factor"])
            + encoding.get("add_offset", 0)
            + np.array([-step, step]) / 2
        )
    return np.where((values < ends[0]) | (values > ends[1]), np.nan, values)


def spread_over(variable: Any, sizes: Mapping[Any, int]) -> Array:
    """A variable's values, repeated over any further of these dimensions and in their order."""
    return np.asarray(variable.set_dims(sizes).transpose(*sizes).values)


def is_sensor_height(name: str, variable: Any) -> bool:
    """Whether a coordinate counts from the ground, and so is no station's altitude."""
    standard_name = variable.attrs.get("standard_name")
    if standard_name is not None:
        return bool(standard_name == "height")
    is_marked = variable.attrs.get("positive") == "up" or variable.attrs.get("axis") == "Z"
    plain = plain_name(name)
    return plain.startswith("heightaboveground") or (
        re.fullmatch(r"height_?\d*m?", plain) is not None
        and (is_marked or variable.dims in ((), (name,)))
    )


def statistic_of(name: str, variable: Any) -> Statistic:
    """What the variable is over time."""
    if named := _NAMED_WINDOW.fullmatch(name.lower()):
        return _NAMED_STATISTICS.get(named[1], "max")
    method = _OVER_TIME.search(str(variable.attrs.get("cell_methods", "")))
    if method and method[1] in _METHODS:
        return _METHODS[method[1]]
    is_rain = "precipitation" in (
        quantity_named(name),
        quantity_named(variable.attrs.get("standard_name", "")),
    )
    return "sum" if is_rain else _STEP_TYPES.get(variable.attrs.get("GRIB_stepType"), "instant")


def unit_of(name: str, variable: Any) -> str | None:
    """Its own, or for EUPPBench's rain, which may state none, metres."""
    unit: str | None = variable.attrs.get("units")
    return unit or ("m" if name.lower() == "tp6" else None)


def window_of(dataset: xr.Dataset, name: str, time: str | None) -> xr.Variable | None:
    """The seconds that a variable's values cover, by its name or their time's bounds, if told."""
    if named := _NAMED_WINDOW.fullmatch(name.lower()):
        return xr.Variable((), int(named[2]) * HOUR)
    bounds = time and (dataset[time].attrs | dataset[time].encoding).get("bounds")
    if bounds in dataset.variables and dataset[bounds].dtype.kind == "M":
        ends = dataset.variables[bounds]
        lengths = np.ptp(ends.values.astype("datetime64[s]").astype(np.int64), axis=-1)
        return xr.Variable(ends.dims[:-1], lengths)
    return xr.Variable((), SINCE_START) if name.lower() in _SINCE_START else None

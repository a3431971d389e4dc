"""NetCDF by the CF conventions, with the dimensions station, init_time and lead_hours."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.errors import InputError
from aftercast.models.forecasts import Reason, Source

_STANDARD_NAMES = {
    "wind_gust": "wind_speed_of_gust",
    "wind_speed": "wind_speed",
    "temperature": "air_temperature",
    "precipitation": "lwe_thickness_of_precipitation_amount",
}
_SITES = {"latitude": "degrees_north", "longitude": "degrees_east", "altitude": "m"}
_DIMENSIONS = ("station", "init_time", "lead_hours")
_MOST_CELLS = 1_000_000_000


def write(cases: Cases, frame: pl.DataFrame, path: Path) -> None:
    """A case table, or forecasts of these cases."""
    runs, run = np.unique(cases.init_time, return_inverse=True)
    leads, lead = np.unique(cases.lead_hours, return_inverse=True)
    shape = len(cases.stations), len(runs), len(leads)
    if np.prod(shape) * frame.width > _MOST_CELLS:
        raise InputError("these cases are too many or too scattered for NetCDF; write Parquet")

    def dense(values: Array, fill: float = np.nan) -> Array:
        array = np.full((*shape, *values.shape[1:]), fill, values.dtype)
        array[cases.station_index, run, lead] = values
        return array

    unit = cases.variable.unit
    units = {"units": {"mph": "mile/hour"}.get(unit, unit)} if unit else {}
    named = {"standard_name": name} if (name := _STANDARD_NAMES.get(cases.variable.name)) else {}
    coordinates: dict[str, Any] = {
        "station": (
            "station",
            np.array(cases.stations.names, object),
            {"cf_role": "timeseries_id"},
        ),
        "init_time": (
            "init_time",
            runs,
            {"standard_name": "forecast_reference_time", "units": "seconds since 1970-01-01"},
        ),
        "lead_hours": ("lead_hours", leads, {"standard_name": "forecast_period", "units": "hours"}),
    }
    for (name, its_unit), values in zip(_SITES.items(), cases.stations.sites.T, strict=False):
        coordinates[name] = ("station", values, {"standard_name": name, "units": its_unit})
    variables: dict[str, Any] = {}
    rest = frame.drop(*_DIMENSIONS, "valid_time", strict=False)
    stacks = [
        ("member_", "realization", "members", units | named, {"standard_name": "realization"})
    ]
    if "source" in frame.columns:
        stacks += [
            ("q", "quantile_level", "quantile", units, {}),
            ("p_gt_", "threshold", "exceedance", {"units": "1"}, units),
        ]
    for prefix, dimension, name, attributes, its in stacks:
        if columns := [column for column in rest.columns if column.startswith(prefix)]:
            coordinates[dimension] = (
                dimension,
                [float(column[len(prefix) :]) for column in columns],
                its,
            )
            variables[name] = (
                (*_DIMENSIONS, dimension),
                dense(rest[columns].to_numpy()),
                attributes,
            )
            rest = rest.drop(columns)
    for column in rest:
        if column.name in ("source", "reason") and column.dtype == pl.String:
            meanings = [
                each.name.lower() for each in (Source if column.name == "source" else Reason)
            ]
            codes = column.fill_null("none").replace_strict(
                meanings, range(len(meanings)), return_dtype=pl.Int8
            )
            flags = {
                "flag_values": np.arange(len(meanings), dtype=np.int8),
                "flag_meanings": " ".join(meanings),
            }
            variables[column.name] = (
                _DIMENSIONS,
                dense(codes.to_numpy(), -1),
                flags | {"_FillValue": np.int8(-1)},
            )
        else:
            ours = column.name in ("observation", "mean", "ensemble_mean", "ensemble_sd")
            variables[column.name] = (
                _DIMENSIONS,
                dense(column.cast(pl.Float64).to_numpy()),
                units if ours else {},
            )
    dataset = xr.Dataset(variables, coordinates, {"Conventions": "CF-1.10", "source": "Aftercast"})
    encoding = {name: {"_FillValue": None} for name in dataset.dims if name != "station"}
    dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)

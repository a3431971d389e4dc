"""NetCDF by the CF conventions, with the dimensions station, init_time and lead_hours."""

from pathlib import Path
from typing import Any, NamedTuple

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
_CF_UNITS = {"mph": "mile/hour"}
_IN_VARIABLE_UNIT = ("observation", "mean", "ensemble_mean", "ensemble_sd")
_FLAGS = {"source": Source, "reason": Reason}
_NO_FLAG = -1
#: The arrays are dense and built in memory, where this many doubles take 8 GB.
_MOST_CELLS = 1_000_000_000


class _Grid:
    """All stations by all runs by all lead times, and each case's place among them."""

    def __init__(self, cases: Cases) -> None:
        self.runs, run_index = np.unique(cases.init_time, return_inverse=True)
        self.leads, lead_index = np.unique(cases.lead_hours, return_inverse=True)
        self.shape = len(cases.stations), len(self.runs), len(self.leads)
        self._places = cases.station_index, run_index, lead_index

    def dense(self, values: Array, fill: float = np.nan) -> Array:
        """Values of shape (cases, ...) as (stations, runs, leads, ...)."""
        array = np.full((*self.shape, *values.shape[1:]), fill, values.dtype)
        array[self._places] = values
        return array


class _Stack(NamedTuple):
    """Columns such as `q0.05` and `q0.5`, which become one variable with a fourth dimension."""

    prefix: str
    variable: str
    attributes: dict[str, str]
    dimension: str
    dimension_attributes: dict[str, str]


def _stacks(variable: str, units: dict[str, str], *, holds_forecasts: bool) -> list[_Stack]:
    described = dict(units)
    if variable in _STANDARD_NAMES:
        described["standard_name"] = _STANDARD_NAMES[variable]
    stacks = [
        _Stack("member_", "members", described, "realization", {"standard_name": "realization"})
    ]
    if holds_forecasts:
        stacks.append(_Stack("q", "quantile", units, "quantile_level", {}))
        stacks.append(_Stack("p_gt_", "exceedance", {"units": "1"}, "threshold", units))
    return stacks


def _coordinates(cases: Cases, grid: _Grid) -> dict[str, Any]:
    names = np.array(cases.stations.names, object)
    of_runs = {"standard_name": "forecast_reference_time", "units": "seconds since 1970-01-01"}
    of_leads = {"standard_name": "forecast_period", "units": "hours"}
    coordinates: dict[str, Any] = {
        "station": ("station", names, {"cf_role": "timeseries_id"}),
        "init_time": ("init_time", grid.runs, of_runs),
        "lead_hours": ("lead_hours", grid.leads, of_leads),
    }
    for (name, unit), values in zip(_SITES.items(), cases.stations.sites.T, strict=False):
        coordinates[name] = ("station", values, {"standard_name": name, "units": unit})
    return coordinates


def _flag_variable(column: pl.Series, grid: _Grid) -> tuple[Any, ...]:
    """A column of names as CF flags."""
    meanings = [each.name.lower() for each in _FLAGS[column.name]]
    codes = column.fill_null("none").replace_strict(
        meanings, range(len(meanings)), return_dtype=pl.Int8
    )
    attributes = {
        "flag_values": np.arange(len(meanings), dtype=np.int8),
        "flag_meanings": " ".join(meanings),
        "_FillValue": np.int8(_NO_FLAG),
    }
    return _DIMENSIONS, grid.dense(codes.to_numpy(), _NO_FLAG), attributes


def write(cases: Cases, frame: pl.DataFrame, path: Path) -> None:
    """A case table, or forecasts of these cases."""
    grid = _Grid(cases)
    if np.prod(grid.shape) * frame.width > _MOST_CELLS:
        raise InputError("these cases are too many or too scattered for NetCDF; write Parquet")
    unit = cases.variable.unit
    units = {"units": _CF_UNITS.get(unit, unit)} if unit else {}
    coordinates = _coordinates(cases, grid)
    variables: dict[str, Any] = {}
    rest = frame.drop(*_DIMENSIONS, "valid_time", strict=False)
    for stack in _stacks(cases.variable.name, units, holds_forecasts="source" in frame.columns):
        if columns := [column for column in rest.columns if column.startswith(stack.prefix)]:
            labels = [float(column.removeprefix(stack.prefix)) for column in columns]
            coordinates[stack.dimension] = (stack.dimension, labels, stack.dimension_attributes)
            values = grid.dense(rest[columns].to_numpy())
            variables[stack.variable] = ((*_DIMENSIONS, stack.dimension), values, stack.attributes)
            rest = rest.drop(columns)
    for column in rest:
        if column.name in _FLAGS and column.dtype == pl.String:
            variables[column.name] = _flag_variable(column, grid)
        else:
            values = grid.dense(column.cast(pl.Float64).to_numpy())
            attributes = units if column.name in _IN_VARIABLE_UNIT else {}
            variables[column.name] = (_DIMENSIONS, values, attributes)
    dataset = xr.Dataset(variables, coordinates, {"Conventions": "CF-1.10", "source": "Aftercast"})
    encoding = {name: {"_FillValue": None} for name in dataset.dims if name != "station"}
    dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)

"""Gridded NetCDF, Zarr and xarray by the CF conventions. Only the needed tiles are read."""

import hashlib
import math
import re
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from aftercast.arrays import Array, chunks, groups, joint_key
from aftercast.cases.times import HOUR
from aftercast.errors import InputError, first_line
from aftercast.readers.fields import Field
from aftercast.readers.formats import cf
from aftercast.readers.grids import Axis, Grid, Regular, Scattered
from aftercast.readers.layout import ALIASES, HOURS_PER_UNIT, plain_name, quantity_named
from aftercast.readers.options import SINCE_START, ReadOptions
from aftercast.readers.sampling import Holdings, Sampler, Slices

#: By standard name, or else by name
_COORDINATES = {
    "latitude": ("latitude", "lat", "nav_lat", "clat"),
    "longitude": ("longitude", "lon", "nav_lon", "clon"),
    "y": ("projection_y_coordinate", "grid_latitude", "y", "rlat"),
    "x": ("projection_x_coordinate", "grid_longitude", "x", "rlon"),
    "init_time": ("init_time", *ALIASES["init_time"].split()),
    "lead": ("lead_hours", *ALIASES["lead_hours"].split(), "prediction_timedelta"),
    "valid_time": ("valid_time",),
    "member": ("member", *ALIASES["member"].split()),
}
_QUANTITIES = {
    **dict.fromkeys(("x_wind", "eastward_wind", "u10", "u100", "u", "u_10m"), "wind_u"),
    **dict.fromkeys(("y_wind", "northward_wind", "v10", "v100", "v", "v_10m"), "wind_v"),
    **dict.fromkeys(("x_wind_gust", "x_wind_gust_10m", "eastward_wind_of_gust"), "gust_u"),
    **dict.fromkeys(("y_wind_gust", "y_wind_gust_10m", "northward_wind_of_gust"), "gust_v"),
    **dict.fromkeys(("surface_altitude", "orog", "orography", "hsurf", "altitude"), "orography"),
    **dict.fromkeys(("surface_geopotential", "z"), "geopotential"),
    **dict.fromkeys(("land_area_fraction", "land_binary_mask", "lsm", "fr_land"), "land"),
    "precipitation_amount_acc": "precipitation",
}
#: Names that tell their height
_NAMED_HEIGHT = re.compile(r"[uv](10|100)|(?:si|ws|fg)(10|100)|t(2)m|.*_(\d+)m")
#: Standard names that hold for any variable of their quantity, and names that say more
_NO_PLAIN_FIELD = re.compile(r".*(dew|max|min|anomaly|lowest|spread|probability).*|d2m|m[xn]2t\d*")
_VERTICAL = re.compile(r"hybrid|lev|sigma|depth|soil|isobaric|pressure")
_PRESSURE_UNITS = {"hpa": 1, "mb": 1, "mbar": 1, "millibars": 1, "pa": 0.01}
_METRES_PER = {"km": 1000, "kilometer": 1000, "kilometre": 1000}
#: The side of a tile in a file that has none, and the most values that are read at once
_TILE = 128
_CELLS_AT_ONCE = 8_000_000


def _find(dataset: xr.Dataset, role: str) -> str | None:
    names = _COORDINATES[role]
    held = {str(name): variable for name, variable in dataset.variables.items()}
    by_standard = [name for name, each in held.items() if each.attrs.get("standard_name") in names]
    by_name = [
        name
        for wanted in names
        for name in (*held, *map(str, dataset.dims))
        if plain_name(name) == wanted
    ]
    return next(iter(by_standard + by_name), None)


@dataclass(frozen=True, eq=False)
class _Plane:
    """A dataset's horizontal dimensions, and the grid on them."""

    dataset: xr.Dataset
    dims: tuple[str, ...]
    #: The variables of its rows and columns, or of each point's latitude and longitude
    y: str
    x: str
    mapping: str | None = None

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "_Plane | None":
        """None for data at stations."""
        latitude, longitude, y, x = (
            _find(dataset, role) for role in ("latitude", "longitude", "y", "x")
        )
        mappings = [
            str(n) for n, each in dataset.variables.items() if "grid_mapping_name" in each.attrs
        ]
        if mappings and y in dataset.variables and x in dataset.variables and y and x:
            dims = tuple(map(str, (*dataset[y].dims, *dataset[x].dims)))
            if len(set(dims)) == len(dims) == 2:
                return cls(dataset, dims, y, x, mappings[0])
        if latitude not in dataset.variables or longitude not in dataset.variables:
            return None
        assert latitude and longitude
        dims = tuple(dict.fromkeys(map(str, (*dataset[latitude].dims, *dataset[longitude].dims))))
        station_names = {"station", *ALIASES["station"].split()}
        has_stations = any(
            plain_name(str(name)) in station_names
            or dataset[name].attrs.get("cf_role") == "timeseries_id"
            for name in (*dataset.dims, *dataset.variables)
        )
        is_cells = dims in (("cell",), ("ncells",), ("values",))
        return (
            cls(dataset, dims, latitude, longitude)
            if not has_stations and (len(dims) == 2 or is_cells)
            else None
        )

    def degrees(self, name: str) -> Array:
        variable = self.dataset[name]
        values = variable.values.astype(np.float64)
        return np.asarray(
            np.degrees(values) if "radian" in variable.attrs.get("units", "") else values
        )

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256(
            repr(self.dataset[self.mapping].attrs if self.mapping else "").encode()
        )
        for name in (self.y, self.x):
            digest.update(self.dataset[name].values.tobytes())
        return digest.hexdigest()

    def grid(self) -> Grid:
        y, x = self.dataset[self.y], self.dataset[self.x]
        if y.dims == x.dims:
            return Scattered(self.degrees(self.y).ravel(), self.degrees(self.x).ravel())

        def numbering(row: Array, column: Array) -> Array:
            return np.asarray(row * x.size + column)

        if self.mapping is None:
            return Regular(Axis(y.values), Axis(x.values, is_longitude=True), numbering)
        return self._projected(y, x, numbering)

    def _projected(self, y: xr.DataArray, x: xr.DataArray, numbering: Any) -> Regular:
        """Stations are placed on the model's own ellipsoid, as its weather was."""
        import pyproj

        try:
            system = pyproj.CRS.from_cf(dict(self.dataset[self.mapping].attrs))
            plain = (
                system.source_crs
                if system.is_derived and system.is_geographic
                else system.geodetic_crs
            )
            transformer = pyproj.Transformer.from_crs(plain, system, always_xy=True)
        except (pyproj.exceptions.ProjError, KeyError, ValueError, TypeError) as error:
            raise InputError(
                f"the grid mapping {self.mapping} is unknown: {first_line(error)}"
            ) from None

        def projection(sites: Array) -> tuple[Array, Array]:
            east, north = transformer.transform(sites[:, 1], sites[:, 0])
            return np.asarray(north), np.asarray(east)

        metres = _METRES_PER.get(x.attrs.get("units", ""), 1)
        columns = Axis(x.values * metres, is_longitude=system.is_geographic)
        return Regular(Axis(y.values * metres), columns, numbering, projection)

    def at_points(self, variable: xr.DataArray, points: Array) -> Array:
        """(slices, points), where the slices run over all the other dimensions in their order."""
        others = [dim for dim in variable.dims if dim not in self.dims]
        shape = [variable.sizes[dim] for dim in others]
        preferred = variable.encoding.get("preferred_chunks", {})
        tile = [preferred.get(dim, _TILE ** (3 - len(self.dims))) for dim in self.dims]
        index = np.unravel_index(points, [variable.sizes[dim] for dim in self.dims])
        values = np.empty((*(shape or [1]), len(points)))
        for _, own in groups(
            joint_key(*(each // side for each, side in zip(index, tile, strict=True)))
        ):
            box = {
                dim: slice(each[own].min(), each[own].max() + 1)
                for dim, each in zip(self.dims, index, strict=True)
            }
            within = tuple(each[own] - each[own].min() for each in index)
            part = variable.variable.isel(box)
            for some in chunks(len(values), _CELLS_AT_ONCE * len(values) // max(part.size, 1)):
                block = (
                    part.isel(dict.fromkeys(others[:1], some)).load().transpose(*others, *self.dims)
                )
                values[some][..., own] = block.values[(..., *within)]
        return cf.valid(values.reshape(-1, len(points)), variable)


def _seconds(variable: xr.Variable, name: str) -> xr.Variable:
    """Times since 1970, or a duration."""
    if variable.dtype.kind in "Mm":
        return variable.copy(
            data=variable.values.astype(f"{variable.dtype.kind}8[s]").astype(np.int64)
        )
    unit = str(variable.attrs.get("units", "hours")).lower()
    if variable.dtype.kind not in "fiu" or unit not in HOURS_PER_UNIT:
        raise InputError(f"{name} is in '{unit}', which gives no time in the usual calendar")
    return variable.copy(
        data=np.rint(variable.values * (HOURS_PER_UNIT[unit] * HOUR)).astype(np.int64)
    )


class _Times:
    """A dataset's runs, valid times and members, as variables that broadcast against its fields."""

    def __init__(self, dataset: xr.Dataset, options: ReadOptions) -> None:
        self._dataset, self._options = dataset, options
        self.names = {
            role: name
            for role in ("init_time", "lead", "valid_time", "member")
            if (name := _find(dataset, role))
        }
        if "time" in dataset.variables and "time" not in self.names.values():
            # CF's `time` is the valid time. Beside a lead time alone, it is the run.
            is_run = "init_time" not in self.names and "lead" in self.names
            self.names.setdefault("init_time" if is_run else "valid_time", "time")

    @property
    def dims(self) -> set[Any]:
        return {dim for name in self.names.values() for dim in self._dataset[name].dims}

    def _get(self, role: str) -> xr.Variable | None:
        name = self.names.get(role)
        return (
            None
            if name is None
            else _seconds(self._dataset[name].variable.to_base_variable(), name)
        )

    def run_and_valid_time(self) -> tuple[xr.Variable, xr.Variable]:
        init, lead, valid = map(self._get, ("init_time", "lead", "valid_time"))
        if init is None and lead is not None and valid is not None:
            init = valid - lead
        elif init is None and self._options.init_time is not None:
            init = xr.Variable((), self._options.init_time)
        if init is None:
            raise InputError("the file does not say when the run started; give it with --init-time")
        if valid is not None:
            return init, valid
        if lead is None:
            raise InputError("the file has neither a valid time nor a lead time")
        return init, init + lead

    def member(self) -> xr.Variable:
        """Numbers as they are, since files may hold a member each. Names count in their order."""
        name = self.names.get("member")
        if name is None:
            return xr.Variable((), 0)
        given = self._dataset[name].variable.to_base_variable()
        is_number = given.dtype.kind in "iuf"
        return given.copy(
            data=given.values.astype(np.int64)
            if is_number
            else np.arange(given.size).reshape(given.shape)
        )


def _levels(
    variable: xr.DataArray, known: set[Any]
) -> list[tuple[dict[Any, int], str, float | None]]:
    """For each of a variable's levels: its index, the type and the value."""
    extra = [dim for dim in variable.dims if dim not in known]
    vertical = [dim for dim in extra if variable.sizes[dim] > 1] or extra
    if len(vertical) > 1 and variable.sizes[vertical[0]] > 1:
        return []
    first = dict.fromkeys(extra, 0)
    named = _NAMED_HEIGHT.fullmatch(plain_name(str(variable.name)))
    if named and not any(variable.sizes[dim] > 1 for dim in extra):
        return [(first, "m", float(next(filter(None, named.groups()))))]
    # xarray hands every scalar coordinate to every variable. The file names a variable's own.
    own = str(variable.encoding.get("coordinates", " ".join(map(str, variable.coords)))).split()
    scalars = [name for name in own if name in variable.coords and not variable[name].dims]
    for name in map(str, (*vertical, *scalars)):
        coordinate = variable[name]
        kind, factor = plain_name(name), 1.0
        if cf.is_sensor_height(name, coordinate):
            kind = "m"
        elif (unit := str(coordinate.attrs.get("units", "")).lower()) in _PRESSURE_UNITS:
            kind, factor = "hPa", _PRESSURE_UNITS[unit]
        elif coordinate.size == 1 and not _VERTICAL.search(kind):
            continue
        values = (
            coordinate.values.ravel() if coordinate.dtype.kind in "fiu" else range(coordinate.size)
        )
        return [
            (first | ({name: place} if coordinate.dims else {}), kind, float(value) * factor)
            for place, value in enumerate(values)
        ]
    return [(first, "", None)]


def _quantity(name: str, variable: xr.DataArray) -> str:
    plain = plain_name(name)
    names = [str(variable.attrs.get("standard_name", "")), plain]
    found = [_QUANTITIES.get(each) or quantity_named(each) for each in reversed(names)]
    quantity = next(filter(None, found), "")
    return "" if quantity == "temperature" and _NO_PLAIN_FIELD.fullmatch(plain) else quantity


def scan(dataset: xr.Dataset, options: ReadOptions, holdings: Holdings) -> bool:
    """Add a gridded dataset's fields to the holdings. False for data at stations."""
    plane = _Plane.of(dataset)
    if plane is None:
        return False
    if len(plane.dims) == 1:
        holdings.coordinates["latitude"] = partial(plane.degrees, plane.y)
        holdings.coordinates["longitude"] = partial(plane.degrees, plane.x)
    times = _Times(dataset, options)
    for name, variable in dataset.data_vars.items():
        if (
            name in (plane.y, plane.x)
            or variable.dtype.kind not in "fiu"
            or not set(plane.dims) <= set(variable.dims)
        ):
            continue
        name = str(name)
        quantity = _quantity(name, variable)
        window = cf.window_of(dataset, name, times.names.get("valid_time"))
        statistic = cf.statistic_of(name, variable) if window is not None else "instant"
        is_summary = name.startswith("probability_of") or "percentile" in variable.coords
        for index, level_type, level in _levels(variable, {*plane.dims, *times.dims}):
            if level_type == "m" and level == 0:
                level_type, level = "surface", None
            unit = cf.unit_of(name, variable)
            field = Field(
                name,
                quantity,
                statistic,
                unit,
                level_type,
                level,
                "summary" if is_summary else "member",
            )
            own_window = None if statistic == "instant" else window
            holdings.loaders[field].append(
                partial(_load, plane, times, variable.isel(index), own_window, quantity)
            )
    return True


def _load(
    plane: _Plane,
    times: _Times,
    variable: xr.DataArray,
    window: xr.Variable | None,
    quantity: str,
    sampler: Sampler,
) -> Slices:
    stations = sampler.stations
    stencil = sampler.stencil(plane.key, plane.grid)
    sizes = {dim: size for dim, size in variable.sizes.items() if dim not in plane.dims}
    if (
        quantity in ("land", "orography", "geopotential")
        and "time" not in sizes
        and not times.names.keys() - {"member"}
    ):
        init_time = valid_time = xr.Variable((), 0)  # A file of constants needs no time.
    else:
        init_time, valid_time = times.run_and_valid_time()
    seconds = xr.Variable((), 0) if window is None else window
    if (seconds.values == SINCE_START).all():
        seconds = valid_time - init_time

    def flat(key: xr.Variable) -> Array:
        """A field without some dimension, as orography has no members, counts for its first."""
        key = key.isel({dim: 0 for dim in key.dims if dim not in sizes})
        return cf.spread_over(key, sizes).ravel()

    points = stencil.points[stencil.inside]
    at_points = np.full((math.prod(sizes.values()), *stencil.points.shape), np.nan)
    if points.size:
        try:
            found = plane.at_points(variable, points.ravel())
        except RuntimeError as error:
            raise InputError(f"{variable.name} cannot be read: {first_line(error)}") from None
        at_points[:, stencil.inside] = found.reshape(-1, *points.shape)
    run, valid, length, member = map(flat, (init_time, valid_time, seconds, times.member()))
    return Slices(stations, run, valid, length, member, stencil.combine(at_points), stencil.inside)

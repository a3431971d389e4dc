"""Station data in NetCDF, Zarr or xarray: by CF conventions, as in EUPPBench, or as in verif."""

import fnmatch
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import xarray as xr

from aftercast.arrays import Array, chunks
from aftercast.cases.checks import without_marks
from aftercast.cases.stations import SITE_COLUMNS
from aftercast.cases.table import member_moments
from aftercast.errors import InputError, listing
from aftercast.readers import percentiles
from aftercast.readers.fields import NotHeldError
from aftercast.readers.formats import cf
from aftercast.readers.layout import ALIASES, forecast_names, member_families, plain_name
from aftercast.readers.options import ReadOptions, Table, Windows

_BATCH_CELLS = 8_000_000
_PERCENTILE = "percentile"
_KEYS = ("station", "init_time", "lead_hours", "valid_time")


def read(path: Path, options: ReadOptions) -> Iterator[Table]:
    with cf.open_dataset(path) as dataset:
        yield from tables(dataset, options)


class _Names:
    """Finds a dataset's variables and dimensions by our name, their name or their CF attributes."""

    def __init__(self, dataset: xr.Dataset, options: ReadOptions) -> None:
        self._options = options
        self._known = {
            plain_name(str(name)): str(name)
            for name in (*dataset.dims, *dataset.variables)
            if not cf.is_sensor_height(str(name), dataset[name])
        }
        # EUPPBench has both. Its `model_altitude` is the true ground's at the grid point.
        if "model_orography" in self._known:
            self._known.pop("model_altitude", None)
        self._marked: dict[str | None, str] = {}
        for name, variable in dataset.variables.items():
            if cf.is_sensor_height(str(name), variable):
                continue
            role = "station" if variable.attrs.get("cf_role") == "timeseries_id" else None
            self._marked.setdefault(role or variable.attrs.get("standard_name"), str(name))

    def find(self, role: str, *more: str) -> str | None:
        given = plain_name(self._options.columns.get(role, ""))
        names = [given, role, *ALIASES.get(role, "").split(), *more]
        if role == "station" and not given and role in self._marked:
            return self._marked[role]
        return self.first(names)

    def first(self, names: list[str]) -> str | None:
        found = [self._known.get(name) for name in names] + [
            self._marked.get(name) for name in names
        ]
        return next(filter(None, found), None)


def _roles(dataset: xr.Dataset, names: _Names) -> dict[str, str]:
    roles = {r: name for r in (*_KEYS, "observation", *SITE_COLUMNS) if (name := names.find(r))}
    if (time := names.first(["time"])) and time not in roles.values():
        # CF's `time` is the valid time. Beside a lead time alone, as in EUPPBench and verif, it
        # is the run.
        is_run = "init_time" not in roles and "lead_hours" in roles
        roles.setdefault("init_time" if is_run else "valid_time", time)
    if "station" not in roles:
        raise InputError(
            f"there is no station dimension among {listing(dataset.dims)}; name it with "
            "--column station=NAME. A grid needs latitude and longitude, or a grid_mapping"
        )
    if "year" in dataset.dims:
        roles.pop("valid_time", None)  # It is that of the present-day run.
    return roles


def _main_variable(dataset: xr.Dataset, member: str | None, options: ReadOptions) -> str | None:
    data = {str(name): variable for name, variable in dataset.data_vars.items()}
    ensembles = [name for name, variable in data.items() if member in variable.dims]
    asked = options.columns.get("value")
    names = [*forecast_names(options), "ensemble", "members"]
    # Observations share --column value with the forecasts, and may go by the usual name.
    for candidates in (ensembles, list(data)):
        for wanted in names[:1] if asked and ensembles else names:
            for name in candidates:
                if wanted in (plain_name(name), data[name].attrs.get("standard_name")):
                    return name
        if len(candidates) == 1 and options.variable.name == "other":
            return candidates[0]
        if ensembles:
            raise NotHeldError(
                f"found no {asked or options.variable.name} among the ensemble variables "
                f"{listing(ensembles)}; "
                "name it with --column value=NAME"
            )
    return None


def _first_member(dataset: xr.Dataset, options: ReadOptions) -> str | None:
    """Where each member is a variable of its own, as in a case table turned into a dataset."""
    plain = {plain_name(str(name)): str(name) for name in dataset.data_vars}
    patterns = [pattern.lower() for pattern in options.members]
    found = [name for pattern in patterns for name in fnmatch.filter(plain, pattern)]
    found += [family[0] for family in member_families(plain).values()]
    return plain[found[0]] if found else None


def _series(name: str, values: Array) -> pl.Series:
    if values.dtype.kind in "SUOT":
        return pl.Series(
            name, [v.decode() if isinstance(v, bytes) else str(v) for v in values.tolist()]
        )
    if values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[us]")
    return pl.Series(name, values.astype(values.dtype.newbyteorder("=")))


def _reforecast_times(time: Array, year: Array) -> pl.Series:
    """EUPPBench's year 1 is twenty years before `time`, and 20 is one year before."""
    offsets = pl.Series([f"{int(each) - 21}y" for each in year])
    return _series("init_time", time).dt.offset_by(offsets)


def _table(
    part: xr.Dataset, roles: dict[str, str], main: str, member: str | None, options: ReadOptions
) -> Table:
    sizes = {dim: size for dim, size in part[main].sizes.items() if dim != member}
    for role in set(_KEYS) & roles.keys():
        sizes |= part[roles[role]].sizes

    def flat(name: str) -> Array:
        variable = part[name].variable
        shape = sizes | ({member: variable.sizes[member]} if member in variable.dims else {})
        values = cf.spread_over(variable, shape)
        values = values.reshape(math.prod(sizes.values()), *values.shape[len(sizes) :])
        return cf.valid(values, variable)

    def titled(ours: str, name: str) -> str:
        unit = cf.unit_of(name, part[name])
        return f"{ours} [{unit}]" if unit and part[name].dtype.kind in "fiu" else ours

    def fits(name: str) -> bool:
        return set(part[name].dims) <= {*sizes, member}

    columns = [
        _series(titled(role, name), flat(name)) for role, name in roles.items() if fits(name)
    ]
    if "year" in sizes and "init_time" in roles:
        columns = [c for c in columns if c.name != "init_time"]
        columns.append(_reforecast_times(flat(roles["init_time"]), flat("year")))
    for name in map(str, part.data_vars):
        if (
            name in roles.values()
            or not fits(name)
            or part[name].dtype.kind not in "fiu"
            or not part[name].dims
        ):
            continue
        values = flat(name)
        if values.ndim == 1:
            columns.append(_series(titled(name, name), values))
        elif name == main:
            if member == _PERCENTILE:
                non_negative = options.variable.non_negative
                values = percentiles.as_members(
                    values, part[member].values, non_negative=non_negative
                )
            columns += [_series(titled(f"member_{k + 1}", name), v) for k, v in enumerate(values.T)]
        else:
            columns += map(
                _series, (f"{name}_mean", f"{name}_sd"), member_moments(without_marks(values))
            )
    # A dense array has cells for cases that never existed.
    held = np.zeros(len(columns[0]), bool)
    for name in map(str, part.data_vars):
        complete = fits(name) and set(part[name].dims) >= set(sizes)
        measured = name not in roles.values() or name == roles.get("observation")
        if name == main or (complete and measured and part[name].dtype.kind == "f"):
            held |= np.isfinite(flat(name).reshape(len(held), -1)).any(axis=1)
    windows = None
    statistic = cf.statistic_of(main, part[main])
    seconds = cf.window_of(part, main, roles.get("valid_time"))
    if statistic != "instant" and seconds is not None and set(seconds.dims) <= set(sizes):
        lengths = cf.spread_over(seconds, sizes).ravel()[held]
        windows = Windows(statistic, lengths, can_combine=member != _PERCENTILE)
    frame = pl.DataFrame(columns).filter(pl.Series(held))
    return Table(frame, part.attrs.get("units"), "cell", windows=windows)


def _with_named_sites(dataset: xr.Dataset, station: str) -> xr.Dataset:
    """IMPROVER writes "None" for a site without a WMO number, which then goes by its own id."""
    if station != "wmo_id" or "met_office_site_id" not in dataset.variables:
        return dataset
    wmo, own = (dataset[name].astype(str) for name in (station, "met_office_site_id"))
    return dataset.assign_coords({station: (wmo.dims, np.where(wmo == "None", own, wmo))})


def tables(dataset: xr.Dataset, options: ReadOptions) -> Iterator[Table]:
    """A dataset's cases or observations, in batches."""
    names = _Names(dataset, options)
    roles = _roles(dataset, names)
    wanted = [
        plain_name(options.columns.get("member", "")),
        "member",
        *ALIASES["member"].split(),
        _PERCENTILE,
    ]
    member = next(
        (str(dim) for name in wanted for dim in dataset.dims if plain_name(str(dim)) == name), None
    )
    main = _main_variable(dataset, member, options)
    main = main or names.find("ensemble_mean") or _first_member(dataset, options)
    main = main or roles.get("observation") or roles.get("latitude")
    if main is None:
        raise InputError(
            f"found no {options.variable.name} among {listing(dataset.data_vars)}; name it with "
            "--column value=NAME"
        )
    keyed = {dim for role in _KEYS if role in roles for dim in dataset[roles[role]].dims} | {
        member,
        "year",
    }
    dataset = dataset.squeeze(
        [dim for dim, size in dataset.sizes.items() if size == 1 and dim not in keyed]
    )
    if others := set(dataset[main].dims) - keyed:
        raise InputError(
            f"{main} has the further dimension {listing(others)}; select one level first"
        )
    dataset = _with_named_sites(dataset, roles["station"])
    if member in dataset.coords:
        dataset = dataset.sortby(str(member))
    along = dataset[roles.get("init_time", roles["station"])].dims[:1] or dataset[main].dims[:1]
    count = dataset.sizes[along[0]] if along else 1
    cells = sum(variable.size for variable in dataset.data_vars.values())
    for some in chunks(count, _BATCH_CELLS * count // max(cells, 1)):
        part = dataset.isel(dict.fromkeys(along, some))
        yield _table(part, roles, main, member, options)

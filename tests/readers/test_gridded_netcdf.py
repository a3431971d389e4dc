"""Simulated grids by the CF conventions, whose values tell where they lie."""

from pathlib import Path

import numpy as np
import pyproj
import pytest
import xarray as xr

import aftercast
from tests.readers.reading import by_lead

RUN = np.datetime64("2024-01-01", "ns")
HOUR = np.timedelta64(1, "h")
STATIONS = "--stations stations.csv"


@pytest.fixture(autouse=True)
def stations(cli):
    Path("stations.csv").write_text("station,latitude,longitude\nA,60.3,-0.4\n")


def globe(**fields):
    """As cfgrib writes ECMWF's: north first, from 0 to 359 degrees, with `time` for the run."""
    coordinates = {
        "number": [0, 1],
        "step": np.array([3, 6]) * HOUR,
        "latitude": np.arange(90.0, -91, -1),
        "longitude": np.arange(360.0),
    }
    shape = [len(each) for each in coordinates.values()]
    data = {
        name: (tuple(coordinates), np.zeros(shape) + values, {"units": unit})
        for name, (values, unit) in fields.items()
    }
    return xr.Dataset(data, coordinates | {"time": RUN})


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_globe_is_interpolated_across_the_first_meridian(convert, name):
    east = (np.arange(360.0) + 180) % 360 - 180
    dataset = globe(t2m=(273.15 + east + np.arange(90, -91, -1)[:, None] / 10, "K"), d2m=(250, "K"))
    (dataset.to_netcdf if name == "a.nc" else dataset.to_zarr)(name)
    assert by_lead(convert(name, STATIONS, "--variable temperature"))[6] == [6, 6]
    table = convert(name, STATIONS, "--variable temperature --interpolation bilinear")
    assert by_lead(table)[6] == [5.63, 5.63] and table["d2m"][0] == 250


def test_totals_winds_aloft_and_the_land_mask_of_a_dataset_in_memory():
    totals = np.array([0.001, 0.004])[:, None, None]
    dataset = globe(
        tp=(totals, "m"),
        u100=(np.arange(360) // 2 * 1.0 % 10, "m s**-1"),
        v100=(12, "m s**-1"),
        u10=(1, "m/s"),
        v10=(0, "m/s"),
    )
    dataset["lsm"] = ("latitude", "longitude"), np.zeros((181, 360)) + (np.arange(360) > 300)
    dataset["orog"] = 100 * dataset["lsm"]

    def read(variable, **options):
        return aftercast.read_cases(dataset, variable=variable, stations="stations.csv", **options)

    assert read("precipitation", period="3h").members[:, 0] == pytest.approx([1, 3])
    assert read("wind_speed").members[0, 0] == 1
    assert read("wind_speed", height=100).members[0, 0] == 12
    on_land = read("wind_speed", height=100, interpolation="land")
    assert (on_land.members[0, 0], on_land.stations.sites[0, 3]) == (15, 100)


LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [63.3, 63.3],
    "longitude_of_central_meridian": 15.0,
    "latitude_of_projection_origin": 63.3,
    "earth_radius": 6371000.0,
}


def test_meps_with_its_heights_and_members_in_separate_files(convert, refusal):
    x, y = pyproj.Proj("+proj=lcc +lat_0=63.3 +lon_0=15 +lat_1=63.3 +lat_2=63.3 +R=6371000")(
        -0.4, 60.3
    )
    steps = np.arange(-150, 150)
    for member in (3, 7):
        dims = ("time", "height1", "ensemble_member", "y", "x")
        values = (
            np.zeros((1, 1, 1, 300, 300))
            + 273.15
            + member
            + np.abs(steps) / 10
            + np.abs(steps[:, None]) / 10
        )
        attributes = {"standard_name": "air_temperature", "units": "K"}
        xr.Dataset(
            {
                "air_temperature_0m": (("time", "height0", *dims[2:]), values + 20, attributes),
                "air_temperature_2m": (dims, values, attributes),
                "projection_lambert": ((), 0, LAMBERT),
                "forecast_reference_time": RUN,
            },
            {
                "time": [RUN + HOUR],
                "height0": [0],
                "height1": [2],
                "ensemble_member": [member],
                "x": x + 2500 * steps,
                "y": y + 2500 * steps,
            },
        ).to_netcdf(f"member{member}.nc")
    assert by_lead(convert("*.nc", STATIONS, "--variable temperature")) == {1: [3, 7]}
    assert "air_temperature_2m at 2 m" in refusal("*.nc", STATIONS, "--variable wind_gust")


def test_a_rotated_grid_with_bounds_on_its_times(convert):
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 29.7,
        "grid_north_pole_longitude": 179.6,
    }
    steps, ends = np.arange(-5, 6), RUN + HOUR * np.arange(1, 4)
    values = np.array([9, 14, 11])[:, None, None] + np.abs(steps) + np.abs(steps[:, None])
    dataset = xr.Dataset(
        {
            "VMAX_10M": (("time", "rlat", "rlon"), values, {"cell_methods": "time: maximum"}),
            "time_bnds": (("time", "bnds"), np.column_stack([ends - HOUR, ends])),
            "rotated_pole": ((), 0, pole),
        },
        {"time": ("time", ends, {"bounds": "time_bnds"}), "rlat": steps / 10, "rlon": steps / 10},
    )
    dataset.to_netcdf("a.nc", encoding={"time": {"units": "hours since 2024-01-01"}})
    arguments = "a.nc", STATIONS, "--variable wind_gust --init-time 2024-01-01"
    assert by_lead(convert(*arguments, "--period 2h")) == {2: [14], 3: [14]}


def test_a_curved_grid_with_pressure_levels_gives_no_screen_temperature(convert, refusal):
    row, column = np.indices((20, 20))
    coordinates = {"lat": (("j", "i"), 59.3 + row / 10), "lon": (("j", "i"), -1.4 + column / 10)}
    coordinates |= {
        "plev": ("plev", [85000, 50000], {"units": "Pa"}),
        "time": RUN + HOUR,
        "reftime": RUN,
    }
    xr.Dataset(
        {"t": (("plev", "j", "i"), [263.15 + row, 243.15 + row], {"units": "K"})}, coordinates
    ).to_netcdf("a.nc")
    assert "t at 850, 500 hPa" in refusal("a.nc", STATIONS, "--variable temperature")
    assert by_lead(convert("a.nc", STATIONS, "--variable temperature --column value=t_500")) == {
        1: [-20]
    }


def test_a_single_model_level_is_no_screen_temperature():
    dataset = globe(t=(250, "K")).expand_dims(hybrid=[65])
    with pytest.raises(aftercast.InputError, match="t at 65 hybrid"):
        aftercast.read_cases(dataset, variable="temperature", stations="stations.csv")

"""Forecasts as providers write them. The values are those of the shared files' README."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xarray as xr
from scipy import stats

import aftercast
from tests.data import shared
from tests.readers.reading import by_lead, members

WIND = "--variable wind_speed"


def file(name):
    return shared("formats", "forecasts", name)


def at(table, station, lead):
    return members(table.filter(station=station, lead_hours=lead))[0]


def test_harps_fctable(convert, refusal):
    path = file("FCTABLE_S10m_201902_00.sqlite")
    table = convert(path, WIND)
    assert table["station"].n_unique() == 292 and members(table).shape[1] == 10
    assert (table["lead_hours"].min(), table["lead_hours"].max()) == (0, 12)
    assert str(table["init_time"][0]) == "2019-02-17 00:00:00+00:00" and table.width == 14
    assert at(table, "1010", 3)[:3] == pytest.approx([8.9635, 11.4748, 9.7677])
    sites = aftercast.read_cases(path, variable="wind_speed").stations.sites
    assert np.isnan(sites[:, 2]).all() and sites[0, 3] == 36.4
    assert "It holds: S10m at 10 m" in refusal(path, "--variable temperature")


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        ("wind_speed", [8.9635, 11.4748]),
        ("wind_gust", [13.98, 17.64]),
        ("precipitation", [0.139, 0.034]),
    ],
)
def test_vfld_members_come_in_a_file_each(convert, variable, values):
    table = convert(file("vfldMEPS*"), "--variable", variable)
    assert len(table) == 100 and at(table, "01010", 3) == pytest.approx(values, abs=0.005)


def test_mogreps_on_its_equal_area_grid(convert):
    Path("stations.csv").write_text("station,latitude,longitude\nA,50.74,-3.40\nB,60,0\n")
    table = convert(file("mogreps_uk_wind_speed.nc"), WIND, "--stations stations.csv")
    assert (
        str(table["init_time"][0]) == "2017-06-05 03:00:00+00:00"
        and "outside the grid: B" in convert.said
    )
    found = at(table, "A", 12)
    assert (len(found), found[0], found.mean()) == pytest.approx((12, 9.885, 10.539), abs=1e-3)


def test_improvers_percentiles_become_evenly_spaced_members(convert):
    table = convert(file("improver_percentiles.parquet"), WIND)
    assert (table["station"].n_unique(), table["lead_hours"].n_unique(), table.width) == (
        5,
        121,
        23,
    )
    assert at(table, "03005", 24)[::9] == pytest.approx([0.617, 2.483, 4.457], abs=1e-3)
    spot = convert(file("improver_spot_percentiles.nc"), "--variable temperature")
    assert len(spot) == 121 and str(spot["init_time"][0]) == "2021-08-04 20:00:00+00:00"
    assert at(spot, "03002", 24)[::9] == pytest.approx([3.48, 5.33, 6.80], abs=0.006)


def test_uneven_percentiles_keep_the_spread_of_their_distribution(convert):
    levels = np.array([1, 10, 50, 90, 99])
    rows = {"station": "A", "init_time": "2024-01-01", "lead_hours": 6, "percentile": levels}
    pl.DataFrame(rows | {"value": stats.norm.ppf(levels / 100, 10, 2)}).write_csv("long.csv")
    found = members(convert("long.csv --variable temperature"))[0]
    assert found == pytest.approx(stats.norm.ppf(np.arange(1, 20) / 20, 10, 2))


def test_an_improver_archive_with_other_variables_and_experiments(convert, refusal):
    wind = pl.read_parquet(file("improver_percentiles.parquet"))
    trial = wind.with_columns(experiment=pl.lit("trial"), forecast=pl.col("forecast") + 1)
    other = wind.with_columns(cf_name=pl.lit("air_temperature"), units=pl.lit("K"))
    for name, frame in (("wind", pl.concat([wind, wind, trial])), ("temperature", other)):
        Path(f"archive/diagnostic={name}").mkdir(parents=True)
        frame.write_parquet(f"archive/diagnostic={name}/0.parquet")
    said = refusal("archive", WIND)
    assert "--where experiment=NAME" in said and "--keep-last" not in said
    table = convert("archive", WIND, "--where experiment=trial")
    assert at(table, "03005", 24)[9] == pytest.approx(3.483, abs=1e-3)


def test_keep_last_is_not_advised_where_rows_differ_in_kind(refusal):
    rows = [f"A,2024-01-0{day},6,{model},{day + model}" for day in (1, 2) for model in (1, 2, 3)]
    Path("a.csv").write_text("\n".join(["station,init_time,lead_hours,model,fcst", *rows]))
    said = refusal("a.csv", WIND)
    assert "--column member=NAME" in said and "--keep-last" not in said


def test_open_meteos_models_make_an_ensemble(convert):
    table = convert(
        file("open_meteo_models.json"), "--variable temperature --init-time 2026-10-03T00:00"
    )
    assert by_lead(table)[11] == [20.3, 20.7, 20.9] and table.columns[-1] == "member_03"


def test_open_meteos_previous_runs_make_an_archive(convert):
    table = convert(file("open_meteo_previous_runs.json"), "--variable temperature")
    valid = pl.col("init_time") + pl.duration(hours="lead_hours")
    assert by_lead(table.filter(valid.dt.hour() == 0)) == {24: [14.2], 48: [14.4]}
    assert table["observation"].count() == 0


def test_previous_runs_sum_their_rain_along_a_lead_time(convert):
    answer = json.loads(file("open_meteo_previous_runs.json").read_text())
    answer["hourly"] |= {
        "precipitation_previous_day1": [1, 2, 4],
        "precipitation_previous_day2": [0, 0, 1],
    }
    Path("a.json").write_text(json.dumps(answer))
    assert by_lead(convert("a.json --variable precipitation --period 3h")) == {24: [7], 48: [1]}


def test_open_meteos_locations_go_to_the_stations_of_their_altitude(convert, refusal):
    folder = shared("faults", "observations")
    arguments = (
        folder / "open-meteo-wrong-station.json",
        "--init-time 2025-05-31 --variable temperature --stations",
    )
    table = convert(*arguments, folder / "open-meteo-wrong-station-stations.csv")
    assert [at(table, name, 12).mean() for name in ("PEAK", "VALLEY")] == pytest.approx(
        [5, 17], abs=1
    )
    pl.read_csv(folder / "open-meteo-wrong-station-stations.csv").drop("altitude").write_csv(
        "flat.csv"
    )
    assert "ambiguous" in refusal(*arguments, "flat.csv")


def test_verifs_hour_is_part_of_the_run_and_validdate_is_a_time(convert):
    Path("v.txt").write_text(
        "date hour leadtime location obs fcst\n20120101 0 3 1 4 5\n20120101 12 3 1 4 6\n"
    )
    assert convert("v.txt", WIND)["init_time"].dt.hour().to_list() == [0, 12]
    Path("h.csv").write_text(
        "SID,fcdate,leadtime,validdate,member_1\n1,1550361600,3,1550372400,5\n"
    )
    assert convert("h.csv", WIND).columns[-1] == "member_01"


def test_a_row_of_units_gives_the_units(convert):
    Path("u.csv").write_text(
        "station,init_time,lead,obs,member_1\n,UTC,min,km/h,knots\nA,2024-01-01,90,36,10\n"
    )
    assert convert("u.csv", WIND).row(0)[2:] == pytest.approx((1.5, 10, 5.144), abs=1e-3)


RUN = np.datetime64("2024-01-01", "ns")
HOUR = np.timedelta64(1, "h")


def test_euppbench_has_rain_in_metres_and_two_altitudes_of_the_model():
    dataset = xr.Dataset(
        {"tp6": (("station_id", "time", "step", "number"), np.full((1, 1, 1, 2), 0.002))},
        {
            "station_id": [1],
            "time": [RUN],
            "step": [6 * HOUR],
            "model_altitude": ("station_id", [300]),
            "model_orography": ("station_id", [500]),
        },
    )
    cases = aftercast.read_cases(dataset, variable="precipitation")
    assert cases.members.tolist() == [[2, 2]] and cases.stations.sites[0, 3] == 500
    assert cases.variable.period == 6 * 3600


@pytest.mark.usefixtures("cli")
def test_cf_stations_with_a_sensors_height_and_a_valid_range():
    wind = xr.Variable(
        ("station", "realization"), [[5.0, 120.0]], {"valid_range": np.array([0, 1000], "i2")}
    )
    wind.encoding = {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1}
    height = xr.Variable((), 10.0, {"standard_name": "height"})
    coordinates = {
        "station": ["A"],
        "forecast_reference_time": RUN,
        "time": RUN + HOUR,
        "height": height,
    }
    xr.Dataset({"wind_speed": wind}, coordinates).to_netcdf("a.nc")
    cases = aftercast.read_cases("a.nc", variable="wind_speed")
    assert cases.members[0] == pytest.approx([5, np.nan], nan_ok=True)
    assert np.isnan(cases.stations.sites[0, 2])


def test_running_totals_at_stations_become_sums():
    totals = xr.Variable(("station", "step", "number"), [[[1.0], [4.0]]], {"units": "mm"})
    dataset = xr.Dataset(
        {"tp": totals}, {"station": ["A"], "time": RUN, "step": [3 * HOUR, 6 * HOUR]}
    )
    cases = aftercast.read_cases(dataset, variable="precipitation", period="3h")
    assert cases.members.tolist() == [[1], [3]]


def test_a_unit_that_is_no_text_is_refused(refusal):
    answer = json.loads(file("open_meteo_previous_runs.json").read_text())
    answer["hourly_units"]["temperature_2m"] = 24
    Path("a.json").write_text(json.dumps(answer))
    assert "'24' is not a unit of temperature" in refusal("a.json --variable temperature")

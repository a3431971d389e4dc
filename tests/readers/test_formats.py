import io
import json
import subprocess
import sys
from pathlib import Path

import eccodes
import numpy as np
import polars as pl
import pytest
import xarray as xr

from tests.data import each_run, run_body, shared
from tests.readers.reading import members


@pytest.mark.parametrize(
    ("how", "means"), [("nearest", [6.967, 6.070, 8.194]), ("bilinear", [6.600, 5.909, 8.057])]
)
@pytest.mark.parametrize("longitude", [-0.45, 359.55])
def test_ecmwf_grib(convert, how, means, longitude):
    Path("stations.csv").write_text(
        f"station,latitude,longitude\nHeathrow,51.48,{longitude}\nSydney,-34,151\n"
    )
    table = convert(
        shared("formats", "ecmwf_gust_ensemble.grib"),
        "--variable",
        "wind_gust",
        "--stations",
        "stations.csv",
        "--interpolation",
        how,
    )
    assert (
        table["lead_hours"].to_list() == [60, 66, 72]
        and str(table["init_time"][0]) == "2018-11-20 12:00:00+00:00"
    )
    assert members(table).shape == (3, 50) and members(table).mean(axis=1) == pytest.approx(
        means, abs=1e-3
    )
    assert "outside the grid: Sydney" in convert.said


def test_grib_2_with_control_and_several_variables_across_files(convert):
    for number in (2, 0, 1):
        with Path("control.grib2" if number == 0 else "perturbed.grib2").open("ab") as file:
            for name, offset in (("2t", 280), ("msl", 1000)):
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
                for key, value in {
                    "productDefinitionTemplateNumber": 1,
                    "shortName": name,
                    "step": 6,
                    "number": number,
                }.items():
                    eccodes.codes_set(message, key, value)
                eccodes.codes_set_values(
                    message, offset + number + eccodes.codes_get_array(message, "latitudes") / 10
                )
                eccodes.codes_write(message, file)
                eccodes.codes_release(message)
    Path("stations.csv").write_text("station,latitude,longitude\nA,41,9\n")
    table = convert(
        "*.grib2",
        "--variable",
        "temperature",
        "--stations",
        "stations.csv",
        "--interpolation",
        "bilinear",
    )
    assert members(table)[0] == pytest.approx([10.95, 11.95, 12.95], abs=1e-3)
    assert table["msl_mean", "msl_sd"].row(0) == pytest.approx((1005.1, 1), abs=1e-3)


def test_open_meteo_json(convert, cli):
    file = shared("formats", "open_meteo_ensemble.json")
    hourly = json.loads(file.read_text())["hourly"]
    table = convert(file, "--variable", "temperature", "--init-time", hourly["time"][0])
    assert members(table).shape == (2, 21) and table["lead_hours"].to_list() == [0, 1]
    assert table["member_01"].to_list() == hourly["temperature_2m"]
    assert table.columns[-2:] == ["temperature_850hpa_mean", "temperature_850hpa_sd"]
    assert "--init-time" in cli("convert", file, code=1).err


def test_open_meteo_csv_with_a_zone_and_a_model_suffix(convert):
    Path("answer.csv").write_text(
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n52.5,7.0,29,3600,CET\n\n"
        "time,wind_gusts_10m_icon (km/h),wind_gusts_10m_member01_icon "
        "(km/h)\n2026-01-05T00:00,1,1\n2026-01-05T07:00,36,72\n"
    )
    Path("stations.csv").write_text("station,lat,lon\nNordhorn,52.45,7.07\nBerlin,52.5,13.4\n")
    table = convert(
        "answer.csv",
        "--variable",
        "wind_gust",
        "--init-time",
        "2026-01-05",
        "--stations",
        "stations.csv",
    )
    assert table.drop("init_time").rows() == [
        ("Nordhorn", 6, None, pytest.approx(10), pytest.approx(20))
    ]


def test_dwd_observations_and_stations(convert):
    Path("run.csv").write_text(
        "station,init_time,lead_hours,member_01\n04177,2020042100,1,5\n10015,2020042100,1,5\n"
    )
    observed = next(shared("formats").glob("produkt_ff_*"))
    table = convert(
        "run.csv",
        "--variable",
        "wind_speed",
        "--observations",
        observed,
        "--stations",
        shared("formats", "dwd_stations.csv"),
    )
    assert table["observation"].to_list() == [6.5, None]


def test_verifs_own_files(convert):
    text = convert(shared("formats", "verif_ensemble.txt"))
    assert text.row(1)[2:7] == (6, 5, 4, 4, 4) and text["station"][0] == "3"
    with xr.open_dataset(shared("formats", "verif_ensemble.nc")) as dataset:
        expected = dataset["ensemble"].where(dataset["ensemble"] < 1e30).values
    np.testing.assert_allclose(
        members(convert(shared("formats", "verif_ensemble.nc"))),
        expected.reshape(-1, expected.shape[-1]),
    )
    single = convert(shared("formats", "verif_deterministic.txt"), "--variable", "temperature")
    assert single.columns == ["station", "init_time", "lead_hours", "observation", "member_01"]


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_euppbench_reforecasts_with_their_observations(convert, suffix):
    coordinates = {
        "station_id": [11, 7],
        "time": [np.datetime64("2017-01-02", "ns")],
        "year": [1, 20],
        "step": np.array([6, 12], "m8[h]").astype("m8[ns]"),
    }
    values = np.arange(24.0).reshape(2, 1, 2, 2, 3, 1)
    forecasts = xr.Dataset(
        {"p10fg6": ((*coordinates, "number", "surface"), values, {"units": "m s**-1"})},
        coordinates | {"number": [0, 1, 2], "station_latitude": ("station_id", [50.0, 51])},
    )
    observed = xr.Dataset({"p10fg6": (tuple(coordinates), values[..., 0, 0] + 0.5)}, coordinates)
    for name, dataset in (("forecasts", forecasts), ("observed", observed)):
        (dataset.to_netcdf if suffix == "nc" else dataset.to_zarr)(f"{name}.{suffix}")
    table = convert(
        f"forecasts.{suffix}", "--variable", "wind_gust", "--observations", f"observed.{suffix}"
    )
    assert table["init_time"].dt.year().to_list() == [1997, 1997, 2016, 2016] * 2
    assert (
        table["lead_hours"].to_list() == [6, 12] * 4
        and (members(table) == values.reshape(8, 3)).all()
    )
    assert table["observation"].equals(table["member_01"] + 0.5)


@pytest.mark.parametrize("name", ["cases.nc", "cases.txt", "cases.jsonl", "cases.csv.gz"])
def test_what_is_written_reads_back(convert, cli, future, name):
    expected = future.take(slice(100)).to_frame()
    expected.write_parquet("cases.parquet")
    cli("convert cases.parquet --variable wind_gust --to-unit m/s --output", name)
    found = convert(name, "--variable", "wind_gust").sort("init_time", "station", "lead_hours")
    shared_columns = [
        c for c in expected.columns if name != "cases.txt" or c not in future.predictors
    ]
    assert found[shared_columns].equals(expected[shared_columns])


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_forecasts_open_in_xarray_and_in_verif(cli, add_model, emos, future):
    add_model(emos)
    future.to_frame().write_parquet("future.parquet")
    for name in ("out.nc", "out.txt"):
        cli("predict gust future.parquet --thresholds 10 --output", name)
    chance = emos.predict(future).distribution.exceedance(10)
    with xr.open_dataset("out.nc") as dataset:
        assert dataset["exceedance"].transpose("init_time", ...).values.ravel() == pytest.approx(
            chance
        )
    command = [
        Path(sys.executable).with_name("verif"),
        "out.txt",
        "-m",
        "bs",
        "-r",
        "10",
        "-b",
        "above",
        "-x",
        "no",
        "-type",
        "csv",
    ]
    brier = float(subprocess.check_output(command, text=True).strip().split(",")[-1])
    assert brier == pytest.approx(np.mean((chance - (future.observation > 10)) ** 2), rel=1e-3)


def test_the_routes_take_csv_and_parquet(client, future):
    first, second = each_run(future)[:2]
    url, frame, buffer = "/v1/products/gust", first.to_frame().drop("observation"), io.BytesIO()
    frame.write_parquet(buffer)
    expected = client.post(f"{url}/forecasts?thresholds=9", json=run_body(first)).json()
    for body, kind in (
        (frame.write_csv(), "text/csv"),
        (buffer.getvalue(), "application/vnd.apache.parquet"),
    ):
        assert (
            client.post(
                f"{url}/forecasts?thresholds=9&reissue=true",
                content=body,
                headers={"Content-Type": kind},
            ).json()
            == expected
        )
    as_csv = {"Content-Type": "text/csv"}
    answer = client.post(
        f"{url}/observations?unit=km/h",
        content=first.in_unit("km/h").to_frame().write_csv(),
        headers=as_csv,
    )
    assert answer.json()["new"] == client.get(f"{url}/verification").json()["count"] == len(first)
    both = pl.concat([first.to_frame(), second.to_frame()]).write_csv()
    assert (
        "one run at a time"
        in client.post(f"{url}/forecasts", content=both, headers=as_csv).json()["detail"]
    )

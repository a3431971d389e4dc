"""GRIB: the shared faulty files, and the namings and grids of other centres."""

import json
import shutil
from pathlib import Path

import eccodes
import numpy as np
import pytest

import aftercast
from tests.data import shared
from tests.readers.reading import by_lead, members, write_grib

T, GUST, WIND, RAIN = (
    f"--variable {name}" for name in ("temperature", "wind_gust", "wind_speed", "precipitation")
)
FIVE = {6: [5, 6, 7]}


def fault(name):
    return shared("faults", "grib", name), "--stations", shared("faults", "grib", "stations.csv")


@pytest.fixture
def here(cli):
    Path("stations.csv").write_text("station,latitude,longitude\nA,41.2,9.1\n")
    return "--stations stations.csv"


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("wrong-variable-beside.grib2", T, FIVE),
        ("wrong-variable-beside.grib2", f"{T} --column value=2d", {6: [1, 2, 3]}),
        ("gust-name-by-lead.grib", GUST, {90: [10, 11, 12], 93: [14, 15, 16], 150: [18, 19, 20]}),
        ("alternating-rows.grib2", T, FIVE),
        ("spread-as-member.grib2", GUST, {6: [10, 12, 14]}),
        ("spread-as-member-with-mean.grib2", GUST, {6: [9, 10, 14]}),
        (
            "rain-buckets-since-start.grib",
            f"{RAIN} --period 6h",
            {6: [1, 2, 3], 12: [2, 4, 6], 18: [0.5, 1, 1.5]},
        ),
        (
            "rain-buckets.grib2",
            f"{RAIN} --period 3h",
            {3: [1, 2, 3], 6: [2, 4, 6], 9: [0.5, 1, 1.5], 12: [4, 8, 12]},
        ),
        (
            "rain-buckets.grib2",
            f"{RAIN} --period 6h",
            {6: [3, 6, 9], 9: [2.5, 5, 7.5], 12: [4.5, 9, 13.5]},
        ),
        ("unrelated-conflict.grib2", T, FIVE),
        ("max-gust-name.grib2", GUST, {6: [16, 17, 18]}),
        ("multi-field.grib2", WIND, {6: [5, 10, 15]}),
        (
            "gust-windows.grib",
            f"{GUST} --period 6h",
            {6: [15, 16, 17], 12: [20, 21, 22], 18: [24, 25, 26]},
        ),
        (
            "gust-windows.grib",
            f"{GUST} --column value=10fg6",
            {6: [15, 16, 17], 12: [20, 21, 22], 18: [24, 25, 26]},
        ),
        ("gust-windows.grib2", f"{GUST} --period 1h", {6: [10, 11, 12], 12: [12, 13, 14]}),
        ("not-recognised-header.grib2", T, FIVE),
        ("not-recognised.grib2.bz2", T, FIVE),
        ("not-recognised.grib2.gz", T, FIVE),
        ("level-mixing-heights.grib2", f"{WIND} --height 100", {6: [10, 20, 30]}),
        ("level-mixing-heights.grib2", WIND, {6: [5, 10, 15]}),
        ("level-mixing.grib2", f"{T} --column value=t_10", {6: [-55, -54, -53]}),
    ],
)
def test_the_right_field_is_read(convert, name, arguments, expected):
    assert by_lead(convert(*fault(name), arguments)) == expected


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("wrong-variable.grib2", T, "found no temperature. It holds: t at the surface"),
        (
            "wrong-variable-asked.grib2",
            f"{T} --column value=2d",
            "found no '2d'. It holds: 2t at 2 m",
        ),
        ("icosahedral.grib2", T, "--grid"),
        (
            "gust-windows.grib",
            GUST,
            "maxima over 1h, 6h for the same times; choose one with --period",
        ),
        ("gust-windows.grib", f"{GUST} --period 30min", "over 30min cannot be built"),
        ("level-mixing.grib2", T, "t at 850, 500, 10 hPa"),
        ("level-mixing.grib2", f"{T} --column value=t", "from t_850, t_500, t_10"),
        ("level-mixing-heights.grib2", f"{WIND} --height 120", "u at 80, 100 m"),
    ],
)
def test_a_refusal_says_what_the_file_holds(refusal, name, arguments, words):
    assert words in refusal(*fault(name), arguments)


def test_windows_that_differ_get_a_warning(convert):
    convert(*fault("gust-name-by-lead.grib"), GUST)
    assert "the windows differ" in convert.said
    convert(*fault("rain-buckets.grib2"), RAIN)
    assert "the windows differ" in convert.said
    assert by_lead(convert(*fault("rain-buckets-since-start.grib"), RAIN))[12] == [3, 6, 9]
    assert "totals since the start" in convert.said


def test_an_unstructured_grid_takes_its_coordinates_from_another_file(convert):
    grid = shared("faults", "grib", "icosahedral-grid.grib2")
    assert by_lead(convert(*fault("icosahedral.grib2"), T, "--grid", grid)) == FIVE
    assert by_lead(convert(grid, *fault("icosahedral.grib2"), T)) == FIVE


def test_a_file_without_an_extension_is_found_in_a_folder(convert):
    file, *stations = fault("not-recognised-no-extension")
    Path("folder").mkdir()
    shutil.copy(file, "folder")
    assert by_lead(convert("folder", *stations, T)) == FIVE


def test_each_message_has_its_own_unit(convert):
    table = convert(*fault("units-per-message.grib"), RAIN, "--period 6h")
    assert members(table).round(2).tolist() == [[2, 4, 6], [3, 6, 9]]


def test_check_lists_the_fields(cli):
    arguments = "check", *fault("wrong-variable-beside.grib2"), *T.split()
    assert json.loads(cli(*arguments, "--json").out)["fields"] == [
        "2t at 2 m",
        "t at the surface",
        "2d at 2 m",
    ]
    assert "- t at the surface" in cli(*arguments).out


def harmonie(parameter, level, **more):
    codes = {"centre": 99, "table2Version": 253, "indicatorOfParameter": parameter}
    return {
        "sample": "regular_ll_sfc_grib1",
        **codes,
        "indicatorOfTypeOfLevel": 105,
        "level": level,
        **more,
    }


def test_harmonie_in_edition_1(convert, here):
    hour = {"timeRangeIndicator": 2, "P1": 5, "P2": 6}
    write_grib("run", 300, **harmonie(11, 0, P1=6))
    write_grib("run", 280.15, **harmonie(11, 2, P1=6))
    write_grib("run", 12, **harmonie(162, 10, **hour))
    write_grib("run", -5, **harmonie(163, 10, **hour))
    write_grib("run", 981, **harmonie(6, 0, P1=6))
    for lead, total in ((3, 1), (6, 5)):
        write_grib("run", total, **harmonie(61, 0, timeRangeIndicator=4, P1=0, P2=lead))
    assert by_lead(convert("run", here, T)) == {6: [7]}
    assert by_lead(convert("run", here, GUST)) == {6: [13]}
    assert by_lead(convert("run", here, RAIN, "--period 3h")) == {3: [1], 6: [4]}
    cases = aftercast.read_cases("run", variable="temperature", stations="stations.csv")
    assert cases.stations.sites[0, 3] == pytest.approx(100, abs=0.1)


def test_icon_sums_its_rain_as_a_rate_and_in_minutes(convert, here):
    codes = {
        "centre": 78,
        "productDefinitionTemplateNumber": 11,
        "parameterCategory": 1,
        "parameterNumber": 52,
    }
    for minutes, total in ((45, 1), (60, 2), (105, 4), (120, 7)):
        write_grib(
            "run", total, **codes, stepType="accum", stepUnits="m", stepRange=f"0m-{minutes}m"
        )
    assert by_lead(convert("run", here, RAIN, "--period 1h")) == {1: [2], 1.75: [3], 2: [5]}


@pytest.mark.parametrize(
    ("keys", "slack"),
    [
        ({"sample": "reduced_gg_pl_32_grib2"}, 2),
        ({"sample": "regular_gg_pl_grib2"}, 2),
        ({"sample": "rotated_ll_sfc_grib2", "latitudeOfSouthernPoleInDegrees": -80}, 2),
        (
            {
                "jScansPositively": 1,
                "latitudeOfFirstGridPointInDegrees": 0,
                "latitudeOfLastGridPointInDegrees": 60,
            },
            1,
        ),
        (
            {
                "iScansNegatively": 1,
                "longitudeOfFirstGridPointInDegrees": 30,
                "longitudeOfLastGridPointInDegrees": 0,
            },
            1,
        ),
        ({"jPointsAreConsecutive": 1}, 1),
    ],
)
def test_any_grid_gives_the_point_nearest_the_station(convert, here, keys, slack):
    write_grib("north", lambda latitude, _: latitude, **keys)
    write_grib("east", lambda _, longitude: longitude, **keys)
    found = [members(convert(name, here, "--variable other"))[0, 0] for name in ("north", "east")]
    assert found == pytest.approx([41.2, 9.1], abs=slack)


def test_a_coastal_station_can_take_the_nearest_land_point(convert, refusal, here):
    write_grib("run", lambda _, longitude: 273.15 + longitude, shortName="2t")
    write_grib("mask", lambda _, longitude: 1.0 * (longitude < 9), shortName="lsm")
    assert by_lead(convert("run", here, T)) == {0: [10]}
    assert by_lead(convert("run", here, T, "--interpolation land --grid mask")) == {0: [8]}
    assert "land mask" in refusal("run", here, T, "--interpolation land")


def test_a_whole_model_gives_only_the_predictors_that_are_asked_for(convert, here):
    write_grib("run", 280, shortName="2t")
    write_grib("run", 1e5, shortName="msl")
    write_grib("run", 290, shortName="t")
    for level in (850, 10):
        write_grib("run", 250, "regular_ll_pl_grib2", shortName="t", level=level)
    assert convert("run", here, T).columns[-1] == "member_01"
    assert "--predictors" in convert.said
    assert convert("run", here, T, "--predictors msl,t_850,t").row(0)[-3:] == (1e5, 290, 250)


def test_a_field_that_cannot_be_taken_to_a_station_refuses_nothing(convert, here):
    write_grib("run", 280.15, shortName="2t")
    spectral = eccodes.codes_grib_new_from_samples("sh_pl_grib2")
    with Path("run").open("ab") as file:
        eccodes.codes_write(spectral, file)
    write_grib("run", 7, shortName="sp")
    assert convert("run", here, T).row(0)[-2:] == pytest.approx((7, 7), abs=1e-3)


def test_two_models_for_one_member_are_refused(refusal, here):
    write_grib("run", 280, shortName="2t")
    write_grib("run", 281, shortName="2t")
    assert "2t is given twice with conflicting values" in refusal("run", here, T)


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_a_product_remembers_its_period_and_height(cli, database, here):
    random = np.random.default_rng(0)
    rows = ["station,valid_time,value"]
    for day in range(1, 29):
        gusts = random.uniform(5, 20, 2)
        for hour, gust in enumerate(gusts, 1):
            keys = {
                "productDefinitionTemplateNumber": 11,
                "shortName": "10fg",
                "dataDate": 20240100 + day,
            }
            for member in range(2):
                write_grib(
                    "archive",
                    gust + member,
                    **keys,
                    dataTime=0,
                    number=member,
                    stepRange=f"{hour - 1}-{hour}",
                )
        rows.append(f"A,2024-01-{day:02d}T02:00,{gusts.max() + random.normal():.1f}")
    Path("observed.csv").write_text("\n".join(rows))
    cli(
        "train gust archive --observations observed.csv --method emos --period 2h --height 10",
        *f"{GUST} {here}".split(),
    )
    assert {line.split(",")[2] for line in cli("predict gust archive").out.split()[1:]} == {"2"}
    assert "the model is for windows of 2h" in cli("predict gust archive --period 1h", code=1).err
    cli("train gust archive --observations observed.csv --method emos", *here.split())
    assert '"period_seconds": 7200' in cli("models show gust --json").out

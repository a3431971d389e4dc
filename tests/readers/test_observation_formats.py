"""Observations as providers write them. The values are those of the shared files' README."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

from tests.data import shared
from tests.readers.reading import observed

T, GUST, WIND, RAIN = "temperature", "wind_gust", "wind_speed", "precipitation"
IOWA, KNMI, POI, METAR, BUFR = "iowa*", "knmi*", "*BEOB.csv", "metar*", "*.bufr"
DAILY, MINUTES = "produkt_klima*", "produkt_zehn*"


def file(pattern):
    return next(shared("formats", "observations").glob(pattern))


@pytest.mark.parametrize(
    ("pattern", "station", "time", "variable", "value"),
    [
        (IOWA, "JFK", "2019-11-01 04:51", T, 20),
        (IOWA, "JFK", "2019-11-01 04:51", GUST, 24.18),
        (IOWA, "JFK", "2019-11-01 04:51", RAIN, 0),
        (IOWA, "JFK", "2019-11-01 05:30", RAIN, None),
        (IOWA, "JFK", "2019-11-01 05:51", RAIN, 0.76),
        (IOWA, "JFK", "2019-11-01 05:51", f"{RAIN} --period 2h", 0.76),
        (IOWA, "JFK", "2019-11-01 05:51", GUST, 22.64),
        (IOWA, "JFK", "2019-11-01 05:51", f"{GUST} --period 1h", 25.21),
        (KNMI, "260", "2000-01-30 00:00", T, 9.5),
        (KNMI, "260", "2000-01-30 00:00", GUST, 17),
        (KNMI, "260", "2000-01-30 00:00", RAIN, 0.1),
        (KNMI, "260", "2000-01-29 23:00", GUST, 15),
        (KNMI, "260", "2000-01-29 23:00", RAIN, 0),
        ("smhi*", "53430", "1961-01-01 18:00", T, 1.8),
        ("smhi*", "53430", "1961-01-05 12:00", T, 2.8),
        (POI, "10315", "2023-04-11 12:00", GUST, 17.78),
        (POI, "10315", "2023-04-12 11:00", T, 9.2),
        (POI, "10315", "2023-04-12 11:00", RAIN, 2.1),
        (DAILY, "1550", "2018-01-03 00:00", GUST, 10.1),
        (DAILY, "1550", "2018-01-04 00:00", GUST, 20.1),
        (MINUTES, "1766", "2018-12-03 04:00", GUST, 8.2),
        (MINUTES, "1766", "2018-12-03 04:00", f"{GUST} --period 1h", 10.3),
        (MINUTES, "1766", "2018-12-03 04:00", f"{GUST} --unit knots", 8.2),
        (METAR, "KBTV", "2018-01-31 23:54", T, -5),
        (METAR, "KBTV", "2018-01-31 23:54", WIND, 6.69),
        (METAR, "KBTV", "2018-01-31 23:54", GUST, 10.8),
        (METAR, "KBTV", "2018-01-31 23:54", f"{GUST} --period 1h", 14.4),
        (METAR, "KDMH", "2018-01-31 23:54", WIND, None),
        pytest.param(BUFR, "10453", "2021-05-16 11:50", T, 5.9, marks=pytest.mark.long),
        pytest.param(BUFR, "10453", "2021-05-16 11:50", WIND, 9.7, marks=pytest.mark.long),
        (BUFR, "10453", "2021-05-16 11:50", GUST, 12.7),
        (BUFR, "10384", "2021-05-16 11:50", T, 16.4),
        ("vobs*", "01023", "2019-02-17 01:00", T, -1.55),
        ("vobs*", "01023", "2019-02-17 01:00", WIND, 6.6),
        ("vobs*", "01023", "2019-02-17 01:00", RAIN, 1.3),
        ("vobs*", "01023", "2019-02-17 01:00", f"{RAIN} --period 3h", 1.9),
        ("vobs*", "01023", "2019-02-17 01:00", GUST, 12),
    ],
)
def test_each_value_of_the_readme(convert, pattern, station, time, variable, value):
    month = "--init-time 2018-02-01" if pattern == METAR else ""
    table = convert(file(pattern), f"--variable {variable} {month}")
    assert observed(table, station, time) == pytest.approx(value, abs=0.006)


@pytest.mark.long
def test_every_report_is_found(convert):
    assert (
        len(convert("--observations", file(METAR), "--variable temperature --init-time 2018-02-01"))
        == 35
    )
    stations = convert(file(BUFR), "--variable temperature")["station"]
    assert 190 < stations.str.contains(r"^10\d{3}$").sum() <= 204 < len(stations)


def run_at(station, time):
    Path("run.csv").write_text(f"station,valid_time,lead_hours,member_01\n{station},{time},6,5\n")
    return "run.csv --observations"


@pytest.mark.parametrize(
    ("pattern", "station", "time", "value"),
    [
        (IOWA, "JFK", "2019-11-01T05:00", 20),
        (METAR, "KBTV", "2018-02-01T00:00", -5),
        (BUFR, "10453", "2021-05-16T12:00", 5.9),
        ("vobs*", "1023", "2019-02-17T01:00", -1.55),
    ],
)
def test_a_report_is_joined_to_its_hour(convert, pattern, station, time, value):
    table = convert(run_at(station, time), file(pattern), "--variable temperature")
    assert table["observation"][0] == pytest.approx(value, abs=0.006)


def test_windows_that_do_not_match_are_named(convert, refusal):
    arguments = run_at("1550", "2018-01-03T00:00"), file(DAILY), "--variable wind_gust"
    assert convert(*arguments)["observation"][0] == 10.1
    assert "maxima over 24h" in convert.said
    assert "the observations are maxima over 24h" in refusal(*arguments, "--period 1h")


def test_a_metar_is_not_dated_on_a_guess_and_its_trend_is_no_observation(convert, refusal):
    assert "--init-time" in refusal(file(METAR), "--variable temperature")
    Path("m.txt").write_text(
        "202401151220 METAR UUEE 151220Z 18007MPS 9999 M05/M08 Q1010 TEMPO 20015G25MPS="
    )
    assert observed(convert("m.txt --variable wind_speed"), "UUEE", "2024-01-15 12:20") == 7
    assert "found no wind_gust" in refusal("m.txt --variable wind_gust")


def test_iowa_in_local_time_with_tabs(convert):
    Path("a.txt").write_text(
        "#DEBUG: Format Typ    -> tdf\n#DEBUG: Time Zone     -> America/New_York\n"
        "station\tvalid\ttmpf\nJFK\t2019-07-01 00:51\t68\nJFK\t2019-07-01 01:51\tnull\n"
    )
    assert convert("a.txt --variable temperature").rows()[0][2] == pytest.approx(20)
    assert observed(convert("a.txt --variable temperature"), "JFK", "2019-07-01 04:51")


def test_knmis_web_service_names_more_columns_than_it_fills(convert):
    Path("k.txt").write_text(
        "# STN  LON(east)\n# 260  5.18\n#\n# STN,YYYYMMDD,   HH,    T,   FX\n#\n"
        "  260,20200101,   24,  -15\n"
    )
    assert observed(convert("k.txt --variable temperature"), "260", "2020-01-02") == -1.5


@pytest.mark.parametrize("pattern", [IOWA, KNMI, "smhi*", POI, DAILY, MINUTES, METAR, "vobs*"])
def test_text_reads_the_same_as_windows_saves_it(convert, pattern):
    variable = "--variable " + (GUST if pattern == MINUTES else T)
    month = ["--init-time 2018-02-01"] * (pattern == METAR)
    expected = convert(file(pattern), variable, *month)
    text = file(pattern).read_text("utf-8-sig")
    Path(file(pattern).name).write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert convert(file(pattern).name, variable, *month).equals(expected)


def test_a_user_describes_a_format(convert, refusal):
    Path("mast.toml").write_text(
        'station_pattern = "Mast: (.*)"\ntime = "Tag"\nhour = "Std"\n'
        'zone = "Europe/Berlin"\nmissing = "x"\n'
        'columns = [{ column = "Boe", variable = "wind_gust", unit = "km/h", '
        'scale = 0.1, window = "1h" }]'
    )
    Path("mast.txt").write_text("Mast: Nord\nTag;Std;Boe\n01.07.2024;23;x\n01.07.2024;24;720\n")
    table = convert("mast.txt --variable wind_gust --provider mast.toml")
    assert len(table) == 1 and observed(table, "Nord", "2024-07-01 22:00") == pytest.approx(20)
    Path("mast.txt").write_text("Mast: Nord\nTag;Std;Boe\n01.07.2024;23;1\n01.07.2024;25;720\n")
    assert "line 4, column 'Std'" in refusal("mast.txt --variable wind_gust --provider mast.toml")
    Path("mast.toml").write_text('station = "a"\ntime = "Tag"\ncolumns = [{ colum = "Boe" }]')
    assert "mast.toml: columns.0.column" in refusal(
        "mast.txt --variable wind_gust --provider mast.toml"
    )


def test_harps_obstable_as_its_source_lays_it_out(convert):
    with closing(sqlite3.connect("OBSTABLE.sqlite")) as file:
        file.executescript(
            "CREATE TABLE SYNOP (SID, valid_dttm, lat, lon, elev, T2m, AccPcp1h);"
            "INSERT INTO SYNOP VALUES (1023, 3600, 69, 18, 77, 274.15, 1),"
            " (1023, 7200, 69, 18, 77, NULL, 2);"
            "CREATE TABLE SYNOP_params (parameter, accum_hours, units);"
            "INSERT INTO SYNOP_params VALUES ('T2m', 0, 'K'), ('AccPcp1h', 1, 'kg/m^2');"
        )
    assert convert("OBSTABLE.sqlite --variable temperature")["value"].to_list() == pytest.approx(
        [1]
    )
    assert convert("OBSTABLE.sqlite --variable precipitation --period 2h")["value"].to_list() == [3]


def fault(name):
    return shared("faults", "observations", name)


def test_dwds_ten_minutes_are_in_cet_before_2000_and_its_hours_get_a_warning(convert):
    table = convert(
        fault("dwd-before-2000-forecasts.csv"),
        "--observations",
        fault("dwd-before-2000.txt"),
        "--variable temperature",
    )
    assert table["observation"].to_list() == pytest.approx(table["ensemble_mean"].to_list())
    Path("hourly.txt").write_text("STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor\n3;1990010112;1;2.5;eor\n")
    assert observed(convert("hourly.txt --variable temperature"), "3", "1990-01-01 12:00") == 2.5
    assert "Metadaten_Parameter" in convert.said


@pytest.mark.parametrize(("mark", "count"), [("T", 549), ("minus-1", 549), ("minus-0.1", 280)])
def test_a_trace_of_rain_is_zero_and_counted(convert, mark, count):
    clean = convert(fault("rain-clean.parquet"), "--variable precipitation")["observation"]
    found = convert(fault(f"trace-rain-{mark}.parquet"), "--variable precipitation")["observation"]
    assert f"{count} " in convert.said and "trace" in convert.said
    assert found.count() == clean.count() == 3588
    assert (found - clean).abs().max() <= 0.1


def test_a_declared_mark_is_no_trace(convert):
    table = convert(fault("trace-rain-minus-1.parquet"), "--variable precipitation --missing=-1")
    assert table["observation"].count() == 3588 - 549


def test_a_plain_table_of_observations_converts_alone(convert):
    Path("o.csv").write_text("station,date,time,value\n-,-,-,km/h\nA,2024-01-01,06:00,36\n")
    table = convert("o.csv --variable wind_gust")
    assert table.with_columns(pl.col("valid_time").dt.hour()).rows() == [
        ("A", 6, pytest.approx(10))
    ]


def test_a_daily_file_keeps_its_days_in_a_workbook(convert):
    pd.read_csv(file(DAILY), sep=";").to_excel("daily.xlsx", index=False)
    assert observed(convert("daily.xlsx --variable wind_gust"), "1550", "2018-01-04") == 20.1


def test_bare_dates_of_gusts_get_a_warning_and_borrowed_keys_stay_a_plain_table(convert):
    Path("o.csv").write_text("STATIONS_ID,MESS_DATUM,obs\n3,20240101,9\n3,20240102,8\n")
    assert observed(convert("o.csv --variable wind_gust"), "3", "2024-01-01") == 9
    assert "every time is a midnight" in convert.said

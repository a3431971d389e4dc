import json

import numpy as np
import polars as pl
import pytest

from aftercast.cases.times import iso
from tests import faults
from tests.quality.weather import day, record

CHECK = "check archive.csv --variable wind_gust"


def write(cases):
    cases.to_frame().write_csv("archive.csv")


@pytest.fixture
def faulty(cli):
    """B is stuck for ten days, C has a gap, D has moved, and E has one impossible report."""
    cases = record("wind_gust", hours=6)
    cases = faults.stuck(cases, faults.at(cases, "B", day(40), 10), 0.0)
    cases = faults.changed(cases, faults.at(cases, "C", day(20), 7), np.nan)
    cases = faults.scaled(cases, faults.at(cases, "D", day(70)), 0.6)
    cases = faults.changed(cases, faults.at(cases, "E", day(5), 0.25), 400.0)
    write(cases)
    return cases


def test_a_sound_archive(cli):
    write(record("wind_gust", hours=6))
    told = cli(CHECK).out
    assert "2,400 cases of wind_gust in m/s at 5 station(s)" in told
    assert all(f"{section}: none" in told for section in ("Gaps", "Flags", "Warnings"))


def test_each_fault_is_named_with_its_station_and_period(cli, faulty):
    told = " ".join(cli(CHECK).out.split())
    assert f"station B reports 0 m/s without a change from {iso(day(40))}" in told
    assert f"no observation between {iso(day(19.75))} and {iso(day(27))} at C" in told
    assert "station D reports 0.6" in told
    assert "station E reports impossible values such as 400 m/s" in told

    seen = json.loads(cli(f"{CHECK} --json").out)
    assert seen["flags"] == {"stuck": 40, "impossible": 1}
    assert [each["flagged"] for each in seen["stations"]] == [0, 40, 0, 0, 1]
    assert [each["station"] for each in seen["findings"] if not each["flagged"]] == ["D"]


def test_the_output_keeps_every_observation_as_it_was_read(cli, faulty):
    cli(f"{CHECK} --output checked.parquet")
    checked = pl.read_parquet("checked.parquet")
    assert np.array_equal(checked["observation"].to_numpy(), faulty.observation, equal_nan=True)
    expected = np.where(faults.at(faulty, "B", day(40), 10), "stuck", "").astype(object)
    expected[faulty.observation == 400] = "impossible"
    assert checked["observation_flag"].fill_null("").to_list() == expected.tolist()
    told = cli("train gust checked.parquet --variable wind_gust --method emos").out
    assert "40 cases left out" in told


def test_declared_marks_are_missing_and_not_flagged(cli):
    cases = record("wind_gust", hours=6)
    text = pl.col("observation").cast(pl.String)
    marks = {3: "M", 7: "88.8", 11: "88.80", 15: " m "}
    marked = pl.int_range(pl.len()).replace_strict(marks, default=text, return_dtype=pl.String)
    cases.to_frame().with_columns(observation=marked).write_csv("archive.csv")
    assert "--missing" in cli(CHECK, code=1).err
    seen = json.loads(cli(f"{CHECK} --json --missing M,88.8").out)
    assert (seen["observations"], seen["flagged"]) == (len(cases) - len(marks), 0)


@pytest.mark.parametrize(
    ("value", "cause"),
    [(3.0, "all observations are 3 m/s"), (np.nan, "no case has an observation")],
)
def test_an_archive_that_cannot_train_says_so(cli, value, cause):
    cases = record("wind_gust", hours=6)
    write(cases.with_observation(np.full(len(cases), value)))
    assert f"cannot train a model: {cause}" in cli(CHECK).out


def test_compare_scores_every_method_without_the_flagged_cases(cli, faulty):
    words = "compare archive.csv --variable wind_gust --methods raw,emos --json --test-from"
    checked, unchecked = (
        json.loads(cli(words, iso(day(30)), *options).out)["methods"]
        for options in ([], ["--no-quality-control"])
    )
    for method in ("raw", "emos"):
        assert (checked[method]["flagged"], unchecked[method]["flagged"]) == (40, 0)
        assert checked[method]["count"] == unchecked[method]["count"] - 40

"""An archive that is read in shares of its lead times gives the model that it gives whole."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, HOUR
from aftercast.errors import InputError
from aftercast.models import artefact
from aftercast.notes import collecting
from aftercast.readers.archive import Archive
from aftercast.readers.options import ReadOptions
from aftercast.readers.selection import Selection
from aftercast_training.archive.source import Source
from aftercast_training.pipeline.train import train
from aftercast_training.pipeline.workers import Workers
from aftercast_training.recipes.catalogue import build_recipe
from tests import faults


@pytest.fixture
def archive_of(tmp_path, past, monkeypatch):
    monkeypatch.setattr("aftercast.readers.formats.parquet._BATCH_CELLS", 10_000)

    def write(frame, observations=None):
        frame.write_parquet(tmp_path / "cases.parquet")
        archive = Archive((str(tmp_path / "cases.parquet"),), ReadOptions(past.variable))
        if observations is None:
            return archive
        observations.write_parquet(tmp_path / "seen.parquet")
        return replace(archive, observations=(str(tmp_path / "seen.parquet"),))

    return write


def assert_the_same_in_shares(archive):
    recipe = build_recipe("boosting", {"steps": 100})
    whole, shared = (train(Source(archive), recipe, Workers(None, size)) for size in (None, 1))
    assert artefact.dump(whole) == artefact.dump(shared)
    return whole


def test_with_single_precision_and_a_column_that_counts_rows(archive_of, past):
    frame = past.to_frame().cast({pl.Float64: pl.Float32}).with_row_index("counter")
    model = assert_the_same_in_shares(archive_of(frame))
    assert "counter" not in model.manifest.predictors


def test_with_a_stuck_sensor(archive_of, past):
    stuck = faults.at(past, "S003", past.init_time[0] + 100 * DAY, 28)
    model = assert_the_same_in_shares(archive_of(faults.stuck(past, stuck, 0.0).to_frame()))
    assert model.manifest.flagged_cases == stuck.sum()


def test_with_a_lead_time_that_is_never_observed(archive_of, past):
    frame = past.to_frame()
    seen = frame.filter(lead_hours=24).select("station", "init_time", "lead_hours", "observation")
    model = assert_the_same_in_shares(archive_of(frame.drop("observation"), seen))
    assert model.manifest.lead_hours == (24,)


def test_with_coordinates_at_only_one_lead_time(archive_of, past):
    frame = past.to_frame().sort("lead_hours")
    place = pl.col("station").str.slice(1).cast(pl.Float64)
    known = pl.when(pl.col("lead_hours") == 36).then(place)
    archive = archive_of(frame.with_columns(latitude=known, longitude=known))
    recipe = build_recipe("emos", {"pooling": "distance", "distance": "geography"})
    whole, shared = (train(Source(archive), recipe, Workers(None, size)) for size in (None, 1))
    assert artefact.dump(whole) == artefact.dump(shared)


def test_a_share_that_meets_no_observation_says_why(archive_of, past):
    frame = past.to_frame()
    seen = frame.select("station", "observation", valid_time=pl.col("init_time").dt.offset_by("1h"))
    source = Source(archive_of(frame.drop("observation"), seen.unique(["station", "valid_time"])))
    with collecting() as warnings, pytest.raises(InputError, match="too few cases"):
        train(source, build_recipe("emos"), Workers(None, 2))
    assert warnings[0].startswith("at 12, 24 h: ") and "check time zones" in warnings[0]


def test_a_column_of_units_is_read_without_the_predictors(archive_of, past):
    archive = archive_of(past.in_unit("km/h").to_frame().with_columns(unit=pl.lit("km/h")))
    cases = archive.read(Selection(members=False, predictors=False))
    assert cases.observation == pytest.approx(past.observation)


def test_a_stored_case_replaces_the_archived_one_but_not_its_predictors(archive_of, past):
    corrected = replace(past, observation=past.observation + 1, predictors={})
    held = corrected.take(slice(-100, None))
    cases = Source(archive_of(past.take(slice(-40)).to_frame()), held).read(Selection(single=False))
    assert np.array_equal(cases.observation, np.append(past.observation[:-100], held.observation))
    expected = np.append(past.predictors["stability"][:-40], np.full(40, np.nan))
    assert np.array_equal(cases.predictors["stability"], expected, equal_nan=True)


def test_batches_without_a_selected_case_are_not_read(archive_of, past):
    frame = past.to_frame().sort("lead_hours").cast({"member_01": pl.String})
    frame[-1, "member_01"] = "broken"
    archive = archive_of(frame)
    first = archive.read(Selection(lead_seconds=(12 * HOUR,), single=False))
    assert first.to_frame().equals(past.to_frame().filter(lead_hours=12))
    with pytest.raises(InputError, match=f"row {len(frame)}, column 'member_01'"):
        archive.read(Selection(lead_seconds=(36 * HOUR,)))


def test_single_precision_keeps_short_decimals_as_written(archive_of, past):
    frame = past.to_frame()
    cases = archive_of(frame.cast({pl.Float64: pl.Float32})).read()
    assert cases.to_frame().equals(frame)


def test_parts_with_other_columns_are_joined_as_polars_joins_them(past):
    narrow = replace(past.take(slice(9000)), members=past.members[:9000, :3], moments=None)
    stated = Selection(members=False, predictors=False).of(past.take(slice(5, 12)))
    more = past.take(past.station_index > 6)
    more = replace(more, predictors={"new": more.observation.astype(np.float32)})
    parts = [narrow, stated, more, narrow.take(slice(0)), narrow]
    joined = Cases.concat(iter(parts))
    expected = pl.concat([part.to_frame() for part in parts], how="diagonal_relaxed")
    others = [name for name in expected.columns if not name.startswith("ensemble_")]
    assert joined.to_frame()[others].equals(expected[others])
    assert np.array_equal(joined.ensemble_sd, np.concatenate([part.ensemble_sd for part in parts]))

import io
import json

import numpy as np
import polars as pl
import pytest

from aftercast_training.simulation.weather import Simulation


@pytest.fixture
def trained(cli, past, future):
    past.to_frame().write_parquet("past.parquet")
    future.to_frame().write_csv("future.csv")
    return cli("train gust past.parquet --variable wind_gust --method emos")


def test_predict_keeps_the_inputs_order(cli, trained, future):
    shuffled = future.to_frame().sample(fraction=1, shuffle=True, seed=0)
    shuffled.write_csv("shuffled.csv")
    out = cli("predict gust shuffled.csv --quantiles 0.05,0.5 --thresholds 14,18.5").out
    frame = pl.read_csv(io.StringIO(out))
    header = (
        "station,init_time,lead_hours,valid_time,mean,q0.05,q0.5,p_gt_14,p_gt_18.5,source,reason"
    )
    assert frame.columns == header.split(",")
    assert frame["station", "lead_hours"].equals(shuffled["station", "lead_hours"])
    summary = json.loads(cli("evaluate gust future.csv --json").out)
    assert summary["mae"] == pytest.approx((frame["q0.5"] - shuffled["observation"]).abs().mean())
    assert summary["nominal_coverage"] == pytest.approx(7 / 9)


def test_versions_are_promoted_rolled_back_and_moved(cli, trained):
    def active():
        return [
            m["version"]
            for m in json.loads(cli("models list gust --json").out)["models"]
            if m["active"]
        ]

    cli("train gust past.parquet --method emos --set pooling=global --no-promote")
    assert active() == [1]
    cli("models promote gust 2")
    assert active() == [2] and "pooling=global" in cli("models show gust").out
    cli("models rollback gust")
    assert active() == [1] and "no earlier" in cli("models rollback gust", code=1).err
    cli("models export gust model.zip")
    cli("models import copy model.zip")
    assert cli("predict copy future.csv").out == cli("predict gust future.csv").out
    assert "location.ensemble_mean" in cli("models coefficients gust").out


def test_a_product_keeps_its_first_unit(cli, trained, past):
    past.in_unit("knots").to_frame().write_parquet("knots.parquet")
    cli("train gust knots.parquet --unit kt --method emos")
    first, second = (
        json.loads(cli("evaluate gust future.csv --json --version", v).out) for v in (1, 2)
    )
    assert second["unit"] == "m/s" and second["crps"] == pytest.approx(first["crps"])


def test_thresholds_are_in_the_unit_of_the_files(cli, trained, future):
    future.in_unit("km/h").to_frame().write_csv("kmh.csv")
    (plain,), (converted,) = (
        json.loads(cli(f"evaluate gust {words} --json").out)["thresholds"]
        for words in ("future.csv --thresholds 10.25", "kmh.csv --unit km/h --thresholds 36.9")
    )
    assert plain["events"] == converted["events"] > 0
    assert plain["brier"] == pytest.approx(converted["brier"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("train new past.parquet", "needs --variable"),
        ("train new past.parquet --variable snow", "choose from wind_gust"),
        ("train gust past.parquet --variable temperature", "is for wind_gust"),
        ("train a/b past.parquet --variable wind_gust", "cannot name a product"),
        ("train gust nowhere.csv", "nowhere.csv: no such file"),
        ("predict rain future.csv", "the products are gust"),
        ("predict gust future.csv --quantiles 5,50", "between 0 and 1"),
        ("predict gust future.csv --thresholds high", "takes numbers"),
        ("predict gust future.csv --output out.doc", "cannot tell the format"),
        ("predict gust future.csv --output ./future.csv", "would replace this input"),
        ("evaluate gust future.csv --version 7", "no version 7"),
        ("models import gust future.csv", "corrupt"),
    ],
)
def test_bad_input_gets_one_clear_message(cli, trained, arguments, cause):
    outcome = cli(arguments, code=1)
    assert cause in outcome.err and outcome.err.count("\n") == 1 and outcome.out == ""


def test_simulate_writes_the_same_in_pieces_and_either_format(cli, monkeypatch):
    monkeypatch.setattr("aftercast_training.simulation.weather._CELLS_AT_ONCE", 2000)
    for name in ("a.csv", "a.parquet"):
        cli(f"simulate {name} --stations 5 --days 40 --leads 2 --members 4 --predictors 4")
    whole = Simulation(5, 40, 2, 4, 4).cases().to_frame()
    assert pl.read_parquet("a.parquet").equals(whole)
    assert pl.read_csv("a.csv", try_parse_dates=True).equals(whole)


def test_simulated_data_is_worth_calibrating(simulated):
    y, error = simulated.observation, simulated.ensemble_mean - simulated.observation
    assert (
        np.mean((y >= simulated.members.min(axis=1)) & (y <= simulated.members.max(axis=1))) < 0.6
    )
    grid = error.reshape(-1, 12, 3)
    assert grid.mean(axis=(0, 2)).std() > 0.4
    anomaly = grid - grid.mean(axis=0)
    assert np.corrcoef(anomaly[..., 0].ravel(), anomaly[..., 1].ravel())[0, 1] > 0.1
    assert np.corrcoef(anomaly[:, :, 0].T)[np.triu_indices(12, 1)].mean() > 0.05
    assert y.max() > 25
    assert np.array_equal(y.reshape(-1, 12, 3)[:-1, :, 2], y.reshape(-1, 12, 3)[1:, :, 0])


def test_another_variable_needs_no_unit_or_thresholds(cli, past, future):
    past.to_frame().write_parquet("past.parquet")
    future.to_frame().write_parquet("future.parquet")
    cli("train load past.parquet --variable other --method emos")
    summary = json.loads(cli("evaluate load future.parquet --json").out)
    assert summary["crpss"] > 0 and summary["thresholds"] == []
    assert "p_gt" not in cli("predict load future.parquet").out

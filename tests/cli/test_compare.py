import json
from dataclasses import replace

import numpy as np
import pytest

from aftercast.cases.times import DAY
from aftercast.readers.archive import Archive
from aftercast.readers.options import ReadOptions
from aftercast_training.lifecycle.backtest import backtests
from aftercast_training.pipeline.workers import Workers
from aftercast_training.recipes.catalogue import build_recipe
from aftercast_training.simulation.weather import PLANTED
from tests.data import mean_crps


def test_compare_scores_all_methods_on_the_same_later_cases(cli, compare, future, emos):
    methods = "--methods raw,emos,emos+pooling=global --reference climatology"
    found = json.loads(cli(f"{compare} {methods} --json").out)
    methods = found["methods"]
    assert {each["count"] for each in methods.values()} == {len(future)}
    assert methods["emos"]["crps"] == pytest.approx(mean_crps(emos, future))
    assert methods["emos"]["reference_crpss"] == pytest.approx(
        1 - methods["emos"]["crps"] / methods["climatology"]["crps"]
    )
    pairs = {(row["method"], row["against"]): row for row in found["significance"]}
    forth, back = pairs["emos", "climatology"], pairs["climatology", "emos"]
    assert forth["crps_difference"] < 0 and forth["p_value"] < 0.001
    # Fifty days settle the whole, but only some of the 36 single series.
    assert forth["share_better"] > 0.25 and back["share_better"] == 0
    assert len(found["best_by_station"]) == 12 and methods["emos"]["training_seconds"] > 0
    assert "significantly better" in cli(f"{compare} --methods emos --by month").out


@pytest.mark.parametrize(("time", "work"), [("2030-01-01", "test"), ("2020-01-01", "train")])
def test_a_split_outside_the_archive_names_its_period(cli, compare, time, work):
    error = cli(f"{compare} --methods emos --test-from {time}", code=1).err
    assert f"no cases to {work} on: the runs go from 2020-01-01" in error


@pytest.mark.parametrize("window", ["all", "rolling:30"])
def test_no_forecast_depends_on_an_observation_after_its_run(simulated, window, tmp_path):
    start = simulated.init_time[-1] - 6 * DAY
    recipes = {"emos": build_recipe("emos", {"window": window, "pooling": "global"})}
    moment = start + (3 * DAY if window != "all" else 0)

    def forecasts(observation):
        replace(simulated, observation=observation).to_frame().write_parquet(tmp_path / "a.parquet")
        archive = Archive((str(tmp_path / "a.parquet"),), ReadOptions(simulated.variable))
        return backtests(archive, start, recipes, Workers())["emos"].forecasts

    honest = forecasts(simulated.observation)
    other = forecasts(simulated.observation + 30 * (simulated.valid_time > moment))
    same = honest.distribution.mean() == other.distribution.mean()
    assert same[honest.cases.init_time <= moment].all()
    assert same.all() == (window == "all")


def test_importance_finds_the_planted_predictors(cli, add_model, drn, future):
    add_model(drn)
    future.to_frame().write_csv("future.csv")
    found = json.loads(
        cli("importance gust future.csv --json --group both=stability,convection").out
    )
    rows = {row["name"]: row for row in found["importance"]}
    assert (
        min(rows[name]["relative"] for name in PLANTED)
        > 0.02
        > abs(rows["noise_04"]["relative"]) * 3
    )
    assert rows["ensemble"]["absolute"] > rows["both"]["absolute"] > rows["stability"]["absolute"]
    assert rows["both"]["relative"] == pytest.approx(rows["both"]["absolute"] / found["crps"])
    assert np.mean([each["absolute"] for each in rows["both"]["by_lead"]]) == pytest.approx(
        rows["both"]["absolute"]
    )
    assert "choose from ensemble" in cli("importance gust future.csv --group g=fog", code=1).err

import json
from dataclasses import replace

import numpy as np
import pytest

from aftercast.cases.times import DAY, iso
from aftercast_training.backtest import backtest
from aftercast_training.recipes import build_recipe
from aftercast_training.simulation import PLANTED
from tests.data import mean_crps


def test_compare_scores_all_methods_on_the_same_later_cases(cli, simulated, future, emos):
    simulated.to_frame().write_parquet("all.parquet")
    common = [
        "compare",
        "all.parquet",
        "--variable",
        "wind_gust",
        "--test-from",
        iso(future.init_time[0]),
    ]
    found = json.loads(
        cli(
            *common,
            "--methods",
            "raw,emos,emos+pooling=global",
            "--reference",
            "climatology",
            "--json",
        ).out
    )
    methods = found["methods"]
    assert {each["count"] for each in methods.values()} == {len(future)}
    assert methods["emos"]["crps"] == pytest.approx(mean_crps(emos, future))
    assert methods["emos"]["reference_crpss"] == pytest.approx(
        1 - methods["emos"]["crps"] / methods["climatology"]["crps"]
    )
    shares = {(row["method"], row["against"]): row["share_better"] for row in found["significance"]}
    assert shares["emos", "climatology"] > 0.5 and shares["climatology", "emos"] == 0
    assert len(found["best_by_station"]) == 12 and methods["emos"]["training_seconds"] > 0
    assert "significantly better" in cli(*common, "--methods", "emos", "--by", "month").out
    assert "no cases to test on" in cli(*common[:-1], "2030-01-01", "--methods", "emos", code=1).err


@pytest.mark.parametrize("window", ["all", "rolling:30"])
def test_no_forecast_depends_on_an_observation_after_its_run(simulated, window):
    start, recipe = (
        simulated.init_time[-1] - 6 * DAY,
        build_recipe("emos", {"window": window, "pooling": "global"}),
    )
    moment = start + (3 * DAY if window != "all" else 0)
    spoilt = replace(
        simulated, observation=simulated.observation + 30 * (simulated.valid_time > moment)
    )
    honest, other = (backtest(cases, start, recipe).forecasts for cases in (simulated, spoilt))
    same = honest.distribution.mean() == other.distribution.mean()
    assert same[honest.cases.init_time <= moment].all()
    assert same.all() == (window == "all")


def test_importance_finds_the_planted_predictors(cli, add_model, drn, future):
    add_model(drn)
    future.to_frame().write_csv("future.csv")
    found = json.loads(
        cli(
            "importance", "gust", "future.csv", "--json", "--group", "both=stability,convection"
        ).out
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
    assert (
        "choose from ensemble"
        in cli("importance", "gust", "future.csv", "--group", "g=fog", code=1).err
    )

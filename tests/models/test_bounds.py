"""A variable `other` with a range, and with an ensemble of another quantity."""

import io
import json

import numpy as np
import polars as pl
import pytest
from fastapi.testclient import TestClient

import aftercast
from aftercast.cases.times import DAY, iso
from aftercast.cases.translation import Translation
from aftercast.cases.variables import variable_named
from aftercast.distributions.kinds import build
from aftercast.service.app import create_app
from tests.data import each_run, fit, mean_crps, observations_body, run_body
from tests.models.by_hand import cases_of


def power_curve(speed):
    return np.clip((speed - 3) / 9, 0, 1) ** 2


@pytest.fixture(scope="module")
def farm():
    """Members of wind speed, and a share of capacity as the observation. Simulated."""
    random = np.random.default_rng(0)
    speed = 9 * random.weibull(2, 1500)
    members = np.abs(speed[:, None] + random.normal(0, 0.7, (len(speed), 8)))
    observed = power_curve(speed + random.normal(0, 1, len(speed)))
    cases = cases_of(
        members=members, variable="other", run=12 * np.arange(1500), observation=observed
    )
    return aftercast.read_cases(cases.to_frame(), variable="other", bounds=(0, 1))


@pytest.mark.parametrize(
    ("method", "most"),
    [("emos", 1.25), ("idr", 1.1), ("forest", 1.15), ("drn", 1.1), ("auto", 1.05)],
)
def test_power_is_forecast_from_wind_within_its_bounds(farm, method, most):
    train, test = farm.take(slice(1000)), farm.take(slice(1003, None))
    model = fit(train, method)
    forecasts = model.predict(test).distribution
    assert forecasts.exceedance([[-1e-9, 1]]).tolist() == [[1, 0]] * len(test)
    draws = test.ensemble_mean[:, None] + np.random.default_rng(1).normal(0, 1.03, (len(test), 400))
    ideal = build("ensemble", power_curve(draws))
    assert mean_crps(model, test) < most * ideal.crps(test.observation).mean()
    if method == "auto":
        for end, chance in ((0, forecasts.cdf(0)), (1, 1 - forecasts.cdf_below(1))):
            assert chance.mean() == pytest.approx((test.observation == end).mean(), abs=0.04)


@pytest.mark.long
def test_raw_scores_are_null_in_commands_reports_and_the_service(cli, database, farm):
    farm.to_frame().write_csv("farm.csv")
    cli("train gust farm.csv --variable other --bounds 0,1 --method emos --set recent_errors=true")
    summary = json.loads(cli("evaluate gust farm.csv --json --report report.html").out)
    assert summary["raw_crps"] is summary["crpss"] is summary["rank_histogram"] is None
    assert summary["flagged"] == 0
    start = iso(500 * DAY)
    cli(
        "compare farm.csv --variable other --bounds 0,1 --methods emos,idr "
        f"--test-from {start} --report r.html"
    )
    cli("check farm.csv --variable other --bounds 0,1")

    later = farm.take(slice(-20, None))
    later.to_frame().write_csv("later.csv")
    predicted = pl.read_csv(io.StringIO(cli("predict gust later.csv").out))
    with TestClient(create_app()) as client:
        for run, mean in zip(each_run(later), predicted["mean"], strict=True):
            answer = client.post("/v1/products/gust/forecasts", json=run_body(run)).json()
            assert answer["forecasts"][0]["mean"] == pytest.approx(mean, abs=1e-5)
            client.post("/v1/products/gust/observations", json=observations_body(run))
        live = client.get("/v1/products/gust/verification").json()
        assert (live["count"], live["raw_crps"]) == (20, None) and live["crps"] < 0.1
        polled = client.get("/v1/products/gust/exceedance?threshold=1").json()
        assert {row["probability"] for row in polled["exceedances"]} == {0}
        assert client.get("/metrics").status_code == 200
    cli("train gust farm.csv --method emos")
    assert json.loads(cli("models show gust --json").out)["manifest"]["bounds"] == [0, 1]


@pytest.mark.parametrize(
    ("forecast", "differs"),
    [
        (lambda y: y + 30, False),
        (lambda y: 0.7 * y, False),
        (lambda y: y / 100, True),
        (lambda y: 200 - y, True),
    ],
)
def test_a_bias_is_no_other_quantity(forecast, differs):
    random = np.random.default_rng(0)
    signal = random.normal(100, 20, 1000)
    observed = signal + random.normal(0, 8, 1000)
    found = Translation.if_needed(variable_named("other"), forecast(signal), observed)
    assert (found is not None) == differs


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--variable other --bounds 1,0", "not below"),
        ("--variable other --bounds 0", "LOW,HIGH"),
        ("--variable other --bounds 0,0.01", "far outside the bounds"),
        ("--variable wind_speed --bounds 0,50", "has its own"),
    ],
)
def test_wrong_bounds_are_refused(cli, farm, options, message):
    farm.to_frame().write_csv("farm.csv")
    assert message in cli(f"train farm farm.csv --method emos {options}", code=1).err

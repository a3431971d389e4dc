"""The archives of `faults/observations` in the shared folder give the results of its table."""

import io
import json

import polars as pl
import pytest
from fastapi.testclient import TestClient

from aftercast.service.app import create_app
from tests.data import gauge, shared

#: The default takes minutes for these; `benchmarks.faults` measures it.
QUICK = "--method emos --set recent_errors=true"
GUST = "/v1/products/gust"


def file(name):
    return shared("faults", "observations", name)


@pytest.fixture
def train(cli):
    def run(name, variable="wind_gust", options=QUICK, code=0):
        words = f"train {name} --variable {variable} {options}"
        return cli(words, file(f"{name}.parquet"), code=code)

    return run


@pytest.fixture
def evaluate(cli):
    def run(product, name, *options):
        return json.loads(cli("evaluate --json", product, file(f"{name}.parquet"), *options).out)

    return run


@pytest.fixture
def predict(cli):
    def run(product, name, *options):
        text = cli("predict --thresholds 14", product, file(name), *options).out
        return pl.read_csv(io.StringIO(text))

    return run


def test_marks_in_the_test_period_spoil_neither_scores_nor_recent_errors(train, evaluate, predict):
    train("temperature-clean", "temperature")
    clean = evaluate("temperature-clean", "temperature-test")
    marked = evaluate("temperature-clean", "missing-mark-test")
    assert (marked["flagged"], marked["count"]) == (15, clean["count"] - 15)
    assert marked["crps"] == pytest.approx(clean["crps"], rel=0.02)
    found, declared = (
        predict("temperature-clean", "missing-mark-test.parquet", *options)
        for options in ([], ["--missing=-99.9"])
    )
    assert found.equals(declared)
    unchecked = evaluate("temperature-clean", "missing-mark-test", "--no-quality-control")
    assert unchecked["flagged"] == 0
    assert unchecked["crps"] > 3 * clean["crps"]


@pytest.mark.parametrize("options", [QUICK, "--method boosting"])
def test_marks_in_training_are_counted_and_left_out(train, evaluate, options):
    train("temperature-clean", "temperature", options)
    told = train("missing-mark", "temperature", options)
    assert "72 cases left out" in told.out
    assert "-99.9 degC" in told.err
    clean, marked = (
        evaluate(product, "temperature-test") for product in ("temperature-clean", "missing-mark")
    )
    assert marked["crps"] == pytest.approx(clean["crps"], rel=0.02)


def test_a_stuck_anemometer_does_not_hide_the_storm(train, evaluate, predict):
    def chance_in_the_storm(product):
        forecasts = predict(product, "gust-storm-run.csv")
        return forecasts.filter(station="S3", lead_hours=48)["p_gt_14"].item()

    train("gust-clean")
    told = train("stuck-sensor")
    assert "112 cases left out" in told.out
    assert "station S3 reports 0 m/s without a change from 2025-05-0" in told.err
    assert chance_in_the_storm("stuck-sensor") > 0.98
    clean, stuck = (evaluate(product, "gust-test") for product in ("gust-clean", "stuck-sensor"))
    assert stuck["crps"] == pytest.approx(clean["crps"], rel=0.02)

    told = train("stuck-sensor", options=f"{QUICK} --no-quality-control")
    assert "Quality control: off" in told.out
    assert chance_in_the_storm("stuck-sensor") < 0.9


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("observations-in-knots", ["station S3", "1.9 times", "knots"]),
        ("station-moved", ["station S3", "since about 2025-03-1", "moved"]),
    ],
)
def test_what_is_ambiguous_is_named_and_kept(train, name, words):
    told = train(name)
    [warning] = [line for line in told.err.splitlines() if "station S" in line]
    assert [word for word in words if word not in warning] == []
    assert "0 of 1,8" in told.out


@pytest.mark.parametrize("options", ["", "--method emos", "--method emos --no-quality-control"])
def test_constant_observations_are_refused_and_the_active_version_stays(cli, options):
    cli("train gust --variable wind_gust --method emos", file("gust-clean.parquet"))
    told = cli(f"train gust {options}", file("constant-observations.parquet"), code=1)
    assert "all observations are 0 m/s" in told.err
    assert json.loads(cli("models show gust --json").out)["version"] == 1


def test_reports_before_the_hour_match_as_those_on_it_do(cli):
    def converted(name, *options):
        forecasts = file("gust-test-forecasts.csv")
        words = "convert --variable wind_gust --output cases.parquet --observations"
        told = cli(words, file(name), forecasts, *options)
        return pl.read_parquet("cases.parquet")["observation"], told.err

    punctual, _ = converted("observations-at-53-clean.csv")
    early, _ = converted("observations-at-53.csv")
    assert early.count() == 720
    assert early.equals(punctual)
    strict, warning = converted("observations-at-53.csv", "--tolerance", "8min")
    assert strict.count() == 480
    assert "S5, S6 lie up to 10 minutes off" in warning


@pytest.fixture
def service(cli):
    cli("train gust --variable wind_gust --method emos", file("gust-clean.parquet"))
    with TestClient(create_app()) as client:
        yield client


def post(service, route, text):
    answer = service.post(f"{GUST}/{route}", content=text, headers={"Content-Type": "text/csv"})
    return answer.raise_for_status().json()


def post_run(service, name):
    return post(service, "forecasts", file(name).read_text())


def poll(service):
    return service.get(f"{GUST}/exceedance?threshold=14&combine=any").raise_for_status().json()


def test_reports_before_the_hour_are_verified_by_the_service(service):
    for run in pl.read_csv(file("gust-test-forecasts.csv")).partition_by("init_time"):
        post(service, "forecasts", run.write_csv())
    answer = post(service, "observations", file("observations-at-53.csv").read_text())
    assert (answer["new"], answer["unmatched"]) == (372, 0)
    assert service.get(f"{GUST}/verification").json()["count"] == 720


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("frozen-run.csv", "repeats the numbers of the run of 2025-05-31T00:00:00Z"),
        ("run-from-the-future.csv", "lies in the future"),
    ],
)
def test_a_doubtful_run_changes_neither_the_poll_nor_the_age(service, name, words):
    post_run(service, "gust-storm-run.csv")
    before, age = poll(service), gauge(service, "last_run_age_seconds")
    assert any(words in warning for warning in post_run(service, name)["warnings"])
    after = poll(service)
    assert after["combined"]["probability"] > 0.99
    for part in ("status", "latest_init_time", "exceedances"):
        assert after[part] == before[part]
    assert gauge(service, "last_run_age_seconds") >= age


def test_a_partial_run_leaves_the_older_runs_storm_in_the_poll(service):
    post_run(service, "gust-storm-run.csv")
    post_run(service, "partial-newest-run.csv")
    answer = poll(service)
    assert answer["end"] == answer["available_until"] == "2025-06-02T00:00:00Z"
    assert len(answer["exceedances"]) == 12
    assert answer["combined"]["probability"] > 0.99

"""Posting, reading back and scoring, on SQLite and on PostgreSQL."""

from dataclasses import replace

import numpy as np
import pytest

from aftercast.cases.times import iso
from aftercast.verification.scores import ScoreOptions
from aftercast.verification.verify import verify
from tests.data import each_run, fit, observations_body, run_body

GUST = "/v1/products/gust"


@pytest.fixture
def run(future):
    return each_run(future)[0]


def post(client, route, body, **query):
    response = client.post(f"{GUST}/{route}", json=body, params=query)
    assert response.status_code == 200, response.text
    return response.json()


def get(client, route, **query):
    response = client.get(f"{GUST}/{route}", params=query)
    assert response.status_code == 200, response.text
    return response.json()


def test_the_answer_is_the_models_in_the_requests_order_and_unit(client, emos, run):
    run = run.take(np.random.default_rng(0).permutation(len(run)))
    answer = post(
        client,
        "forecasts",
        run_body(run.in_unit("km/h"), unit="kph", quantiles=[0.9, 0.1], thresholds=[36]),
    )
    expected = emos.predict(run).distribution
    assert (answer["model_version"], answer["unit"], answer["warnings"]) == (1, "km/h", [])
    rows = answer["forecasts"]
    assert [(r["station"], r["valid_time"]) for r in rows] == list(
        zip(run.station, map(iso, run.valid_time), strict=True)
    )
    assert [r["quantiles"] for r in rows] == pytest.approx(3.6 * expected.quantile([[0.9, 0.1]]))
    assert [r["exceedance"][0] for r in rows] == pytest.approx(expected.exceedance(10))


def test_a_run_reads_back_as_issued_even_when_posted_in_parts(client, run):
    body = run_body(run)
    body["cases"][4] = {"station": "S002", "lead_hours": 24, "ensemble_mean": 7, "ensemble_sd": 1}
    body["cases"][5]["members"] = [None, None]
    body["cases"][6]["members"] += [5.0]
    issued = {}
    for part in (body["cases"][::2], body["cases"][1::2]):
        answer = post(client, "forecasts", body | {"cases": part})
        issued |= {(row["station"], row["lead_hours"]): row for row in answer["forecasts"]}
    assert get(client, "forecasts")["forecasts"] == [issued[key] for key in sorted(issued)]
    assert issued["S002", 36]["source"] == "none" and issued["S002", 36]["mean"] is None
    assert (
        len(get(client, "forecasts", station="S001,S003", init_time=body["init_time"])["forecasts"])
        == 6
    )


@pytest.mark.parametrize("order", [("forecasts", "observations"), ("observations", "forecasts")])
def test_live_scores_are_those_of_evaluate_in_either_order(client, emos, future, order):
    cases = future.take(future.init_time <= np.unique(future.init_time)[11])
    for each in each_run(cases):
        for route in order:
            post(client, route, run_body(each) if route == "forecasts" else observations_body(each))
            get(client, "verification")
    live, offline = get(client, "verification"), verify(emos.predict(cases), ScoreOptions.of(emos))
    assert live["count"] == len(cases)
    for name in (
        "crps",
        "raw_crps",
        "mae",
        "coverage",
        "pit_histogram",
        "rank_histogram",
        "crps_interval",
    ):
        assert live[name] == pytest.approx(offline[name]), name


def test_repeats_change_nothing_and_corrections_replace(client, emos, run):
    first = post(client, "forecasts", run_body(run))
    assert post(client, "observations", observations_body(run))["new"] == len(run)
    before = get(client, "verification")
    assert post(client, "forecasts", run_body(run)) == first
    assert post(client, "observations", observations_body(run))["unchanged"] == len(run)
    assert get(client, "verification") == before

    mended = replace(
        run,
        members=run.members + 1,
        moments=None,
        observation=run.observation + (run.station == "S001"),
    )
    post(client, "forecasts", run_body(mended))
    assert post(client, "observations", observations_body(mended))["corrected"] == 3
    after = get(client, "verification")
    assert after["count"] == len(run)
    assert after["crps"] == pytest.approx(
        emos.predict(mended).distribution.crps(mended.observation).mean()
    )

    query = {"station": "S001", "valid_time": iso(run.valid_time[0])}
    assert client.delete(f"{GUST}/observations", params=query).status_code == 204
    assert get(client, "verification")["count"] == len(run) - 1


def test_a_forecast_is_scored_by_the_version_that_issued_it(client, add_model, emos, past, run):
    first = post(client, "forecasts", run_body(run))
    add_model(fit(past, "emos", pooling="global"))
    assert post(client, "forecasts", run_body(run)) == first
    post(client, "observations", observations_body(run))
    (group,) = get(client, "verification", by="model_version")["groups"]
    assert group["model_version"] == 1
    assert group["crps"] == pytest.approx(
        emos.predict(run).distribution.crps(run.observation).mean()
    )
    assert post(client, "forecasts", run_body(run), reissue=True)["model_version"] == 2


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"lead_hours": -1}, "lead_hours"),
        ({"lead_hours": "soon"}, "lead_hours"),
        ({"members": [1, "two"]}, "members"),
        ({"station": " "}, "station"),
        ({"station": "a\0b"}, "station"),
        ({"member": [1]}, "member"),
        ({"members": None, "ensemble_mean": 3, "ensemble_sd": -1}, "ensemble_sd"),
        ({"station": "S001", "lead_hours": 12}, "station"),
    ],
)
def test_a_malformed_case_is_named_and_nothing_is_stored(client, run, change, field):
    body = run_body(run)
    body["cases"][7] |= change
    response = client.post(f"{GUST}/forecasts", json=body)
    assert (response.status_code, response.headers["content-type"]) == (
        422,
        "application/problem+json",
    )
    assert (response.json()["errors"][0]["field"], response.json()["errors"][0]["case"]) == (
        field,
        7,
    )
    assert get(client, "forecasts")["forecasts"] == []


def test_other_faults_name_their_cause(client, run):
    def detail(status, response):
        assert response.status_code == status
        return response.json()["detail"]

    body = run_body(run)
    assert "not a unit of wind_gust" in detail(
        422, client.post(f"{GUST}/forecasts", json=body | {"unit": "K"})
    )
    assert "quantiles[0]" in detail(
        422, client.post(f"{GUST}/forecasts", json=body | {"quantiles": [1]})
    )
    assert "not a time" in detail(
        422, client.post(f"{GUST}/forecasts", json=body | {"init_time": "noon"})
    )
    assert "Invalid JSON" in detail(422, client.post(f"{GUST}/forecasts", content=b"{"))
    assert "the products are gust" in detail(
        404, client.post("/v1/products/rain/forecasts", json=body)
    )
    assert "no run at" in detail(404, client.get(f"{GUST}/forecasts?init_time=2001-01-01"))
    assert "stattion" in detail(422, client.get(f"{GUST}/exceedance?threshold=1&stattion=S001"))
    assert "choose from lead_hours" in detail(422, client.get(f"{GUST}/verification?by=colour"))


def test_a_request_that_contradicts_itself_is_refused(client, run):
    for route, body in (("forecasts", run_body(run)), ("observations", observations_body(run))):
        url, body = f"{GUST}/{route}?unit=kt", body | {"unit": "knots"}
        assert client.post(url, json=body).status_code == 200
        assert "different values of unit" in client.post(url, json=body | {"unit": "m/s"}).text
    assert "takes one value" in client.get(f"{GUST}/exceedance?threshold=14&threshold=18").text
    assert "text/csv" in client.post(f"{GUST}/forecasts", content=run.to_frame().write_csv()).text


def test_observations_that_can_meet_no_forecast_get_a_warning(client):
    row = {"station": "typo", "valid_time": "2191-01-01T00:00Z", "value": 3.0}
    unknown, early = post(client, "observations", {"observations": [row]})["warnings"]
    assert "typo" in unknown and "2191" in early


def test_a_reference_may_name_a_version(client, add_model, past, run):
    add_model(fit(past, "raw"), promote=False)
    post(client, "forecasts", run_body(run))
    post(client, "observations", observations_body(run))
    summary = client.get(f"{GUST}/verification?reference=gust@2").json()
    assert summary["reference_crps"] == pytest.approx(summary["raw_crps"])
    assert "PRODUCT@VERSION" in client.get(f"{GUST}/verification?reference=gust@new").text


def test_impossible_observations_are_dropped_and_counted(client, run):
    body = observations_body(run)
    for row, value in zip(body["observations"], [-999, None, 900], strict=False):
        row["value"] = value
    answer = post(client, "observations", body)
    assert (answer["new"], answer["skipped"]) == (len(run) - 3, 3)
    assert "dropped 1 impossible" in answer["warnings"][0]


def test_products_and_models_are_listed(client):
    (product,) = client.get("/v1/products").json()["products"]
    assert product == client.get(GUST).json()
    assert (product["unit"], product["active_version"], product["status"]) == ("m/s", 1, "missing")
    assert [(m["version"], m["method"], m["active"]) for m in get(client, "models")["models"]] == [
        (1, "emos", True)
    ]
    assert [client.get(path).status_code for path in ("/healthz", "/readyz", "/docs")] == [200] * 3

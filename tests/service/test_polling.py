import time
from dataclasses import replace

import pytest
from sqlalchemy import text

from aftercast.cases.times import DAY, HOUR, iso
from tests.data import each_run, fit, run_body

GUST = "/v1/products/gust"


def poll(client, **query):
    response = client.get(f"{GUST}/exceedance", params={"threshold": 10} | query)
    assert response.status_code == 200, response.text
    return response.json()


def post(client, cases):
    return client.post(f"{GUST}/forecasts", json=run_body(cases)).raise_for_status().json()


def test_a_late_old_run_never_hides_a_newer_one(client, emos, future):
    old, new = each_run(future)[:2]
    post(client, new)
    post(client, old)
    assert {row["init_time"] for row in poll(client)["exceedances"]} == {iso(new.init_time[0])}
    rows = poll(client, station="S001", start=iso(old.init_time[0]))["exceedances"]
    assert [row["init_time"] for row in rows] == [iso(old.init_time[0])] * 2 + [
        iso(new.init_time[0])
    ] * 3
    assert [row["probability"] for row in rows[2:]] == pytest.approx(
        emos.predict(new).distribution.exceedance(10)[:3]
    )
    assert (
        client.delete(f"{GUST}/forecasts", params={"init_time": iso(new.init_time[0])}).status_code
        == 204
    )
    assert poll(client)["latest_init_time"] == iso(old.init_time[0])


def test_a_new_station_with_a_comma_can_be_polled(client, future):
    body = run_body(each_run(future)[0])
    body["cases"][0]["station"] = "Berlin, Tegel"
    client.post(f"{GUST}/forecasts", json=body).raise_for_status()
    for asked, names in (("Berlin, Tegel", {"Berlin, Tegel"}), ("S001, S002", {"S001", "S002"})):
        assert {row["station"] for row in poll(client, station=asked)["exceedances"]} == names


def test_thresholds_in_any_unit_and_far_in_the_tail(client, future):
    post(client, each_run(future)[0])
    chances = [
        [row["probability"] for row in poll(client, threshold=t, unit=u)["exceedances"]]
        for t, u in ((50, "m/s"), (180, "km/h"))
    ]
    assert chances[0] == pytest.approx(chances[1], rel=1e-9, abs=0) and 0 < min(chances[0]) < 1e-17


def test_quiet_stale_and_missing_can_be_told_apart(client, future):
    assert poll(client)["status"] == "missing"
    old, run = each_run(future)[:2]
    now = int(time.time()) // HOUR * HOUR
    post(client, replace(old, init_time=old.init_time * 0 + now - 2 * DAY))
    assert poll(client)["status"] == "stale"
    post(client, replace(run, init_time=run.init_time * 0 + now).take(run.station != "S002"))
    quiet = poll(client, threshold=60, min_probability=0.5)
    assert (quiet["status"], quiet["exceedances"], quiet["missing_stations"]) == (
        "fresh",
        [],
        ["S002"],
    )
    assert poll(client, station="S002")["status"] == "missing"


def test_the_etag_holds_until_the_answer_changes(client, future):
    first, second = each_run(future)[:2]
    post(client, first)
    url = f"{GUST}/exceedance?threshold=10"
    held = {"If-None-Match": client.get(url).headers["etag"]}
    assert client.get(url, headers=held).status_code == 304
    post(client, second)
    assert client.get(url, headers=held).status_code == 200


def test_promotion_and_rollback_by_route(client, add_model, past, future):
    runs = iter(each_run(future))
    add_model(fit(past, "emos", pooling="global"), promote=False)
    assert post(client, next(runs))["model_version"] == 1
    assert client.post(f"{GUST}/models/2/promote").json()["active_version"] == 2
    assert post(client, next(runs))["model_version"] == 2
    assert client.post(f"{GUST}/models/rollback").json()["active_version"] == 1
    assert post(client, next(runs))["model_version"] == 1
    assert client.post(f"{GUST}/models/9/promote").status_code == 404


def test_a_corrupt_or_newer_version_is_refused_while_the_old_one_serves(
    client, database, add_model, emos, future
):
    add_model(emos, promote=False)
    add_model(replace(emos, manifest=emos.manifest.model_copy(update={"format_version": 99})))
    with database.writing() as connection:
        connection.execute(
            text("UPDATE model_versions SET artefact = :junk WHERE version = 2"), {"junk": b"junk"}
        )
    for version, cause in ((2, "corrupt"), (3, "newer format")):
        response = client.post(f"{GUST}/models/{version}/promote")
        assert response.status_code == 409 and cause in response.json()["detail"]
    assert post(client, each_run(future)[0])["model_version"] == 1
    assert 'aftercast_model_refused{product="gust"} 1.0' in client.get("/metrics").text

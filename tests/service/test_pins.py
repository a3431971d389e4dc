"""Pins by command and by route, and what the metrics say of them and of retraining."""

import json
import re
import time

import pytest

from aftercast.cases.times import DAY
from aftercast.store import retrainings

GUST = "/v1/products/gust"
on_sqlite = pytest.mark.parametrize("database", ["sqlite"], indirect=True)


def state(client):
    answer = client.get(f"{GUST}/models").json()
    return answer["active_version"], answer["pinned_by"]


def gauge(client, name):
    found = re.search(
        rf'^aftercast_{name}{{product="gust"}} (.*)', client.get("/metrics").text, re.M
    )
    return float(found[1])


def test_routes_pin_and_unpin_and_a_rollback_pins(client, add_model, emos):
    assert client.post(f"{GUST}/models/pin").json()["pinned_by"] == "pin"
    assert client.get(GUST).json()["pinned_by"] == "pin" and gauge(client, "model_pinned") == 1
    assert client.delete(f"{GUST}/models/pin").json()["pinned_by"] is None
    assert gauge(client, "model_pinned") == 0
    add_model(emos)
    assert "models unpin gust" in client.post(f"{GUST}/models/rollback").json()["notice"]
    assert state(client) == (1, "rollback")
    assert client.post("/v1/products/other/models/pin").status_code == 404


@on_sqlite
def test_only_an_admin_may(client, cli):
    def with_scope(scope):
        key = cli(f"keys create {scope} --scope {scope}").out.strip()
        return {"Authorization": f"Bearer {key}"}

    writer, admin = with_scope("write"), with_scope("admin")
    for method in (client.post, client.delete):
        assert method(f"{GUST}/models/pin", headers=writer).status_code == 403
        assert method(f"{GUST}/models/pin", headers=admin).status_code == 200


@on_sqlite
@pytest.mark.parametrize(
    ("command", "version"),
    [("models promote gust 2", 2), ("train gust a.parquet --method emos", 4)],
)
def test_a_person_lifts_a_rollback_but_not_a_pin(
    client, cli, add_model, emos, past, command, version
):
    past.to_frame().write_parquet("a.parquet")
    add_model(emos)
    assert "pinned by a rollback" in cli("models rollback gust").out
    assert "pinned by a rollback" in cli("models list gust").out
    cli("train gust a.parquet --method emos --no-promote")
    assert state(client) == (1, "rollback")
    assert "pinned" not in cli(command).out
    assert state(client) == (version, None)

    cli("models pin gust")
    cli("models rollback gust")
    assert "is pinned" in cli(command).out
    listed = json.loads(cli("models list gust --json").out)["models"]
    [pinned] = [each for each in listed if each["pinned_by"] == "pin"]
    assert pinned["active"] and pinned["version"] > 1


@on_sqlite
def test_a_product_without_an_active_version_cannot_be_pinned(cli, add_model, emos):
    add_model(emos, promote=False)
    assert "no active model" in cli("models pin gust", code=1).err


def test_only_a_judged_challenger_counts_as_a_retraining(client, database, monkeypatch):
    now = time.time()

    def record(outcome, days_ago):
        with monkeypatch.context() as patch, database.writing() as connection:
            patch.setattr(time, "time", lambda: now - days_ago * DAY)
            retrainings.record(connection, "gust", {"outcome": outcome})

    def ages_in_days():
        names = ("last_retraining_age_seconds", "last_retraining_job_age_seconds")
        return [round(gauge(client, name) / DAY) for name in names]

    history = [
        ("failed", 9, [9, 9]),
        ("too_few_new_cases", 8, [9, 8]),
        ("promoted", 7, [7, 7]),
        ("no_new_data", 6, [7, 6]),
        ("kept", 5, [5, 5]),
        ("pinned", 4, [5, 4]),
        ("archive_missing", 3, [5, 4]),
        ("superseded", 2, [5, 4]),
    ]
    for outcome, days_ago, expected in history:
        record(outcome, days_ago)
        assert ages_in_days() == expected, outcome

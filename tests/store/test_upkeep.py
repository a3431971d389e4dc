import time
from contextlib import closing
from dataclasses import replace

import pytest
from fastapi.testclient import TestClient

from aftercast.cases.times import DAY
from aftercast.service.app import create_app
from aftercast.store import registry
from aftercast.store.database import Database
from tests.data import each_run, observations_body, run_body

GUST = "/v1/products/gust"


@pytest.fixture
def filled(client, future):
    """Twelve daily runs, of which the last began two days ago."""
    runs = each_run(future)[:12]
    shift = int(time.time()) - 2 * DAY - runs[-1].init_time[0]
    for run in (replace(each, init_time=each.init_time + shift) for each in runs):
        client.post(f"{GUST}/forecasts", json=run_body(run)).raise_for_status()
        client.post(f"{GUST}/observations", json=observations_body(run)).raise_for_status()
    return client


def test_prune_keeps_whole_runs_and_saves_the_rest(filled, cli, add_model, emos):
    def count():
        return filled.get(f"{GUST}/verification").json()["count"]

    for _ in range(3):
        add_model(emos)
    assert "would delete 7 runs" in cli("prune --keep-days 5 --dry-run").out
    assert count() == 12 * 36
    assert "2 models" in cli("prune --keep-days 5 --keep-models 1 --save saved").out
    assert count() == 5 * 36
    assert f" {7 * 36} " in cli("evaluate gust saved/gust").out
    assert "Version 3" in cli("models rollback gust").out


@pytest.mark.parametrize("target", ["sqlite", "postgresql"])
def test_a_backup_restores_whole_into_either_kind(
    filled, cli, postgres, monkeypatch, tmp_path, emos, target
):
    paths = [
        f"{GUST}/{route}"
        for route in ("verification?by=station", "forecasts", "models", "exceedance?threshold=9")
    ]
    before = [filled.get(path).json() for path in paths]
    headers = {"Authorization": f"Bearer {cli('keys create desk').out.strip()}"}
    cli("backup backup.sqlite")
    assert "not empty" in cli("restore backup.sqlite", code=1).err
    url = postgres.new_database() if target == "postgresql" else f"sqlite:///{tmp_path}/new.sqlite"
    monkeypatch.setenv("AFTERCAST_DATABASE_URL", url)
    cli("restore backup.sqlite")
    with TestClient(create_app()) as restored:
        assert [restored.get(path, headers=headers).json() for path in paths] == before
        assert restored.get(GUST).status_code == 401
    with closing(Database.open()) as database, database.writing() as connection:
        assert registry.add(connection, "gust", emos, promote=True) == 2


def test_an_empty_store_does_not_replace_a_backup(cli, tmp_path):
    (tmp_path / "backup.sqlite").write_text("last night's")
    assert "the store is empty" in cli("backup backup.sqlite", code=1).err
    assert (tmp_path / "backup.sqlite").read_text() == "last night's"

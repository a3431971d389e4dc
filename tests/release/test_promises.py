"""Programs written against a release keep working, and what it stored opens whole."""

import gzip
import json

import pytest
from fastapi.testclient import TestClient

from aftercast.service.app import create_app
from aftercast.store.database import Database
from tests.release.record import HERE
from tests.release.surface import surface


def test_nothing_that_was_released_has_disappeared():
    promised, present = set((HERE / "surface.txt").read_text().splitlines()), surface()
    assert sorted(promised - present) == []
    assert sorted(present - promised) == [], "record additions: python -m tests.release.record"


def figures(rows):
    return [value for row in rows for value in (row["mean"], *row["quantiles"], *row["exceedance"])]


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
@pytest.mark.parametrize("folder", sorted((HERE / "stores").iterdir()), ids=lambda path: path.name)
def test_a_released_store_opens_and_gives_the_same_forecasts(
    folder, kind, tmp_path, monkeypatch, request, cli
):
    (tmp_path / "old.sqlite").write_bytes(
        gzip.decompress((folder / "store.sqlite.gz").read_bytes())
    )
    if kind == "sqlite":
        monkeypatch.setenv("AFTERCAST_DATABASE_URL", f"sqlite:///{tmp_path}/old.sqlite")
        Database.open().close()
    else:
        monkeypatch.setenv(
            "AFTERCAST_DATABASE_URL", request.getfixturevalue("postgres").new_database()
        )
        cli("restore old.sqlite")
    expected = json.loads((folder / "expected.json").read_text())
    with TestClient(create_app()) as client:
        for method, then in expected["products"].items():
            url = f"/v1/products/{method}"
            assert figures(client.get(f"{url}/forecasts").json()["forecasts"]) == pytest.approx(
                figures(then["issued"])
            )
            assert client.get(f"{url}/verification").json()["crps"] == pytest.approx(then["crps"])
            now = client.post(f"{url}/forecasts", json=expected["run"]).json()["forecasts"]
            assert figures(now) == pytest.approx(figures(then["new"]), rel=1e-4, abs=1e-7), method
            assert "model" in [row["source"] for row in now]

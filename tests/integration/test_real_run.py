"""Real forecasts through the command line, PostgreSQL and a live server."""

import json
from contextlib import closing

import pytest

from tests.data import observations_body, peer_scores, real, run_body, shared
from tests.servers import Server


@pytest.mark.parametrize("method", ["emos", "drn"])
def test_the_service_scores_what_evaluate_scores(cli, postgres, monkeypatch, method):
    monkeypatch.setenv("AFTERCAST_DATABASE_URL", postgres.new_database())
    folder, test = shared("data", "meps_gust"), real("meps_gust", "test")
    cli(
        "train gust",
        folder / "train.parquet",
        "--variable",
        "wind_gust",
        "--stations",
        folder / "stations.csv",
        "--method",
        method,
    )
    offline = json.loads(cli("evaluate gust", folder / "test.parquet", "--json").out)
    with closing(Server({})) as server:
        server.client.post("/v1/products/gust/forecasts", json=run_body(test)).raise_for_status()
        server.client.post(
            "/v1/products/gust/observations", json=observations_body(test)
        ).raise_for_status()
        live = server.client.get("/v1/products/gust/verification").json()
        assert "onnxruntime" not in server.log().lower()
    assert live["count"] == offline["count"] == 1082
    assert live["crps"] == pytest.approx(offline["crps"], rel=1e-6)
    assert (
        live["crps"] < live["raw_crps"] == pytest.approx(peer_scores("meps_gust")["raw"], abs=1e-4)
    )

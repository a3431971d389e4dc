from contextlib import closing

import pytest

from tests.servers import Server


@pytest.mark.long
def test_the_demo_serves_a_full_store_of_its_own():
    unreachable = {"AFTERCAST_DATABASE_URL": "sqlite:////proc/not/to/be/touched"}
    with closing(Server(unreachable, command=("-m", "aftercast", "demo"))) as server:
        assert "curl" in server.log() and "crpss" in server.log()
        poll = server.client.get("/v1/products/gust/exceedance?threshold=14&station=S001").json()
        view = server.client.get("/dashboard/gust").json()
    assert poll["status"] == "fresh" and poll["exceedances"]
    assert view["crpss"] > 0.2 and all(view[panel] for panel in ("map", "fan", "pit", "history"))

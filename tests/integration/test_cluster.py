"""Real Dask workers on loopback."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import distributed
import pytest

from aftercast.cases.times import iso
from aftercast.models import artefact
from aftercast.readers.archive import Archive
from aftercast.readers.options import ReadOptions
from aftercast_training.archives import fit_archive
from aftercast_training.cluster import connected
from aftercast_training.recipes import build_recipe
from tests.servers import free_port, wait_for


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the worker processes by name."""
    port, workers = free_port(), {}
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(program, *arguments):
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *local, *arguments]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", str(port))
        for name in "ab":
            workers[name] = start(
                "worker", address, "--name", name, "--nthreads", "1", "--no-nanny"
            )
        client = stack.enter_context(distributed.Client(address, timeout=60, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        yield address, client, workers


def test_the_model_is_the_same_however_it_is_spread_and_outlives_a_worker(
    cluster, cli, simulated, future
):
    address, client, workers = cluster
    simulated.to_frame().write_parquet("all.parquet")
    archive, recipe = (
        Archive(("all.parquet",), ReadOptions(simulated.variable)),
        build_recipe("forest", {"trees": 30}),
    )
    local = artefact.dump(fit_archive(archive, recipe))
    assert artefact.dump(fit_archive(archive, recipe, leads_at_once=2)) == local

    with connected(address) as remote, ThreadPoolExecutor(1) as pool:
        fitting = pool.submit(fit_archive, archive, recipe, remote)
        busy = wait_for(lambda: [worker for worker, tasks in client.processing().items() if tasks])
        workers[client.scheduler_info()["workers"][busy[0]]["name"]].kill()
        assert artefact.dump(fitting.result(240)) == local

    compare = [
        "compare",
        "all.parquet",
        "--variable",
        "wind_gust",
        "--test-from",
        iso(future.init_time[0]),
        "--methods",
        "emos",
        "--json",
    ]
    here, there = (
        json.loads(cli(*compare, *more).out)["methods"]["emos"]["crps"]
        for more in ([], ["--scheduler", address])
    )
    assert here == there
    cli(
        "train",
        "gust",
        "all.parquet",
        "--variable",
        "wind_gust",
        "--method",
        "emos",
        "--scheduler",
        address,
    )
    assert "no_new_data" in cli("retrain", "--scheduler", address).out

"""The service on loopback with PostgreSQL and Redis, beside bare FastAPI routes. It needs `wrk`."""

import json
import logging
import os
import re
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from aftercast.cases.table import Cases, Observations
from aftercast.cases.times import DAY, iso
from aftercast.store import issuing, observations, registry
from aftercast.store.database import Database
from aftercast_training import fit
from aftercast_training.simulation.weather import Simulation
from benchmarks.harness import seconds, table
from tests.data import each_run, run_body
from tests.servers import Postgres, Redis, Server

_POLL = "/v1/products/emos/exceedance?threshold=18&station=S017"
#: A number that stands nowhere else in a body
_PLACEHOLDER = 987654


class Poster:
    """Posts one run again and again, each time as the next day's and with a new first member.

    The same numbers again would be a frozen feed, which takes another path.
    """

    def __init__(self, server: Any, path: str, run: Cases) -> None:
        self._send = partial(server.client.post, path)
        self._start = int(run.init_time[0])
        self._posted = count()
        members = run.members.copy()
        members[:, 0] = _PLACEHOLDER
        body = run_body(replace(run, members=members)) | {"init_time": "WHEN"}
        self._body = json.dumps(body).encode()

    def __call__(self) -> None:
        number = next(self._posted)
        body = self._body.replace(b"WHEN", iso(self._start + number * DAY).encode())
        body = body.replace(b"%g" % _PLACEHOLDER, b"%g" % (5 + number / 100))
        self._send(content=body).raise_for_status()


def load(url: str) -> tuple[float, str]:
    """Requests a second, and the 99th percentile of their time, over 32 connections."""
    output = subprocess.check_output(["wrk", "-t1", "-c32", "-d4s", "--latency", url], text=True)
    assert "Non-2xx" not in output, output
    return float(re.findall(r"Requests/sec:\s+(\S+)", output)[0]), re.findall(
        r"99%\s+(\S+)", output
    )[0]


def polls(service: Any, bare: Any, post: Poster) -> Iterator[tuple[object, ...]]:
    service.client.get(_POLL).raise_for_status()
    (empty, _), (rate, slowest) = load(f"{bare.url}/readyz"), load(service.url + _POLL)
    yield "Cached polls", round(rate), round(empty), f"{rate / empty:.0%}", slowest
    done = threading.Event()

    def keep_posting() -> None:
        while not done.is_set():
            post()

    (thread := threading.Thread(target=keep_posting)).start()
    rate, slowest = load(service.url + _POLL)
    done.set()
    thread.join()
    yield (
        "While runs with 60 predictors are posted without pause",
        round(rate),
        round(empty),
        f"{rate / empty:.0%}",
        slowest,
    )


def fill_a_year(database: Database, simulation: Simulation) -> None:
    version, model = registry.load(database, "emos")
    for run in replace(
        simulation, days=365, predictors=0, start=simulation.start - 366 * DAY
    ).runs():
        with database.writing() as connection:
            issuing.issue(connection, "emos", model.issue(run, version=version))
            observations.record(connection, "emos", Observations.of(run))


def main() -> None:
    logging.disable(logging.WARNING)
    simulation = Simulation(175, 25, 22, 20, 60)
    cases = simulation.cases()
    run = each_run(cases)[-1]
    with ExitStack() as stack:
        postgres, cache = (stack.enter_context(closing(each())) for each in (Postgres, Redis))
        os.environ["AFTERCAST_DATABASE_URL"] = postgres.new_database()
        database = stack.enter_context(closing(Database.open()))
        with database.writing() as connection:
            registry.add(connection, "emos", fit(cases, "emos", pooling="local"), promote=True)
            registry.add(connection, "drn", fit(cases, "drn", epochs=1), promote=True)
        service = stack.enter_context(closing(Server({"AFTERCAST_REDIS_URL": cache.url})))
        bare = stack.enter_context(
            closing(Server({}, command=[str(Path(__file__).with_name("bare.py"))]))
        )

        posts, rows = {}, []
        for name, own in (("emos", replace(run, predictors={})), ("drn", run)):
            posts[name] = Poster(service, f"/v1/products/{name}/forecasts", own)
            ours = seconds(posts[name], 11)
            echoes = [seconds(Poster(bare, path, own), 7) for path in ("/echo", "/echo-orjson")]
            ratios = [f"{ours / echo:.1f} ({1000 * echo:.0f} ms)" for echo in echoes]
            rows.append((name, len(own.predictors), round(1000 * ours), *ratios))
        table(
            "Posting 175 stations, 22 leads, 20 members",
            (
                "Model",
                "Predictors",
                "Ours (ms)",
                "Times an echo by json",
                "Times an echo by orjson",
            ),
            rows,
        )
        table(
            "Polling one worker",
            ("", "Polls a second", "Empty route", "Share", "99th percentile"),
            polls(service, bare, posts["drn"]),
        )

        def get(path: str) -> None:
            service.client.get(path).raise_for_status()

        thresholds = count()
        works: dict[str, Callable[[], None]] = {
            "Post a run": posts["emos"],
            "Uncached poll": lambda: get(f"{_POLL}&min_probability={next(thresholds)}e-9"),
        }
        before = [seconds(work, 11) for work in works.values()]
        fill_a_year(database, simulation)
        after = [seconds(work, 11) for work in works.values()]
        table(
            "With a year of runs in the store",
            ("", "Before (ms)", "After (ms)", "Ratio"),
            (
                (name, f"{1000 * a:.1f}", f"{1000 * b:.1f}", f"{b / a:.2f}")
                for name, a, b in zip(works, before, after, strict=True)
            ),
        )
        verification = "/v1/products/emos/verification?"
        first = seconds(partial(get, verification), 1, warm_up=False)
        queries = (
            "",
            "by=lead_hours",
            "by=station",
            "by=month",
            "lead_hours=12",
            "station=S017",
            "by=station&lead_hours=12",
            "by=level",
        )
        table(
            "Verification of that year, 1.4 million cases",
            ("Query", "Seconds"),
            [
                ("with no daily sums made yet", f"{first:.2f}"),
                *(
                    (f"`?{q}`", f"{seconds(partial(get, verification + q), 1, warm_up=False):.2f}")
                    for q in queries
                ),
            ],
        )


if __name__ == "__main__":
    main()

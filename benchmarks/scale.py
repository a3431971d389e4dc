"""The gust paper's whole job, simulated, from the command line: 8.4 million cases."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from aftercast.store import registry
from aftercast.store.database import Database
from aftercast_training.simulation import Simulation
from benchmarks.harness import seconds, table, yardstick

_FULL = 175
#: For each job: its options, the archive's predictors, and the shares of the stations to run it on
_JOBS: dict[str, tuple[str, int, tuple[float, ...]]] = {
    "emos": ("--recipe schulz-lerch/emos", 0, (0.1, 1)),
    "emos-by-lead": ("--recipe schulz-lerch/emos --leads-at-once 6", 0, (1,)),
    "mbm": ("--recipe schulz-lerch/mbm", 0, (0.1, 1)),
    "boosting": ("--recipe schulz-lerch/emos-gb", 60, (0.1, 1)),
    "drn": ("--method drn", 60, (0.1, 1)),
    "idr": ("--method idr --set order=stochastic", 0, (0.01,)),
    "forest": ("--method forest --set pooling=local", 60, (0.01,)),
    "bqn": ("--method bqn", 60, (0.01,)),
    "hen": ("--method hen", 60, (0.01,)),
}


def _train(product: str, archive: Path, options: str) -> tuple[float, int]:
    """Seconds, and peak resident bytes."""
    command = [
        sys.executable,
        "-m",
        "aftercast",
        "train",
        product,
        str(archive),
        "--variable",
        "wind_gust",
    ]
    start = time.perf_counter()
    process = subprocess.Popen(
        [*command, *options.split()], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"{product} failed"
    return time.perf_counter() - start, usage.ru_maxrss * 1024


def _rows(folder: Path, jobs: list[str]) -> Iterator[tuple[object, ...]]:
    for job in jobs:
        name, _, only = job.partition(":")
        options, predictors, shares = _JOBS[name]
        for share in [float(only)] if only else shares:
            stations = round(_FULL * share)
            archive, cases = folder / f"{stations}-{predictors}.parquet", stations * 22 * 2191
            if not archive.exists():
                Simulation(stations, 2191, 22, 20, predictors).write(archive)
            took, peak = _train(name, archive, options)
            with closing(Database.open()) as database, database.reading() as connection:
                size = registry.described(connection, name, None).size_bytes
                loading = seconds(partial(registry.load, database, name), 1, warm_up=False)
            needed = cases * (24 + predictors) * 4
            yield (
                name,
                f"{cases:,}",
                round(took, None),
                round(took / yardstick()),
                f"{peak / 1e9:.2f}",
                f"{peak / needed:.1f}",
                f"{size / 1e6:.1f}",
                f"{loading:.2f}",
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "jobs",
        nargs="*",
        default=list(_JOBS),
        help=f"Of {', '.join(_JOBS)}; NAME:0.1 for one share",
    )
    parser.add_argument("--archives", type=Path, help="A folder in which to keep the archives")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["AFTERCAST_DATABASE_URL"] = f"sqlite:///{folder}/store.sqlite"
        table(
            f"From start to stored model; a yardstick is {1000 * yardstick():.0f} ms",
            (
                "Job",
                "Cases",
                "Seconds",
                "Yardsticks",
                "Peak (GB)",
                "Peak / float32 columns",
                "Artefact (MB)",
                "Load (s)",
            ),
            _rows(given.archives or Path(folder), given.jobs),
        )


if __name__ == "__main__":
    main()

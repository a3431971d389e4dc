"""The gust paper's whole job, simulated, from the command line: 8.4 million cases."""

import argparse
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from aftercast_training.simulation.weather import Simulation
from benchmarks.commands import train
from benchmarks.harness import table, yardstick

_STATIONS, _DAYS, _LEADS, _MEMBERS = 175, 2191, 22, 20


class Job(NamedTuple):
    options: str
    predictors: int
    #: The shares of the stations to run it on
    shares: tuple[float, ...]
    memory_limit: int | None = None


_BOOSTING = "--recipe schulz-lerch/emos-gb"
_JOBS = {
    "emos": Job("--recipe schulz-lerch/emos", 0, (0.1, 1)),
    "mbm": Job("--recipe schulz-lerch/mbm", 0, (0.1, 1)),
    "boosting": Job(_BOOSTING, 60, (0.1, 1)),
    "boosting-by-lead": Job(f"{_BOOSTING} --leads-at-once 2", 60, (1,), 2_000_000_000),
    "drn": Job("--method drn", 60, (0.1, 1)),
    "idr": Job("--method idr --set order=stochastic", 0, (0.01,)),
    "forest": Job("--method forest --set pooling=local", 60, (0.01,)),
    "bqn": Job("--method bqn", 60, (0.1,)),
    "hen": Job("--method hen", 60, (0.1,)),
    "auto": Job("--method auto", 60, (0.1,)),
}
_HEADER = (
    "Job",
    "Cases",
    "Seconds",
    "Yardsticks",
    "Peak (GB)",
    "Peak / float32 columns",
    "Artefact (MB)",
    "Load (s)",
)


def _rows(folder: Path, wanted: list[str]) -> Iterator[tuple[object, ...]]:
    for name, _, only in (each.partition(":") for each in wanted):
        job = _JOBS[name]
        for share in [float(only)] if only else job.shares:
            stations = round(_STATIONS * share)
            archive = folder / f"{stations}-{job.predictors}.parquet"
            if not archive.exists():
                Simulation(stations, _DAYS, _LEADS, _MEMBERS, job.predictors).write(archive)
            measured = train(name, archive, job.options, job.memory_limit)
            cases = stations * _DAYS * _LEADS
            columns = 4 * cases * (4 + _MEMBERS + job.predictors)
            yield (
                name,
                f"{cases:,}",
                round(measured.seconds),
                f"{measured.seconds / yardstick():,.0f}",
                f"{measured.peak_bytes / 1e9:.2f}",
                f"{measured.peak_bytes / columns:.1f}",
                f"{measured.artefact_bytes / 1e6:.1f}",
                f"{measured.loading_seconds:.2f}",
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = f"Of {', '.join(_JOBS)}; NAME:0.1 for one share"
    parser.add_argument("jobs", nargs="*", default=list(_JOBS), help=names)
    parser.add_argument("--archives", type=Path, help="A folder in which to keep the archives")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["AFTERCAST_DATABASE_URL"] = f"sqlite:///{folder}/store.sqlite"
        title = f"From start to stored model; a yardstick is {1000 * yardstick():.0f} ms"
        table(title, _HEADER, _rows(given.archives or Path(folder), given.jobs))


if __name__ == "__main__":
    main()

"""Reading a clean file, validation included, against polars alone."""

import tempfile
from functools import partial
from pathlib import Path

import polars as pl

from aftercast.cases.variables import variable_named
from aftercast.readers.archive import Archive
from aftercast.readers.options import ReadOptions
from aftercast_training.simulation.weather import Simulation
from benchmarks.harness import seconds, table


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, read in (
            ("cases.parquet", pl.read_parquet),
            ("cases.csv", partial(pl.read_csv, try_parse_dates=True)),
        ):
            Simulation(175, 260, 22, 20, 10).write(path := Path(folder) / name)
            ours = seconds(Archive((str(path),), ReadOptions(variable_named("wind_gust"))).read)
            alone = seconds(partial(read, path))
            rows.append(
                (path.suffix[1:], round(1000 * ours), round(1000 * alone), f"{ours / alone:.2f}")
            )
    table(
        "A million simulated cases with 34 columns",
        ("Format", "Ours (ms)", "polars (ms)", "Ratio"),
        rows,
    )


if __name__ == "__main__":
    main()

"""One field from a simulated GRIB file of many to 1,000 stations, against ecCodes and cfgrib."""

import logging
import statistics
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import eccodes
import numpy as np
import polars as pl
import xarray as xr

import aftercast
from benchmarks.harness import table

#: Half a degree, as in GEFS
_ROWS, _COLUMNS = 361, 720
_NEAR_GROUND = ("2t", "2d", "10u", "10v", "msl", "sp", "tcc", "skt")
_ALOFT = [(name, level) for name in ("t", "u", "v") for level in (850, 500, 250, 10)]
_LEADS = (6, 12, 18, 24, 30)
_STATIONS = 1000
_REPEATS = 5


def _write(path: Path, members: int) -> None:
    values = np.random.default_rng(0).normal(280, 5, _ROWS * _COLUMNS)
    grid = {
        "Ni": _COLUMNS,
        "Nj": _ROWS,
        "latitudeOfFirstGridPointInDegrees": 90,
        "latitudeOfLastGridPointInDegrees": -90,
        "longitudeOfLastGridPointInDegrees": 359.5,
        "iDirectionIncrementInDegrees": 0.5,
        "jDirectionIncrementInDegrees": 0.5,
    }
    with path.open("wb") as file:
        for name, level in [*((name, 0) for name in _NEAR_GROUND), *_ALOFT]:
            message = eccodes.codes_grib_new_from_samples(
                f"regular_ll_{'pl' if level else 'sfc'}_grib2"
            )
            keys = {"productDefinitionTemplateNumber": 1, "shortName": name, "bitsPerValue": 16}
            for key, value in (keys | grid | ({"level": level} if level else {})).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, values)
            for member in range(members):
                for lead in _LEADS:
                    eccodes.codes_set(message, "number", member)
                    eccodes.codes_set(message, "step", lead)
                    eccodes.codes_write(message, file)
            eccodes.codes_release(message)


def _by_eccodes(path: Path) -> None:
    """Each header's name and level, and the values of the wanted messages."""
    with path.open("rb") as file:
        while (message := eccodes.codes_grib_new_from_file(file)) is not None:
            name, *_ = (
                eccodes.codes_get(message, key) for key in ("shortName", "typeOfLevel", "level")
            )
            if name == "2t":
                eccodes.codes_get_values(message)
            eccodes.codes_release(message)


def _by_cfgrib(path: Path, stations: pl.DataFrame) -> None:
    options = {"filter_by_keys": {"shortName": "2t"}, "indexpath": ""}
    places = {name: xr.DataArray(stations[name].to_numpy()) for name in ("latitude", "longitude")}
    with xr.open_dataset(path, engine="cfgrib", backend_kwargs=options) as dataset:
        dataset["t2m"].sel(places, method="nearest").load()


def _row(folder: Path, members: int) -> list[object]:
    path = folder / f"{members}.grib2"
    _write(path, members)
    latitude, longitude = np.random.default_rng(0).uniform([-80, 0], [80, 359], (_STATIONS, 2)).T
    stations = pl.DataFrame(
        {"station": np.arange(_STATIONS), "latitude": latitude, "longitude": longitude}
    )
    ways: list[Callable[[], object]] = [
        lambda: aftercast.read_cases(
            path, variable="temperature", stations=stations, predictors="none"
        ),
        lambda: _by_eccodes(path),
        lambda: _by_cfgrib(path, stations),
    ]
    times: list[list[float]] = [[] for _ in ways]
    for _ in range(_REPEATS):
        for way, own in zip(ways, times, strict=True):
            start = time.perf_counter()
            way()
            own.append(time.perf_counter() - start)
    ours, plain, cfgrib = map(statistics.median, times)

    tracemalloc.start()
    ways[0]()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    decoded = _ROWS * _COLUMNS * 8
    ratios = (f"{ratio:.2f}" for ratio in (ours / plain, ours / cfgrib))
    return [round(path.stat().st_size / 1e6), round(ours * 1000), *ratios, f"{peak / decoded:.1f}"]


def main() -> None:
    logging.disable(logging.WARNING)
    columns = (
        "File (MB)",
        "Ours (ms)",
        "Over ecCodes",
        "Over cfgrib",
        "Peak of arrays, in decoded messages",
    )
    with tempfile.TemporaryDirectory() as folder:
        table("2 m temperature from 20 fields", columns, (_row(Path(folder), n) for n in (1, 10)))


if __name__ == "__main__":
    main()

"""Damage the shared sample files at random. Each must give cases, or an error that is ours.

Run by `make fuzz`. An input that gives anything else is kept, and should become a test.
"""

import argparse
import logging
import random
import re
import tempfile
import time
import traceback
from pathlib import Path

from aftercast.cases.stations import Stations
from aftercast.cases.variables import variable_named
from aftercast.errors import AftercastError
from aftercast.readers import archive
from aftercast.readers.options import ReadOptions
from tests.data import shared

#: For each of our own parsers: whether it reads observations, and its samples
SAMPLES = {
    "described": (True, ["observations/*.csv", "observations/knmi*", "observations/produkt*"]),
    "metar": (True, ["observations/metar*"]),
    "vobs": (True, ["observations/vobs*"]),
    "vfld": (False, ["forecasts/vfld*"]),
    "open_meteo": (False, ["forecasts/open_meteo*", "open_meteo*"]),
    "delimited": (False, ["verif*.txt", "../faults/observations/gust-storm-run.csv"]),
}
TOKENS = [
    *(b"", b"-", b"0", b"-1", b"24", b"99", b"1e999", b"nan", b"inf", b"null", b"T", b"9" * 25),
    *(b'"', b",", b";", b"\t", b"\n", b"\r", b"#", b"=", b"\0", b"\xff", b"[]", b"{}", b"\xc3\xa4"),
]
KEPT_LINES = 60


def sample(path):
    """The file's first lines, so that an input takes milliseconds."""
    data = path.read_bytes()
    if path.suffix == ".json":
        return data
    lines = data.splitlines(keepends=True)[:KEPT_LINES]
    if path.name.startswith(("vobs", "vfld")):
        lines[0] = b" 20 0 4\n"
    return b"".join(lines)


def damaged(data, chance):
    for _ in range(chance.choice([1, 1, 2, 5])):
        parts = re.split(chance.choice([rb"(\n)", rb"([,;\s:]+)", rb"(\W)"]), data)
        place = chance.randrange(len(parts))
        kind = chance.random()
        if kind < 0.1:
            del parts[place + 1 :]
        else:
            parts[place] = chance.choice(TOKENS if kind < 0.7 else parts)
        data = b"".join(parts)
    return data


def read(path, is_observed, chance):
    variable = variable_named(chance.choice(["temperature", "wind_gust", "precipitation"]))
    variable = variable.measured(chance.choice([None, "1h"]), None)
    stations = Stations.named(["A"])
    stations.sites[0] = 47.4, 8.5, 400, 400
    options = ReadOptions(
        variable, init_time=1517443200 if is_observed else 1790985600, stations=stations
    )
    (archive.read_observations if is_observed else archive.read_cases)(path, options)


def fuzz(name, seconds, seed, folder):
    """The number of inputs tried, and the places in the code at which any failed."""
    is_observed, patterns = SAMPLES[name]
    files = [
        (path.name, sample(path))
        for each in patterns
        for path in sorted(shared("formats").glob(each))
    ]
    chance, count, failures = random.Random(seed), 0, {}
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        file_name, data = chance.choice(files)
        path = folder / file_name
        path.write_bytes(damaged(data, chance))
        count += 1
        try:
            read(path, is_observed, chance)
        except AftercastError:
            pass
        except Exception as error:
            ours = [
                each
                for each in traceback.extract_tb(error.__traceback__)
                if "aftercast" in each.filename
            ]
            place = f"{Path(ours[-1].filename).name}:{ours[-1].lineno}"
            if place not in failures:
                failures[place] = Path(tempfile.mkdtemp(dir=folder)) / file_name
                path.rename(failures[place])
                print(f"{place}: {error!r:.200} from {failures[place]}")
    return count, failures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120, help="For each parser")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=SAMPLES)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    folder = Path(tempfile.mkdtemp(prefix="aftercast-fuzz-"))
    is_clean = True
    for name in [given.only] if given.only else SAMPLES:
        count, failures = fuzz(name, given.seconds, given.seed, folder)
        print(f"{name}: {count:,} inputs, {len(failures)} kind(s) of failure", flush=True)
        is_clean &= not failures
    raise SystemExit(0 if is_clean else 1)


if __name__ == "__main__":
    main()

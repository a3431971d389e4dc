"""How many wrong changes do the tests catch? `make mutants` tries a seeded sample of them.

It prints each mutant that passes the tests of its area. Some cannot change any behaviour, such as
another size of a batch. Each of the rest is a gap in the tests.
"""

import argparse
import os
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.mutation.mutants import mutants_of
from tests.mutation.trial import passes

#: The code that decides a forecast or its score, and the tests that answer for it
AREAS = {
    "app/aftercast/cases/recent_errors.py": ["tests/cases/test_recent_errors.py"],
    "app/aftercast/distributions": ["tests/distributions"],
    "app/aftercast/models": ["tests/models"],
    "app/aftercast/verification": ["tests/verification", "tests/cli/test_compare.py"],
    "training/aftercast_training/methods/auto": ["tests/training/methods/test_auto.py"],
}
#: These train models, so they run last.
SLOW = ("test_every_method.py", "test_telemetry.py", "test_compare.py")


def files(name, pattern):
    path = Path(name)
    return sorted(path.rglob(pattern)) if path.is_dir() else [path]


def tests_of(area):
    return [file for name in AREAS[area] for file in files(name, "test_*.py")]


def survives(area, mutant):
    # The module's own tests catch most of its mutants, and do so soonest.
    def rank(file):
        return mutant.path.stem not in file.stem, file.name in SLOW

    return passes(mutant, sorted(tests_of(area), key=rank))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=160, help="the size of the sample")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a part of a path, or of a printed mutant")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    os.environ["OMP_WAIT_POLICY"] = "passive"  # Spinning threads starve the other trials.

    every = [
        (area, mutant)
        for area in AREAS
        for file in files(area, "*.py")
        for mutant in mutants_of(file)
        if given.only in str(mutant)
    ]
    if not every:
        sys.exit(f"no mutant matches '{given.only}'")
    sample = random.Random(given.seed).sample(every, min(given.count, len(every)))

    with ThreadPoolExecutor(given.jobs) as pool:
        areas = sorted({area for area, _ in sample})
        if not all(pool.map(lambda area: passes(None, tests_of(area)), areas)):
            sys.exit("the tests fail without any mutant, so none can be judged")
        caught = 0
        results = pool.map(lambda pair: survives(*pair), sample)
        for (_, mutant), survived in zip(sample, results, strict=True):
            caught += not survived
            if survived:
                print(f"survived: {mutant}", flush=True)
    print(f"{caught} of {len(sample)} mutants caught; there are {len(every):,} in all")


if __name__ == "__main__":
    main()

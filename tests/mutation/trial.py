"""Running tests against one mutant, in a process of its own. No file is changed."""

import multiprocessing
import os
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

import pytest

#: A mutant that makes a loop endless counts as caught after this many seconds.
TIME_LIMIT = 300

_PROCESSES = multiprocessing.get_context("forkserver")
# Imported once for all trials, which would else spend most of their time on these.
_PROCESSES.set_forkserver_preload(
    ["fastapi.testclient", "hypothesis", "numba", "scipy.stats", "sqlalchemy", "torch"]
)


def _load_in_place_of_its_module(mutant):
    original = SourceFileLoader.get_code
    target = mutant.path.resolve()

    def get_code(loader, name):
        return mutant.code() if Path(loader.path) == target else original(loader, name)

    SourceFileLoader.get_code = get_code


def _run(mutant, tests):
    if mutant:
        _load_in_place_of_its_module(mutant)
        quiet = os.open(os.devnull, os.O_WRONLY)
        os.dup2(quiet, sys.stdout.fileno())
        os.dup2(quiet, sys.stderr.fileno())
    options = ["-xq", "--tb=line", "-p", "no:cacheprovider", "-k", "not postgresql"]
    sys.exit(pytest.main([*options, *map(str, tests)]))


def passes(mutant, tests):
    """Whether all these test files pass with the mutant, or with None on the code as it is."""
    process = _PROCESSES.Process(target=_run, args=(mutant, tests))
    process.start()
    process.join(TIME_LIMIT)
    if process.is_alive():
        process.kill()
        process.join()
    return process.exitcode == 0

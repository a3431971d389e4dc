"""How often the retraining gate stops an honest challenger, and how often a collapsed one.

Each contest has a champion, and new days in which the observations have risen, so that a
challenger has something to gain. Quality control is off, which leaves the faults to the gate.
A faulty challenger counts if its mean CRPS is better although, on 120 later days of sound
observations, it has collapsed: at a station its CRPS is 2.5 times the champion's, or it misses the
strongest gusts. The data is simulated, but `--real` takes the shared sets as they are.
"""

import argparse
import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.models.model import Model
from aftercast.notes import collecting
from aftercast.readers.selection import Selection
from aftercast_training.lifecycle import gate
from aftercast_training.lifecycle.trial import choose_trial
from aftercast_training.pipeline.train import train_on
from aftercast_training.recipes.base import Recipe
from aftercast_training.recipes.catalogue import build_recipe
from aftercast_training.simulation.weather import Simulation
from benchmarks.harness import table
from tests.data import ALL_SETS, real

_OLD_DAYS, _NEW_DAYS, _LATER_DAYS = 150, 60, 120
#: In m/s, at every station and on all new days
_RISE = 1.5
_LEAST_TRIAL_CASES = 30
#: How much of the true gust the sensor of a collapsed station reports
_FAULTY_SHARE = 0.3
#: A saturated sensor reports no more than this quantile of all observations.
_SATURATION_LEVEL = 0.7
#: A collapse at a station, as a multiple of the champion's CRPS there
_COLLAPSED_RATIO = 2.5
#: The strongest gusts are those above this quantile. To miss them is to give them this share, or
#: less, of the probability that the champion gives them.
_STRONG_LEVEL = 0.97
_COLLAPSED_SHARE = 0.5

_RECIPES: dict[str, tuple[str, dict[str, Any]]] = {
    "local": ("emos", {"pooling": "local"}),
    "local, rolling": ("emos", {"pooling": "local", "window": "rolling:40"}),
    "global, rolling": ("emos", {"pooling": "global", "window": "rolling:40"}),
    "recent errors": ("emos", {"pooling": "local", "recent_errors": True}),
    "boosting": ("boosting", {}),
}


def _at_one_station(factor: float) -> Callable[[Cases], Cases]:
    def fault(cases: Cases) -> Cases:
        factors = np.where(cases.station_index == 0, factor, 1)
        return cases.with_observation(factors * cases.observation)

    return fault


def _saturated(cases: Cases) -> Cases:
    highest = np.quantile(cases.observation, _SATURATION_LEVEL)
    return cases.with_observation(np.minimum(cases.observation, highest))


def _fails_at_station(champion: Model, challenger: Model, later: Cases) -> bool:
    own = later.station_index == 0
    old, new = (
        model.predict(later).distribution.crps(later.observation)[own].mean()
        for model in (champion, challenger)
    )
    return bool(new > _COLLAPSED_RATIO * old)


def _misses_strong_gusts(champion: Model, challenger: Model, later: Cases) -> bool:
    threshold = np.quantile(later.observation, _STRONG_LEVEL)
    strong = later.observation > threshold
    old, new = (
        model.predict(later).distribution.exceedance(threshold)[strong].mean()
        for model in (champion, challenger)
    )
    return bool(new < _COLLAPSED_SHARE * old)


class Fault(NamedTuple):
    #: Gives the observations from which a challenger learns
    spoilt: Callable[[Cases], Cases]
    #: Of the champion, the challenger and the later cases
    has_collapsed: Callable[[Model, Model, Cases], bool]


_FAULTS = {
    "One station low": Fault(_at_one_station(_FAULTY_SHARE), _fails_at_station),
    "One station high": Fault(_at_one_station(2), _fails_at_station),
    "Upper tail": Fault(_saturated, _misses_strong_gusts),
}


class Size(NamedTuple):
    stations: int
    seeds: int


_SIZES = (Size(1, 20), Size(12, 20), Size(300, 8))


def _contest(cases: Cases, new_from: int, recipe: Recipe, later: Cases | None) -> Counter[str]:
    """What becomes of the honest challenger and, given `later` cases, of one for each fault."""
    champion = train_on(Selection().known_at(new_from).of(cases), recipe)
    trial = choose_trial(cases, champion, recipe, _LEAST_TRIAL_CASES)
    counts: Counter[str] = Counter()
    if trial is None:
        return counts
    known = Selection().known_at(trial.start).of(cases)
    honest = train_on(known, recipe)
    if trial.crps(honest) <= trial.crps(champion):
        counts["better"] = 1
        counts["promoted"] = int(not gate.vetoes(trial, champion, honest))
    if counts["promoted"]:
        objections = gate.objections_to_refit(trial, honest, train_on(cases, recipe))
        counts["refitted"] = int(not objections)
    if later is None:
        return counts
    for name, fault in _FAULTS.items():
        faulty = train_on(fault.spoilt(known), recipe)
        is_better = trial.crps(faulty) <= trial.crps(champion)
        if is_better and fault.has_collapsed(champion, faulty, later):
            counts[f"{name} better"] = 1
            counts[f"{name} stopped"] = int(bool(gate.vetoes(trial, champion, faulty)))
    return counts


def _recipe(name: str) -> Recipe:
    method, options = _RECIPES[name]
    return build_recipe(method, options | {"quality_control": False})


def _honest_columns(counts: Counter[str]) -> tuple[str, str]:
    promoted = f"{counts['promoted']} of {counts['better']}"
    return promoted, f"{counts['refitted']} of {counts['promoted']}"


def _simulated_rows(seed_share: float) -> Iterator[tuple[object, ...]]:
    for size in _SIZES:
        totals: dict[str, Counter[str]] = {name: Counter() for name in _RECIPES}
        for seed in range(math.ceil(seed_share * size.seeds)):
            simulation = Simulation(
                stations=size.stations,
                days=_OLD_DAYS + _NEW_DAYS + _LATER_DAYS,
                leads=2,
                lead_step=12,
                members=8,
                predictors=3,
                seed=seed,
            )
            cases = simulation.cases()
            new_from = simulation.start + _OLD_DAYS * DAY
            risen = cases.observation + _RISE * (cases.valid_time > new_from)
            cases = cases.with_observation(risen)
            is_later = cases.init_time >= new_from + _NEW_DAYS * DAY
            so_far, later = cases.take(~is_later), cases.take(is_later)
            for name, counts in totals.items():
                counts.update(_contest(so_far, new_from, _recipe(name), later))
        for name, counts in totals.items():
            stopped = [f"{counts[f'{k} stopped']} of {counts[f'{k} better']}" for k in _FAULTS]
            yield size.stations, name, *_honest_columns(counts), *stopped


def _real_rows() -> Iterator[tuple[object, ...]]:
    """Contests at several points of the later half of each set's training part."""
    for name in ALL_SETS:
        cases = real(name, "train")
        runs = np.unique(cases.init_time)
        new_runs = min(_NEW_DAYS, len(runs) // 4)
        counts: Counter[str] = Counter()
        for end in np.linspace(len(runs) // 2 + new_runs, len(runs) - 1, 6).astype(int):
            so_far = cases.take(cases.init_time <= runs[end])
            for recipe in ("local", "local, rolling", "recent errors"):
                counts.update(_contest(so_far, int(runs[end - new_runs]), _recipe(recipe), None))
        yield name, *_honest_columns(counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", action="store_true")
    parser.add_argument("--seed-share", type=float, default=1, help="Run only this share of seeds.")
    given = parser.parse_args()
    honest = ("Honest: promoted", "Refit taken")
    with collecting():
        if given.real:
            table("Real sets", ("Set", *honest), _real_rows())
        else:
            faults = (f"{name}: stopped" for name in _FAULTS)
            rows = _simulated_rows(given.seed_share)
            table("Simulated gusts", ("Stations", "Recipe", *honest, *faults), rows)


if __name__ == "__main__":
    main()

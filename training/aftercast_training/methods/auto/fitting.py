"""Validating the candidates within the time budget, and refitting the chosen ones on all cases."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aftercast import progress
from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import iso
from aftercast.models.forecaster import Forecaster
from aftercast.models.methods.blend import Blend
from aftercast.models.quantile_averaging import curves, weighted_curves
from aftercast_training.archive.recent_errors import knows_recent_errors, without_recent_errors
from aftercast_training.archive.training_cases import prepared
from aftercast_training.methods.auto.candidates import Candidate, candidates
from aftercast_training.methods.auto.weights import choose_stretch, choose_weights, crps_of
from aftercast_training.methods.dispatch import fit_split
from aftercast_training.methods.fading import fading
from aftercast_training.recipes.options import AutoRecipe, NetworkRecipe
from aftercast_training.sampling.holdout import latest_part

_VALIDATION_SHARE = 0.25
_MOST_TO_CHOOSE_ON, _MOST_TO_JUDGE_ON = 100_000, 12_000
#: The part of the budget left for reading, weighing and storing
_RESERVE = 0.15


@dataclass(frozen=True, eq=False)
class _Trial:
    candidate: Candidate
    #: Whether it saw the recent errors
    informed: bool
    #: (validation cases, levels), NaN where it declined
    values: Array
    seconds: float

    @property
    def name(self) -> str:
        return f"{self.candidate.name} with recent errors" if self.informed else self.candidate.name


class _Choice(NamedTuple):
    trials: list[_Trial]
    weights: Array
    stretch: float
    #: The validation CRPS of each trial, and then of the blend
    scores: list[float | None]

    def members(self) -> list[tuple[_Trial, float]]:
        """By falling weight."""
        order = np.argsort(-self.weights, kind="stable")
        return [(self.trials[k], float(self.weights[k])) for k in order if self.weights[k]]


def _fit(cases: Cases, candidate: Candidate, informed: bool, seconds: float) -> Forecaster:
    recipe = candidate.recipe
    if isinstance(recipe, NetworkRecipe):
        recipe = recipe.model_copy(update={"time_limit": max(seconds, 1.0)})
    return fit_split(cases if informed else without_recent_errors(cases), recipe)


def _for_choosing(cases: Cases, seed: int) -> tuple[Cases, Cases]:
    """Cases to fit on and later ones to judge on. In a large archive, some stations will do."""
    random, rows = np.random.default_rng(seed), np.arange(len(cases))
    if len(cases) > _MOST_TO_CHOOSE_ON:
        count = max(len(cases.stations) * _MOST_TO_CHOOSE_ON // len(cases), 10)
        rows = rows[np.isin(cases.station_index, random.permutation(len(cases.stations))[:count])]
        rows = np.sort(random.permutation(rows)[: 2 * _MOST_TO_CHOOSE_ON])
    earlier, later = latest_part(cases.take(rows), _VALIDATION_SHARE)
    return prepared(cases, rows[earlier]), cases.take(
        np.sort(random.permutation(rows[later])[:_MOST_TO_JUDGE_ON])
    )


def _try_all(
    listed: list[Candidate], earlier: Cases, later: Cases, deadline: float, growth: float
) -> list[_Trial]:
    """Each candidate for which there is time, with recent errors and without.

    A refit takes `growth` times as long as a trial.
    """
    trials: list[_Trial] = []
    versions = (True, False) if knows_recent_errors(earlier) else (False,)
    for candidate in progress.track(listed, "Trying candidates", len(listed)):
        # About half of those tried will be chosen, and so be refitted.
        spare = deadline - time.monotonic() - growth * sum(trial.seconds for trial in trials) / 2
        is_network = isinstance(candidate.recipe, NetworkRecipe)
        cost = len(versions) * (1 + (min(growth, 1.5) if is_network else growth))
        if trials and candidate.seconds * cost > spare:
            continue
        for informed in versions:
            start = time.monotonic()
            forecaster = _fit(earlier, candidate, informed, 0.7 * spare / cost)
            seconds = time.monotonic() - start
            with np.errstate(all="ignore"):
                values = curves(forecaster.forecast(later))
            trials.append(_Trial(candidate, informed, values, seconds))
    return trials


def _weigh(trials: list[_Trial], later: Cases, seed: int) -> _Choice:
    values = np.array([trial.values for trial in trials])
    answered = np.isfinite(values).all(axis=2)
    judged = answered.any(axis=0)
    able = answered.sum(axis=1) >= 0.5 * judged.sum()
    if judged.sum() < 20 or not able.any():
        return _Choice(trials, np.eye(len(trials))[0], 1.0, [None] * (len(trials) + 1))
    # Where a candidate declines, the others stand in for it, as they will in the blend.
    stand_in = weighted_curves(values[:, judged], np.ones(len(trials)))[0]
    values = np.where(answered[:, judged, None], values[:, judged], stand_in)
    later = later.take(judged)
    weights = np.zeros(len(trials))
    weights[able] = choose_weights(values[able], later, seed)
    blended = np.einsum("m,mcl->cl", weights, values)
    scores = [
        float(crps_of(v, later).mean()) if ok else None for v, ok in zip(values, able, strict=True)
    ]
    scores.append(float(crps_of(blended, later).mean()))
    return _Choice(trials, weights, choose_stretch(blended, later), scores)


def _leaderboard(listed: list[Candidate], choice: _Choice) -> list[dict[str, object]]:
    rows = zip(choice.trials, choice.weights.tolist(), choice.scores, strict=False)
    entries = [("blend", choice.scores[-1], 1.0, "chosen")]
    for trial, weight, crps in sorted(rows, key=lambda row: np.inf if row[2] is None else row[2]):
        verdict = "blended" if weight else "too few cases" if crps is None else "adds nothing"
        entries.append((trial.name, crps, weight, verdict))
    tried = {trial.candidate.name for trial in choice.trials}
    entries += [(each.name, None, 0.0, "no time") for each in listed if each.name not in tried]
    keys = "candidate", "validation_crps", "weight", "verdict"
    return [dict(zip(keys, entry, strict=True)) for entry in entries]


def _refit(cases: Cases, choices: list[_Choice], deadline: float) -> dict[str, Forecaster]:
    """Every trial that any choice needs, fitted to all cases, by name."""
    jobs = list({trial.name: trial for each in choices for trial, _ in each.members()}.values())
    fitted = {}
    for done, trial in enumerate(progress.track(jobs, "Refitting on all cases", len(jobs))):
        share = trial.seconds / sum(each.seconds for each in jobs[done:])
        seconds = share * (deadline - time.monotonic())
        fitted[trial.name] = _fit(cases, trial.candidate, trial.informed, seconds)
    return fitted


def fit(cases: Cases, recipe: AutoRecipe) -> Forecaster:
    deadline = time.monotonic() + (1 - _RESERVE) * recipe.time_budget
    earlier, later = _for_choosing(cases, recipe.seed)
    listed = candidates(earlier, recipe)
    trials = _try_all(listed, earlier, later, deadline, len(cases) / len(earlier))
    best = _weigh(trials, later, recipe.seed)
    # A second choice does without recent errors, for when the observations stop.
    choices = [best]
    if knows_recent_errors(earlier):
        choices.append(_weigh([each for each in trials if not each.informed], later, recipe.seed))
    elif knows_recent_errors(cases):  # Only the latest runs have any, so they cannot be judged.
        choices.insert(0, best._replace(trials=[replace(each, informed=True) for each in trials]))

    fitted = _refit(cases, choices, deadline)
    report: dict[str, object] = {
        "validation_cases": len(later),
        "validation_from": iso(later.init_time.min()),
        "spread_factor": best.stretch,
        "leaderboard": _leaderboard(listed, best),
    }
    blends = []
    for choice in choices:
        chosen, weights = zip(*choice.members(), strict=True)
        members = tuple(fitted[trial.name] for trial in chosen)
        blends.append(Blend(members, np.array(weights), choice.stretch, report))
    return fading(cases, *blends) if len(blends) == 2 else blends[0]

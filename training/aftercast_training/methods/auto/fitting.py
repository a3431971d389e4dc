"""Validating the candidates within the time budget, and refitting the chosen ones on all cases."""

import time
from dataclasses import dataclass

import numpy as np

from aftercast import progress
from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import iso
from aftercast.models.blend import Blend, curves, weighted_curves
from aftercast.models.forecaster import Forecaster
from aftercast_training.fitting import fit_split, prepared
from aftercast_training.methods.auto.candidates import Candidate, candidates
from aftercast_training.methods.auto.weights import choose_stretch, choose_weights, crps_of
from aftercast_training.options import AutoRecipe, NetworkRecipe
from aftercast_training.recent_errors import fading, knows_recent_errors, without_recent_errors
from aftercast_training.sampling.holdout import latest_part

_VALIDATION_SHARE = 0.25
_MOST_TO_CHOOSE_ON, _MOST_TO_JUDGE_ON = 100_000, 12_000
#: The part of the budget left for reading, weighing and storing
_RESERVE = 0.15


@dataclass(frozen=True)
class _Trial:
    candidate: Candidate
    #: (validation cases, levels), NaN where it declined
    values: Array
    seconds: float


def _fit(cases: Cases, candidate: Candidate, seconds: float) -> Forecaster:
    recipe = candidate.recipe
    if isinstance(recipe, NetworkRecipe):
        recipe = recipe.model_copy(update={"time_limit": max(seconds, 1.0)})
    return fit_split(cases, recipe)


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
    listed: list[Candidate], earlier: Cases, later: Cases, deadline: float, refit_cost: float
) -> list[_Trial]:
    """Each candidate for which there is time, its refits included."""
    trials: list[_Trial] = []
    for candidate in progress.track(listed, "Trying candidates", len(listed)):
        # About half of those tried will be chosen, and so be refitted.
        spare = (
            deadline - time.monotonic() - refit_cost * sum(trial.seconds for trial in trials) / 2
        )
        cost = 1 + (
            min(refit_cost, 3) if isinstance(candidate.recipe, NetworkRecipe) else refit_cost
        )
        if trials and candidate.seconds * cost > spare:
            continue
        start = time.monotonic()
        forecaster = _fit(earlier, candidate, 0.7 * spare / cost)
        seconds = time.monotonic() - start
        with np.errstate(all="ignore"):
            trials.append(_Trial(candidate, curves(forecaster.forecast(later)), seconds))
    return trials


def _weigh(
    trials: list[_Trial], later: Cases, seed: int
) -> tuple[Array, float, list[float | None]]:
    """The weights, the stretch, and the CRPS of each candidate and then of the blend."""
    values = np.array([trial.values for trial in trials])
    answered = np.isfinite(values).all(axis=2)
    judged = answered.any(axis=0)
    able = answered.sum(axis=1) >= 0.5 * judged.sum()
    if judged.sum() < 20 or not able.any():
        return np.eye(len(trials))[0], 1.0, [None] * (len(trials) + 1)
    # Where a candidate declines, the others stand in for it, as they will in the blend.
    stand_in, later = (
        weighted_curves(values[:, judged], np.ones(len(trials)))[0],
        later.take(judged),
    )
    values = np.where(answered[:, judged, None], values[:, judged], stand_in)
    weights = np.zeros(len(trials))
    weights[able] = choose_weights(values[able], later, seed)
    blended = np.einsum("m,mcl->cl", weights, values)
    scores = [
        float(crps_of(v, later).mean()) if ok else None for v, ok in zip(values, able, strict=True)
    ]
    return weights, choose_stretch(blended, later), [*scores, float(crps_of(blended, later).mean())]


def _report(
    listed: list[Candidate], trials: list[_Trial], weights: Array, scores: list[float | None]
) -> list[dict[str, object]]:
    rows = sorted(
        zip(trials, weights.tolist(), scores, strict=False), key=lambda row: row[2] or np.inf
    )
    tried = {trial.candidate.name for trial in trials}
    entries = [("blend", scores[-1], 1.0, "chosen")]
    entries += [
        (
            t.candidate.name,
            crps,
            weight,
            "blended" if weight else "adds nothing" if crps else "too few cases",
        )
        for t, weight, crps in rows
    ]
    entries += [(each.name, None, 0.0, "no time") for each in listed if each.name not in tried]
    return [
        dict(zip(("candidate", "validation_crps", "weight", "verdict"), e, strict=True))
        for e in entries
    ]


def fit(cases: Cases, recipe: AutoRecipe) -> Forecaster:
    deadline = time.monotonic() + (1 - _RESERVE) * recipe.time_budget
    earlier, later = _for_choosing(cases, recipe.seed)
    versions = [cases] * knows_recent_errors(cases) + [without_recent_errors(cases)]
    if not knows_recent_errors(earlier):
        earlier = without_recent_errors(earlier)
    listed, growth = candidates(earlier, recipe), len(cases) / len(earlier)
    trials = _try_all(listed, earlier, later, deadline, len(versions) * growth)
    weights, stretch, scores = _weigh(trials, later, recipe.seed)

    chosen = [k for k in np.argsort(-weights, kind="stable") if weights[k]]
    jobs = [(version, trials[k]) for k in chosen for version in versions]
    fitted = []
    for done, (version, trial) in enumerate(
        progress.track(jobs, "Refitting on all cases", len(jobs))
    ):
        share = trial.seconds / sum(each.seconds for _, each in jobs[done:])
        fitted.append(_fit(version, trial.candidate, share * (deadline - time.monotonic())))
    report: dict[str, object] = {
        "validation_cases": len(later),
        "validation_from": iso(later.init_time.min()),
        "spread_factor": stretch,
        "leaderboard": _report(listed, trials, weights, scores),
    }
    blends = [
        Blend(tuple(fitted[k :: len(versions)]), weights[chosen], stretch, report)
        for k in range(len(versions))
    ]
    return fading(cases, *blends) if len(blends) == 2 else blends[0]

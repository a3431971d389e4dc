"""Retraining: a challenger replaces the champion only if it is no worse on cases new to both."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, iso
from aftercast.errors import AftercastError, InputError, UnavailableError
from aftercast.models.model import Model
from aftercast.notes import collecting
from aftercast.readers.selection import Selection
from aftercast.readers.timestamps import parse_time
from aftercast.store import products, registry, retrainings, upkeep
from aftercast.store.database import Database
from aftercast_training.archive.source import Source, recorded_archive, selection_for
from aftercast_training.archive.training_cases import usable
from aftercast_training.recipes.catalogue import build_recipe
from aftercast_training.recipes.options import Recipe
from aftercast_training.sampling.windows import rolling_days

Decision = dict[str, Any]
Fit = Callable[[Source, Recipe], Model]
#: Each outcome's exit status. 66 and 75 are EX_NOINPUT and EX_TEMPFAIL of sysexits.h.
EXIT_STATUS = {
    "promoted": 0,
    "kept": 0,
    "no_new_data": 0,
    "too_few_new_cases": 0,
    "failed": 1,
    "archive_missing": 66,
    "busy": 75,
    "superseded": 75,
}
_MOST_TRIAL_DAYS = 14


def _outcome(outcome: str, reason: str, **figures: object) -> Decision:
    return {"outcome": outcome, "reason": reason, **figures}


def _source(database: Database, name: str, champion: Model, recipe: Recipe) -> Source:
    """The recorded archive and the store's verified cases."""
    if champion.manifest.archive is None:
        raise InputError("the active model records no archive; train it with 'aftercast train'")
    selection = selection_for(recipe)
    with database.reading() as connection:
        stored = upkeep.stored_cases(connection, products.get(connection, name))
        parts = [
            selection.of(cases.take(usable(cases))) for cases in (each.sound for each in stored)
        ]
    archive = recorded_archive(champion.manifest.archive, champion.variable)
    return Source(archive, Cases.concat(parts) if parts else None, champion.stations)


def _new_to(model: Model, cases: Cases) -> Array:
    """Which cases are of runs and observations after all that the model has seen."""
    about = model.manifest
    later_run = cases.init_time > parse_time(about.last_init_time)
    return np.asarray(later_run & (cases.valid_time > parse_time(about.last_valid_time)))


def _digest(cases: Cases, rows: Array) -> str:
    rows = np.flatnonzero(rows)[np.argsort(cases.key()[rows])]
    columns = np.array([cases.valid_time, cases.observation, cases.ensemble_mean])
    return hashlib.sha256(columns[:, rows].tobytes()).hexdigest()[:16]


def _trial(cases: Cases, fresh: Array, recipe: Recipe) -> Array:
    """The later half of the new runs, but no more than two weeks or a quarter of a window."""
    runs, window = np.unique(cases.init_time[fresh]), rolling_days(getattr(recipe, "window", "all"))
    days = _MOST_TRIAL_DAYS if window is None else min(max(window // 4, 1), _MOST_TRIAL_DAYS)
    return np.asarray(
        fresh
        & (cases.init_time >= runs[len(runs) // 2])
        & (cases.init_time > runs[-1] - days * DAY)
    )


def _decide(
    database: Database, name: str, champion: Model, least_cases: int, fit: Fit
) -> tuple[Decision, Model | None]:
    recipe = build_recipe(champion.manifest.method, champion.manifest.recipe)
    seen_until = parse_time(champion.manifest.last_valid_time)
    try:
        source = _source(database, name, champion, recipe)
        cases = source.read(selection_for(recipe).valid_after(seen_until))
    except InputError as error:
        return _outcome("archive_missing", f"the archive cannot be used: {error}"), None
    cases = cases.take(usable(cases))
    fresh = _new_to(champion, cases)
    with database.reading() as connection:
        judged = [
            each["fingerprints"]
            for each in retrainings.history(connection, name)
            if "fingerprints" in each
        ]
    if not fresh.any() or (judged and _digest(cases, fresh) in judged[0]):
        return _outcome("no_new_data", "no new case has met its observation"), None

    trial = _trial(cases, fresh, recipe)
    start = int(cases.init_time[trial].min())
    learnable = Selection().known_at(start).holds(cases.init_time, cases.lead_seconds)
    if trial.sum() < least_cases or not learnable.any():
        reason = f"{fresh.sum():,} new cases cannot both train and leave {least_cases} to judge on"
        return _outcome("too_few_new_cases", reason), None
    challenger = fit(replace(source, known_at=start), recipe)

    def crps(model: Model) -> float:
        # All new cases are passed, since a model may learn from the errors before the trial.
        with collecting():
            scores = model.predict(cases.take(fresh)).distribution.crps(cases.observation[fresh])
        return float(scores[trial[fresh]].mean())

    figures: Decision = {
        "champion_crps": crps(champion),
        "challenger_crps": crps(challenger),
        "trial_cases": int(trial.sum()),
        "trial_from": iso(start),
        "training_cases": challenger.manifest.training_cases,
        # Whichever of the two is active next time, these cases are not judged again.
        "fingerprints": [_digest(cases, _new_to(model, cases)) for model in (champion, challenger)],
    }
    if figures["challenger_crps"] <= figures["champion_crps"]:
        return _outcome("promoted", "the challenger is no worse", **figures), challenger
    return _outcome("kept", "the challenger is worse", **figures), None


def retrain(database: Database, name: str, fit: Fit, least_cases: int = 30) -> Decision:
    """Retrain one product. Storing, promoting and recording are one transaction, at the end."""
    with retrainings.exclusively(database, name) as alone:
        if not alone:
            return {"product": name, **_outcome("busy", "another job is retraining this product")}
        version = None
        try:
            version, champion = registry.load(database, name)
            decision, challenger = _decide(database, name, champion, least_cases, fit)
        except UnavailableError:
            raise
        except AftercastError as error:
            decision, challenger = _outcome("failed", str(error)), None
        with database.writing() as connection:
            active = products.get(connection, name, lock=True).active_version
            if challenger and active != version:
                decision = _outcome("superseded", "another version was promoted meanwhile")
            elif challenger:
                active = registry.add(connection, name, challenger, promote=True)
            decision = {
                "product": name,
                **decision,
                "champion_version": version,
                "active_version": active,
            }
            retrainings.record(connection, name, decision)
        return decision

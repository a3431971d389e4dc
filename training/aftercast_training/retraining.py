"""Retraining: a challenger replaces the champion only if it is no worse on cases new to both."""

import hashlib
from typing import Any

import numpy as np

from aftercast.arrays import Array, last_of_each
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, iso
from aftercast.errors import AftercastError, InputError, UnavailableError
from aftercast.models.model import Model
from aftercast.notes import collecting
from aftercast.readers.frames import compact
from aftercast.readers.timestamps import parse_time
from aftercast.store import products, registry, retrainings, upkeep
from aftercast.store.database import Database
from aftercast_training.archives import recorded_archive, selection_for, with_record
from aftercast_training.assembly import fit_model
from aftercast_training.backtest import Fit, known_at
from aftercast_training.fitting import usable
from aftercast_training.options import Recipe
from aftercast_training.recipes import build_recipe
from aftercast_training.sampling.windows import rolling_days

Decision = dict[str, Any]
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


def _all_cases(database: Database, name: str, champion: Model, recipe: Recipe) -> Cases:
    """The recorded archive and the store's cases. Where both have a case, the store's counts."""
    if champion.manifest.archive is None:
        raise InputError("the active model records no archive; train it with 'aftercast train'")
    selection = selection_for(recipe)
    archived = champion.adopt(
        recorded_archive(champion.manifest.archive, champion.variable).read(selection)
    )
    with database.reading() as connection:
        stored = upkeep.stored_cases(connection, products.get(connection, name))
        parts = [compact(cases.take(usable(cases)), selection) for cases in stored]
    cases = Cases.concat([archived, *parts], consume=True)
    cases = cases.take(last_of_each(cases.key()))
    return cases.take(usable(cases))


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
    try:
        cases = _all_cases(database, name, champion, recipe)
    except InputError as error:
        return _outcome("archive_missing", f"the archive cannot be used: {error}"), None
    seen_until = parse_time(champion.manifest.last_valid_time)
    fresh = (cases.valid_time > seen_until) & (
        cases.init_time > parse_time(champion.manifest.last_init_time)
    )
    data = hashlib.sha256(
        np.array([cases.valid_time, cases.observation, cases.ensemble_mean]).data
    ).hexdigest()[:16]
    with database.reading() as connection:
        judged = [each for each in retrainings.history(connection, name) if "data" in each]
    if not fresh.any() or (judged and judged[0]["data"] == data):
        return _outcome("no_new_data", "no new case has met its observation"), None

    trial = _trial(cases, fresh, recipe)
    start = int(cases.init_time[trial].min())
    known = known_at(cases, start)
    if trial.sum() < least_cases or not len(known) or known.valid_time.max() <= seen_until:
        reason = f"{fresh.sum():,} new cases cannot both train and leave {least_cases} to judge on"
        return _outcome("too_few_new_cases", reason), None
    challenger = with_record(fit(known, recipe, champion.stations), champion.manifest.archive)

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
        "training_cases": len(known),
        "data": data,
    }
    if figures["challenger_crps"] <= figures["champion_crps"]:
        return _outcome("promoted", "the challenger is no worse", **figures), challenger
    return _outcome("kept", "the challenger is worse", **figures), None


def retrain(database: Database, name: str, least_cases: int = 30, fit: Fit = fit_model) -> Decision:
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

"""Permutation importance (Schulz and Lerch 2022, appendix A): what shuffling an input costs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from aftercast import progress
from aftercast.arrays import Array, groups
from aftercast.cases.features import SITE_FEATURES, feature
from aftercast.cases.table import Cases
from aftercast.cases.times import hours
from aftercast.errors import InputError, listing
from aftercast.models.model import Model


def _choices(model: Model) -> dict[str, list[str]]:
    """What can be shuffled, and the features that each name stands for."""
    inputs = model.manifest.inputs
    choices: dict[str, list[str]] = {"ensemble": [], "ensemble_sd": []}
    if len(model.manifest.stations) > 1:
        choices["station"] = []
    choices |= {
        name: [name] for name in (*model.manifest.predictors, *SITE_FEATURES) if name in inputs
    }
    for name, prefix in (("season", "season_"), ("hour", "hour_"), ("recent_errors", "recent_")):
        if own := [each for each in inputs if each.startswith(prefix)]:
            choices[name] = own
    return choices


def _shuffled(cases: Cases, names: Sequence[str], features: Sequence[str], donor: Array) -> Cases:
    shuffled = cases.with_predictors({name: feature(cases, name)[donor] for name in features})
    mean, sd = cases.ensemble_mean, cases.ensemble_sd
    if "ensemble" in names:
        shuffled = replace(shuffled, members=cases.members[donor], moments=(mean[donor], sd[donor]))
    elif "ensemble_sd" in names:
        members = cases.members[donor] + (mean - mean[donor])[:, None]
        shuffled = replace(shuffled, members=members, moments=(mean, sd[donor]))
    return (
        replace(shuffled, station_index=cases.station_index[donor])
        if "station" in names
        else shuffled
    )


def importance(
    model: Model,
    cases: Cases,
    together: Mapping[str, Sequence[str]] | None = None,
    repeats: int = 3,
    seed: int = 0,
    most_cases: int = 50_000,
) -> dict[str, Any]:
    """The rise in mean CRPS when each input, or each named group, is shuffled within lead times."""
    choices, random = _choices(model), np.random.default_rng(seed)
    for name, members in (together or {}).items():
        if unknown := [member for member in members if member not in choices]:
            raise InputError(
                f"the group {name} names {listing(unknown)}; choose from {listing(choices, 100)}"
            )
    cases = model.enriched(model.adopt(cases))
    rows = np.flatnonzero(np.isfinite(cases.observation + cases.ensemble_mean))
    if len(rows) < 2:
        raise InputError("importance needs cases with observations")
    cases = cases.take(np.sort(random.permutation(rows)[:most_cases]))
    by_lead = dict(groups(cases.lead_seconds))
    donors = np.empty((repeats, len(cases)), np.intp)
    for own in by_lead.values():
        donors[:, own] = random.permuted(np.tile(own, (repeats, 1)), axis=1)

    def crps(some: Cases) -> Array:
        with progress.listening(None):
            return model.answer(some).distribution.crps(some.observation)

    def figures(rise: Array, own: Array | slice) -> dict[str, float]:
        absolute = float(rise[own].mean())
        return {
            "absolute": absolute,
            "relative": absolute / max(float(baseline[own].mean()), 1e-300),
        }

    baseline = crps(cases)
    listed: list[dict[str, Any]] = []
    asked = {**{name: [name] for name in choices}, **(together or {})}
    for name, members in progress.track(asked.items(), "Shuffling inputs", len(asked)):
        features = [each for member in members for each in choices[member]]
        rise = (
            np.mean([crps(_shuffled(cases, members, features, d)) for d in donors], axis=0)
            - baseline
        )
        leads = [{"lead_hours": hours(lead), **figures(rise, own)} for lead, own in by_lead.items()]
        listed.append({"name": name, **figures(rise, slice(None)), "by_lead": leads})
    listed.sort(key=lambda entry: -entry["absolute"])
    return {
        "count": len(cases),
        "crps": float(baseline.mean()),
        "unit": cases.variable.unit,
        "importance": listed,
    }

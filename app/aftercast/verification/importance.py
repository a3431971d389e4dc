"""Permutation importance (Schulz and Lerch 2022, appendix A): what shuffling an input costs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from aftercast import progress
from aftercast.arrays import Array, groups
from aftercast.cases.features import SITE_FEATURES, UNTRANSLATED, feature
from aftercast.cases.table import Cases
from aftercast.cases.times import hours
from aftercast.errors import InputError, listing
from aftercast.models.model import Model

#: Features that mean something only together, such as a sine and a cosine, and their common prefix
_PREFIXES = {
    "season": "season_",
    "hour": "hour_",
    "recent_errors": "recent_",
    "context": "context_",
}
#: So many that an error message lists every input of any usual model
_MOST_NAMES_LISTED = 100
#: Stands in for the CRPS of a perfect forecast, which would be divided by
_NEARLY_ZERO = 1e-300


def _choices(model: Model) -> dict[str, list[str]]:
    """What can be shuffled, and the features that each name stands for."""
    inputs = model.manifest.inputs
    choices: dict[str, list[str]] = {"ensemble": [], "ensemble_sd": []}
    if len(model.manifest.stations) > 1:
        choices["station"] = []
    for name in (*model.manifest.predictors, *SITE_FEATURES, *UNTRANSLATED):
        if name in inputs:
            choices[name] = [name]
    for name, prefix in _PREFIXES.items():
        if features := [each for each in inputs if each.startswith(prefix)]:
            choices[name] = features
    return choices


def _check_groups(together: Mapping[str, Sequence[str]], choices: Mapping[str, list[str]]) -> None:
    for group, names in together.items():
        if unknown := [name for name in names if name not in choices]:
            known = listing(choices, _MOST_NAMES_LISTED)
            raise InputError(f"the group {group} names {listing(unknown)}; choose from {known}")


def _sample(cases: Cases, most_cases: int, random: np.random.Generator) -> Cases:
    """Some of the cases that have an observation and an ensemble, in their own order."""
    rows = np.flatnonzero(np.isfinite(cases.observation) & np.isfinite(cases.ensemble_mean))
    if len(rows) < 2:
        raise InputError("importance needs cases with observations")
    chosen = random.permutation(rows)[:most_cases]
    return cases.take(np.sort(chosen))


def _shuffled(cases: Cases, names: Sequence[str], features: Sequence[str], donor: Array) -> Cases:
    """The cases, each with the named inputs of the case at its `donor` row."""
    shuffled = cases.with_predictors({name: feature(cases, name)[donor] for name in features})
    mean = cases.ensemble_mean
    sd = cases.ensemble_sd
    if "ensemble" in names:
        shuffled = replace(shuffled, members=cases.members[donor], moments=(mean[donor], sd[donor]))
    elif "ensemble_sd" in names:
        recentred = cases.members[donor] + (mean - mean[donor])[:, None]
        shuffled = replace(shuffled, members=recentred, moments=(mean, sd[donor]))
    if "station" in names:
        shuffled = replace(shuffled, station_index=cases.station_index[donor])
    return shuffled


def _crps(model: Model, cases: Cases) -> Array:
    with progress.listening(None):
        return model.answer(cases).distribution.crps(cases.observation)


def _mean_rise(rise: Array, baseline: Array) -> dict[str, float]:
    absolute = float(rise.mean())
    relative = absolute / max(float(baseline.mean()), _NEARLY_ZERO)
    return {"absolute": absolute, "relative": relative}


def importance(
    model: Model,
    cases: Cases,
    together: Mapping[str, Sequence[str]] | None = None,
    repeats: int = 3,
    seed: int = 0,
    most_cases: int = 50_000,
) -> dict[str, Any]:
    """The rise in mean CRPS when each input, or each named group, is shuffled within lead times.

    The `absolute` importance is CRPS(shuffled) - CRPS(intact), in the variable's unit. The
    `relative` one is that divided by CRPS(intact). The inputs are listed from the most important
    down, each with the same figures `by_lead`.

    Args:
        model: The model whose inputs are shuffled. It is not fitted again.
        cases: With observations, and best not those that the model was trained on.
        together: Named groups of inputs to shuffle as one. Inputs that stand in for each other
            seem unimportant one at a time.
        repeats: How many shuffles are averaged. Every input gets the same ones.
        seed: Of the shuffles and of the sample.
        most_cases: Of more cases than this a random sample is used, to bound the time.

    Source: Schulz and Lerch (2022), appendix A, eq. A.1.
    """
    together = together or {}
    choices = _choices(model)
    _check_groups(together, choices)
    random = np.random.default_rng(seed)
    sample = _sample(model.enriched(model.adopt(cases)), most_cases, random)
    rows_by_lead = dict(groups(sample.lead_seconds))
    donors = np.empty((repeats, len(sample)), np.intp)
    for rows in rows_by_lead.values():
        donors[:, rows] = random.permuted(np.tile(rows, (repeats, 1)), axis=1)

    baseline = _crps(model, sample)
    asked = {**{name: [name] for name in choices}, **together}
    entries: list[dict[str, Any]] = []
    for label, names in progress.track(asked.items(), "Shuffling inputs", len(asked)):
        features = [each for name in names for each in choices[name]]
        scores = [_crps(model, _shuffled(sample, names, features, donor)) for donor in donors]
        rise = np.mean(scores, axis=0) - baseline
        by_lead = [
            {"lead_hours": hours(lead), **_mean_rise(rise[rows], baseline[rows])}
            for lead, rows in rows_by_lead.items()
        ]
        entries.append({"name": label, **_mean_rise(rise, baseline), "by_lead": by_lead})
    entries.sort(key=lambda entry: -entry["absolute"])
    return {
        "count": len(sample),
        "crps": float(baseline.mean()),
        "unit": sample.variable.unit,
        "importance": entries,
    }

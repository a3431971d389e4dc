"""From fitted pieces to a model, with its fallback and manifest."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aftercast import progress
from aftercast.cases.features import is_derived
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.times import hours, iso
from aftercast.errors import InputError, listing
from aftercast.models.climate import Climate
from aftercast.models.forecasts import Source, raw_distribution
from aftercast.models.manifest import Manifest
from aftercast.models.methods.references import Raw
from aftercast.models.model import Memory, Model
from aftercast.models.split import Split
from aftercast.notes import note
from aftercast_training.dependence import fit_dependence
from aftercast_training.fitting import LATEST_CASES, Piece, by_piece, fit_piece, latest_runs
from aftercast_training.methods.emos import fit_fallback
from aftercast_training.options import RawRecipe, Recipe
from aftercast_training.recent_errors import with_recent_errors

LEAST_CASES = 10


def assemble(
    pieces: Sequence[Piece], recipe: Recipe, stations: Stations, memory: Memory | None = None
) -> Model:
    """The model of some pieces, with its fallback and manifest."""
    count = sum(piece.count for piece in pieces)
    if count < LEAST_CASES:
        raise InputError(
            f"too few cases to train on: {count} have both an observation and an ensemble, "
            f"and at least {LEAST_CASES} are needed"
        )
    pieces = sorted(pieces, key=lambda piece: piece.lead_seconds)
    sample = Cases.concat([piece.sample for piece in pieces])
    parts = tuple(part for piece in pieces for part in piece.parts)
    forecaster = Raw() if isinstance(recipe, RawRecipe) else Split(parts)
    predictors = tuple(name for name in forecaster.inputs() if not is_derived(name))
    lowest, highest = _range(pieces, "ensemble_mean")
    climate = Climate(
        lowest,
        float(np.median(sample.ensemble_mean)),
        highest,
        _least_credible_sd(sample),
        float(np.median(sample.ensemble_sd)),
        {name: _range(pieces, name) for name in predictors},
    )
    manifest = Manifest(
        method=recipe.method,
        recipe=recipe.as_dict(),
        seed=recipe.seed,
        variable=sample.variable.name,
        unit=sample.variable.unit,
        predictors=predictors,
        inputs=forecaster.inputs(),
        stations=sample.stations.names,
        lead_hours=tuple(hours(lead) for piece in pieces for lead in piece.lead_seconds),
        members=max(sample.members.shape[1], sample.ensemble_size),
        training_cases=count,
        first_init_time=iso(min(piece.period[0] for piece in pieces)),
        last_init_time=iso(max(piece.period[1] for piece in pieces)),
        last_valid_time=iso(max(piece.period[2] for piece in pieces)),
        fingerprint=hashlib.sha256(b"".join(piece.fingerprint for piece in pieces)).hexdigest(),
        details=forecaster.details(),
    )
    table = Stations.union([sample.stations, stations])
    model = Model(manifest, forecaster, fit_fallback(sample), climate, table, memory)
    return _measured(
        model, latest_runs(Cases.concat([piece.latest for piece in pieces]), LATEST_CASES)
    )


def _range(pieces: Sequence[Piece], name: str) -> tuple[float, float]:
    lows, highs = zip(
        *(piece.ranges[name] for piece in pieces if name in piece.ranges), strict=True
    )
    return min(lows), max(highs)


def _least_credible_sd(sample: Cases) -> float:
    """A quarter of the lowest percentile, where zero spread is rare. For rain it is everyday."""
    sd = sample.ensemble_sd
    if sample.variable.name == "precipitation" or np.mean(sd == 0) > 0.05:
        return 0.0
    return float(np.quantile(sd[sd > 0], 0.01) / 4)


def _measured(model: Model, latest: Cases) -> Model:
    """The model with its scores, and the dependence of its errors, on the latest training runs."""
    with progress.listening(None):
        forecasts = model.answer(latest)
    about = model.manifest
    declined = forecasts.source_code != Source.MODEL
    if declined.mean() > 0.1:
        names, counts = np.unique(forecasts.reason[declined].astype(str), return_counts=True)
        note(
            f"{model.manifest.method} leaves {declined.mean():.0%} of the training cases to the "
            f"fallback, mostly for the reason {names[counts.argmax()]}"
        )
    scores = {
        "training_crps": float(forecasts.distribution.crps(latest.observation).mean()),
        "training_raw_crps": float(raw_distribution(latest).crps(latest.observation).mean()),
    }
    return replace(
        model,
        manifest=model.manifest.model_copy(update=scores),
        dependence=fit_dependence(
            forecasts, about.training_cases / len(about.stations) / len(about.lead_hours)
        ),
    )


def fit_pieces(cases: Cases, recipe: Recipe) -> tuple[list[Piece], Memory | None]:
    """The pieces of all lead times, and the latest errors if the recipe uses them."""
    recipe.check_for(cases.variable)
    if reserved := [name for name in cases.predictors if is_derived(name)]:
        note(f"left out {listing(reserved)}: Aftercast derives inputs of these names itself")
        cases = replace(
            cases, predictors={k: v for k, v in cases.predictors.items() if k not in reserved}
        )
    memory = None
    if recipe.uses_recent_errors:
        cases, memory = with_recent_errors(cases)
    return [fit_piece(some, recipe) for some in by_piece(cases, recipe)], memory


def fit_model(cases: Cases, recipe: Recipe) -> Model:
    """Fit a recipe to cases in memory."""
    pieces, memory = fit_pieces(cases, recipe)
    return assemble(pieces, recipe, cases.stations, memory)

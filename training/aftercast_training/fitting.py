"""From cases and a recipe to a model.

The cases are fitted in pieces, one per lead time unless the recipe joins them. A piece depends on
its own cases alone, so the model is the same wherever and in whatever order the pieces are fitted.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aftercast import progress
from aftercast.arrays import Array, groups, joint_key
from aftercast.cases.features import is_derived
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.times import hour_of_day, hours, iso
from aftercast.errors import InputError
from aftercast.models.forecasts import Source, raw_distribution
from aftercast.models.manifest import Manifest
from aftercast.models.model import Climate, Model
from aftercast.models.references import Raw
from aftercast.models.split import Part, Split
from aftercast.notes import collecting, note
from aftercast_training.methods.emos import fit_fallback
from aftercast_training.options import RawRecipe, Recipe
from aftercast_training.recipes import fitter

LEAST_CASES = 10
_LEAST_FOR_A_PART = 20
_SAMPLE_PER_LEAD = 10_000
_SCORED_SAMPLE = 4_000


@dataclass(frozen=True)
class Piece:
    """What the model needs of one piece of the archive, once its cases are gone."""

    parts: list[Part]
    sample: Cases
    count: int
    lead_seconds: list[int]
    #: First run, last run and last valid time
    period: tuple[int, int, int]
    mean_range: tuple[float, float]
    fingerprint: bytes


def usable(cases: Cases) -> Array:
    """Which cases can train: those with an observation and an ensemble."""
    return np.asarray(np.isfinite(cases.observation) & np.isfinite(cases.ensemble_mean))


def prepared(cases: Cases, rows: Array) -> Cases:
    """Some cases in a fixed order, with just their own stations and a spread for each."""
    used = np.flatnonzero(np.bincount(cases.station_index[rows], minlength=len(cases.stations)))
    used = np.array(sorted(used, key=cases.stations.names.__getitem__), np.int64)
    stations = Stations(tuple(cases.stations.names[i] for i in used), cases.stations.sites[used])
    renumbered = stations.index(cases.stations.names)[cases.station_index[rows]]
    order = np.argsort(
        joint_key(cases.init_time[rows], renumbered, cases.lead_seconds[rows]), kind="stable"
    )
    unchanged = len(rows) == len(cases) and (np.diff(rows[order]) > 0).all()
    cases = cases if unchanged else cases.take(rows[order])
    sd = cases.ensemble_sd
    if np.isnan(sd).any():
        sd = np.nan_to_num(sd, nan=np.nanmedian(sd) if np.isfinite(sd).any() else 0)
    return replace(
        cases, stations=stations, station_index=renumbered[order], moments=(cases.ensemble_mean, sd)
    )


def _thinned(cases: Cases, size: int) -> Cases:
    if len(cases) <= size:
        return cases
    return cases.take(np.sort(np.random.default_rng(0).choice(len(cases), size, replace=False)))


def _fingerprint(cases: Cases) -> bytes:
    digest = hashlib.sha256("\n".join(cases.stations.names).encode())
    columns = [cases.station_index, cases.init_time, cases.lead_seconds, cases.observation]
    columns += [cases.ensemble_mean, cases.ensemble_sd]
    for column in (*columns, *(cases.predictors[name] for name in sorted(cases.predictors))):
        digest.update(np.ascontiguousarray(column).data)
    return digest.digest()


def _fit_piece(cases: Cases, recipe: Recipe) -> Piece:
    leads = np.unique(cases.lead_seconds).tolist()
    by_hour: list[tuple[int | None, Cases]] = [(None, cases)]
    if recipe.by_run_hour:
        by_hour = [
            (hour, prepared(cases, rows)) for hour, rows in groups(hour_of_day(cases.init_time))
        ]
    parts = [
        Part(
            leads[0],
            leads[-1],
            hour,
            fitter(recipe)(some, recipe) if len(some) >= _LEAST_FOR_A_PART else None,
        )
        for hour, some in by_hour
    ]
    return Piece(
        parts,
        _thinned(cases, _SAMPLE_PER_LEAD * min(len(leads), 20)),
        len(cases),
        leads,
        (int(cases.init_time[0]), int(cases.init_time[-1]), int(cases.valid_time.max())),
        (float(cases.ensemble_mean.min()), float(cases.ensemble_mean.max())),
        _fingerprint(cases),
    )


def fit_pieces(cases: Cases, recipe: Recipe) -> Iterator[Piece]:
    """The pieces of all lead times in these cases."""
    rows = np.flatnonzero(usable(cases))
    key = cases.lead_seconds[rows] * (recipe.leads == "separate")
    sets = [rows[some] for _, some in groups(key)]
    for some in progress.track(sets, f"Training {recipe.method}", len(sets)):
        yield _fit_piece(prepared(cases, some), recipe)


def assemble(pieces: Sequence[Piece], recipe: Recipe, stations: Stations | None = None) -> Model:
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
    climate = Climate(
        min(piece.mean_range[0] for piece in pieces),
        float(np.median(sample.ensemble_mean)),
        max(piece.mean_range[1] for piece in pieces),
        _least_credible_sd(sample),
        float(np.median(sample.ensemble_sd)),
    )
    manifest = Manifest(
        method=recipe.method,
        recipe=recipe.as_dict(),
        seed=recipe.seed,
        variable=sample.variable.name,
        unit=sample.variable.unit,
        predictors=tuple(name for name in forecaster.inputs() if not is_derived(name)),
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
    table = Stations.union([sample.stations, *([stations] if stations else [])])
    return _scored(Model(manifest, forecaster, fit_fallback(sample), climate, table), sample)


def _least_credible_sd(sample: Cases) -> float:
    """A quarter of the lowest percentile, where zero spread is rare. For rain it is everyday."""
    sd = sample.ensemble_sd
    if sample.variable.name == "precipitation" or np.mean(sd == 0) > 0.05:
        return 0.0
    return float(np.quantile(sd[sd > 0], 0.01) / 4)


def _scored(model: Model, sample: Cases) -> Model:
    some = _thinned(sample, _SCORED_SAMPLE)
    with collecting(), progress.listening(None):
        forecasts = model.answer(some)
    declined = forecasts.source_code != Source.MODEL
    if declined.mean() > 0.1:
        names, counts = np.unique(forecasts.reason[declined].astype(str), return_counts=True)
        note(
            f"{model.manifest.method} leaves {declined.mean():.0%} of the training cases to the "
            f"fallback, mostly for the reason {names[counts.argmax()]}"
        )
    scores = {
        "training_crps": float(forecasts.distribution.crps(some.observation).mean()),
        "training_raw_crps": float(raw_distribution(some).crps(some.observation).mean()),
    }
    return replace(model, manifest=model.manifest.model_copy(update=scores))


def fit_model(cases: Cases, recipe: Recipe, stations: Stations | None = None) -> Model:
    """Fit a recipe to cases in memory."""
    recipe.check_for(cases.variable)
    return assemble(list(fit_pieces(cases, recipe)), recipe, stations or cases.stations)

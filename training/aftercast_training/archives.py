"""Training from files: reading no more than the recipe needs, and recording where it came from."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from aftercast.arrays import chunks
from aftercast.cases.stations import Stations
from aftercast.cases.variables import Variable
from aftercast.errors import InputError
from aftercast.models.manifest import ArchiveRecord
from aftercast.models.model import Memory, Model
from aftercast.notes import inform
from aftercast.readers.archive import Archive
from aftercast.readers.frames import Selection
from aftercast.readers.options import ReadOptions
from aftercast_training.assembly import assemble, fit_pieces
from aftercast_training.cluster import Cluster
from aftercast_training.fitting import Piece
from aftercast_training.options import Recipe


def selection_for(recipe: Recipe) -> Selection:
    predictors = recipe.takes_predictors and getattr(recipe, "predictors", True) is not False
    return Selection(members=recipe.needs_members, predictors=predictors)


def absolute(archive: Archive) -> Archive:
    """The archive with paths that hold in any working directory."""

    def whole(source: str) -> str:
        return str(Path(source).absolute())

    return replace(
        archive,
        sources=tuple(map(whole, archive.sources)),
        stations=archive.stations and whole(archive.stations),
        observations=tuple(map(whole, archive.observations)),
    )


def record_of(archive: Archive) -> ArchiveRecord:
    archive = absolute(archive)
    options = {
        k: v for k, v in asdict(archive.options).items() if k not in ("variable", "stations")
    }
    return ArchiveRecord(
        sources=archive.sources,
        stations=archive.stations,
        observations=archive.observations,
        options=options,
    )


def recorded_archive(record: ArchiveRecord, variable: Variable) -> Archive:
    return Archive(
        record.sources,
        ReadOptions(variable, **record.options),
        record.stations,
        record.observations,
    )


def with_record(model: Model, record: ArchiveRecord | None) -> Model:
    return replace(model, manifest=model.manifest.model_copy(update={"archive": record}))


def _fit_leads(
    archive: Archive, recipe: Recipe, leads: list[int] | None
) -> tuple[list[Piece], Memory | None, Stations]:
    """Read and fit some lead times, or all. On a cluster this is a worker's task."""
    cases = archive.read(replace(selection_for(recipe), lead_seconds=leads))
    return *fit_pieces(cases, recipe), cases.stations


def fit_archive(
    archive: Archive,
    recipe: Recipe,
    cluster: Cluster | None = None,
    leads_at_once: int | None = None,
) -> Model:
    """Fit a recipe to the cases in files, holding only `leads_at_once` lead times in memory."""
    recipe.check_for(archive.options.variable)
    divisible = recipe.leads == "separate" and not recipe.uses_recent_errors
    if leads_at_once and not divisible:
        raise InputError("--leads-at-once needs leads=separate and recent_errors=false")
    shares: list[list[int] | None] = [None]
    if divisible and (cluster or leads_at_once):
        leads = archive.lead_seconds()
        size = leads_at_once or -(-len(leads) // (2 * cluster.workers if cluster else 1))
        shares = [leads[some] for some in chunks(len(leads), size)]
    elif cluster:
        inform("this recipe joins the lead times, so one worker fits it")
    fit = partial(_fit_leads, absolute(archive) if cluster else archive, recipe)
    results = list(cluster.map(fit, shares) if cluster else map(fit, shares))
    stations = Stations.union(
        [*(each[2] for each in results), *filter(None, [archive.station_table()])]
    )
    model = assemble(
        [p for each in results for p in each[0]],
        recipe,
        stations,
        results[0][1] if results else None,
    )
    return with_record(model, record_of(archive))

"""Training from files: reading no more than the recipe needs, and recording where it came from."""

from dataclasses import asdict, replace
from pathlib import Path

from aftercast.cases.stations import Stations
from aftercast.cases.variables import Variable
from aftercast.models.manifest import ArchiveRecord
from aftercast.models.model import Model
from aftercast.readers.archive import Archive
from aftercast.readers.frames import Selection
from aftercast.readers.options import ReadOptions
from aftercast_training.fitting import assemble, fit_pieces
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


def fit_archive(archive: Archive, recipe: Recipe) -> Model:
    """Fit a recipe to the cases in files."""
    recipe.check_for(archive.options.variable)
    cases = archive.read(selection_for(recipe))
    stations = Stations.union([cases.stations, *filter(None, [archive.station_table()])])
    return with_record(
        assemble(list(fit_pieces(cases, recipe)), recipe, stations), record_of(archive)
    )

"""Fitting a recipe to a source in shares of its lead times, here or on a cluster."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

from aftercast.arrays import chunks
from aftercast.cases.stations import Stations
from aftercast.models.model import Memory, Model
from aftercast.notes import inform
from aftercast.readers.selection import Selection
from aftercast_training.assembly import assemble, fit_pieces
from aftercast_training.cluster import Cluster
from aftercast_training.fitting import Piece
from aftercast_training.options import Recipe
from aftercast_training.sources import Source, record_of, selection_for

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Share(NamedTuple):
    pieces: list[Piece]
    memory: Memory | None
    stations: Stations
    seconds: float


def _fit_share(recipe: Recipe, part: tuple[Source, Selection]) -> _Share:
    source, selection = part
    cases, started = source.read(selection), time.perf_counter()
    return _Share(*fit_pieces(cases, recipe), cases.stations, time.perf_counter() - started)


def _model_of(source: Source, recipe: Recipe, results: Iterable[_Share]) -> tuple[Model, float]:
    shares, started = list(results), time.perf_counter()
    stations = Stations.union([*(share.stations for share in shares), *source.station_tables()])
    pieces = [piece for share in shares for piece in share.pieces]
    model = assemble(pieces, recipe, stations, shares[0].memory)
    if source.archive:
        record = {"archive": record_of(source.archive)}
        model = replace(model, manifest=model.manifest.model_copy(update=record))
    return model, sum(share.seconds for share in shares) + time.perf_counter() - started


@dataclass(frozen=True)
class Trainer:
    """How the work is divided. The model does not depend on it."""

    cluster: Cluster | None = None
    #: The most lead times that one process holds in memory
    leads_at_once: int | None = None

    def divide(self, items: Sequence[Item], most: int | None = None) -> list[Sequence[Item]]:
        """Two shares for each worker, so that the last to finish does not hold up the rest."""
        size = -(-len(items) // (2 * self.cluster.workers if self.cluster else 1))
        return [items[some] for some in chunks(len(items), min(size, most or size))]

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """A cluster starts on all items now. Without one, each is done when it is asked for."""
        return self.cluster.map(function, items) if self.cluster else map(function, items)

    def _selections(self, source: Source, recipe: Recipe) -> list[Selection]:
        whole = selection_for(recipe)
        if not (self.cluster or self.leads_at_once):
            return [whole]
        if not recipe.is_divisible:
            cause = "recent errors" if recipe.leads == "separate" else "leads=joint"
            inform(f"with {cause}, {recipe.method} needs all lead times in one process")
            return [whole]
        if source.archive:
            source.archive.check_rereadable()
        shares = self.divide(source.lead_seconds(), self.leads_at_once)
        if len(shares) < 2:
            return [whole]
        return [replace(whole, lead_seconds=tuple(leads)) for leads in shares]

    def start(self, source: Source, recipe: Recipe) -> Callable[[], tuple[Model, float]]:
        """Begin a fit. The result waits for the model, and gives the seconds of fitting too."""
        parts = (
            (source.for_worker(selection) if self.cluster else source, selection)
            for selection in self._selections(source, recipe)
        )
        return partial(_model_of, source, recipe, self.map(partial(_fit_share, recipe), parts))

    def fit(self, source: Source, recipe: Recipe) -> Model:
        finish = self.start(source, recipe)
        model, _ = finish()
        return model

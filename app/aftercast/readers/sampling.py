"""What gridded files offer, and the sampler that takes it to the stations."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.stations import Stations
from aftercast.errors import InputError
from aftercast.readers.fields import Field
from aftercast.readers.grids import SURROUNDINGS, Grid, Scattered, Stencil
from aftercast.readers.options import ReadOptions

#: A point is land from this share of land on.
_LAND_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Slices:
    """A field at the stations, for some runs, times and members."""

    stations: Stations
    #: (slices,), times in seconds. The window is 0 for an instant.
    init_time: Array
    valid_time: Array
    window: Array
    member: Array
    #: (slices, stations)
    values: Array
    #: (stations,): which lie inside the grid
    inside: Array


Loader = Callable[["Sampler"], Slices]


@dataclass(frozen=True, eq=False)
class Holdings:
    """The fields of files that belong together. Nothing is decoded until its loader is called."""

    loaders: dict[Field, list[Loader]] = field(default_factory=lambda: defaultdict(list))
    #: The `latitude` and `longitude` of an unstructured grid's points, in degrees
    coordinates: dict[str, Callable[[], Array]] = field(default_factory=dict)


class Sampler:
    """Finds the stations on each grid, once."""

    def __init__(self, options: ReadOptions, holdings: Holdings) -> None:
        self._options = options
        self._holdings = holdings
        self._stencils: dict[Hashable, Stencil] = {}
        #: For each grid with a land mask, (stations, `SURROUNDINGS`): which points are land
        self._land: dict[Hashable, Array] = {}

    @property
    def stations(self) -> Stations:
        """Those that have coordinates."""
        known = self._options.stations
        placed = np.flatnonzero(np.isfinite(known.sites[:, :2].sum(axis=1))) if known else ()
        if known is None or len(placed) == 0:
            raise InputError("a grid needs the stations' coordinates; give them with --stations")
        return Stations(tuple(known.names[each] for each in placed), known.sites[placed])

    def stencil(self, key: Hashable, grid: Callable[[], Grid]) -> Stencil:
        """The stencil on the grid with this key, which is only made if the key is new."""
        if key not in self._stencils:
            self._stencils[key] = self._on(key, grid())
        return self._stencils[key]

    def _on(self, key: Hashable, grid: Grid) -> Stencil:
        sites = self.stations.sites
        if self._options.interpolation == "nearest":
            return grid.nearest(sites)
        if self._options.interpolation == "bilinear":
            return grid.bilinear(sites)
        if key not in self._land:
            raise InputError(
                "--interpolation land needs the land mask of this grid; give its file with --grid"
            )
        points, inside = grid.surroundings(sites)
        # With no land around, as at a platform at sea, this is the nearest point.
        first_land = self._land[key].argmax(axis=1)
        return Stencil.single(points[np.arange(len(points)), first_land], inside)

    def learn_land(self, mask: Loader) -> None:
        """Read a land mask around the stations."""
        probe = _Probe(self._options, self._holdings)
        share = mask(probe).values[0].reshape(-1, SURROUNDINGS)
        self._land[next(iter(probe._stencils))] = share >= _LAND_SHARE

    def unstructured(self, size: int) -> Grid:
        """The grid of so many points, whose coordinates come in other fields."""
        coordinates = self._holdings.coordinates
        if len(coordinates) < 2:
            raise InputError(
                "the grid is unstructured; give its coordinates (CLAT and CLON) with --grid FILE"
            )
        grid = Scattered(coordinates["latitude"](), coordinates["longitude"]())
        if not len(grid.latitude) == len(grid.longitude) == size:
            raise InputError(
                f"the fields have {size:,} points, "
                f"and the coordinates of --grid {len(grid.latitude):,}"
            )
        return grid


class _Probe(Sampler):
    """Takes each point around a station as if it were a station itself."""

    def _on(self, key: Hashable, grid: Grid) -> Stencil:
        points, inside = grid.surroundings(self.stations.sites)
        return Stencil.single(points.ravel(), np.repeat(inside, SURROUNDINGS))

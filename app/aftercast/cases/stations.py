"""Station names with their coordinates, and how names from different sources are matched."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aftercast.arrays import Array

SITE_COLUMNS = ("latitude", "longitude", "altitude", "model_altitude")
MAX_NAME_LENGTH = 200
MEAN_EARTH_RADIUS_KM = 6371.0


def tidy_name(name: str) -> str:
    """A name without padding, and with its accents composed, as macOS leaves them apart."""
    return unicodedata.normalize("NFC", name).strip().strip("\u200b\ufeff")


def on_sphere(sites: Array) -> Array:
    """(stations, 3) points on the unit sphere, from latitude and longitude in degrees."""
    latitude, longitude = np.radians(sites[:, :2].T)
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def kilometres(sites: Array, others: Array | None = None) -> Array:
    """(sites, others) great-circle distances, by default among the sites; NaN if unknown."""
    cosine = on_sphere(sites) @ on_sphere(sites if others is None else others).T
    return np.asarray(MEAN_EARTH_RADIUS_KM * np.arccos(np.clip(cosine, -1, 1)))


def _without_zeros(name: str) -> str | None:
    """A name of digits without its leading zeros; None for any other name."""
    if not (name.isascii() and name.isdigit()):
        return None
    return name.lstrip("0") or "0"


@dataclass(frozen=True, eq=False)
class Stations:
    """Distinct names, and `sites` of shape (stations, 4): `SITE_COLUMNS`, NaN where unknown."""

    names: tuple[str, ...]
    sites: Array

    @classmethod
    def named(cls, names: Sequence[str]) -> "Stations":
        """Stations whose coordinates are unknown."""
        return cls(tuple(names), np.full((len(names), len(SITE_COLUMNS)), np.nan))

    @classmethod
    def of(cls, column: Sequence[str]) -> tuple["Stations", Array]:
        """The distinct stations of a column, sorted, and each row's index into them."""
        names = sorted(set(column))
        position = {name: index for index, name in enumerate(names)}
        return cls.named(names), np.array([position[name] for name in column], np.int32)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def _position(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    @cached_property
    def _position_by_number(self) -> dict[str, int]:
        numbers = [_without_zeros(name) for name in self.names]
        count = Counter(numbers)
        return {number: i for i, number in enumerate(numbers) if number and count[number] == 1}

    def index(self, names: Sequence[str]) -> Array:
        """The position of each name, or -1."""
        return np.array([self._position.get(name, -1) for name in names], np.int32)

    def spelling(self, names: Sequence[str]) -> list[str]:
        """The names as this table spells them: `3003` is `03003` where only that station fits."""
        given = set(names)
        rivals = Counter(_without_zeros(name) for name in given)

        def spell(name: str) -> str:
            number = _without_zeros(name)
            if name in self._position or number is None or rivals[number] > 1:
                return name
            found = self._position_by_number.get(number)
            return name if found is None else self.names[found]

        return [spell(name) for name in names]

    def located_by(self, table: "Stations") -> "Stations":
        """These stations, with the coordinates that they lack taken from `table`."""
        found = table.index(table.spelling(self.names))
        # A station that is not found has the position -1, and so gets the added row of NaN.
        known = np.vstack([table.sites, np.full(len(SITE_COLUMNS), np.nan)])[found]
        return Stations(self.names, np.where(np.isnan(self.sites), known, self.sites))

    @classmethod
    def union(cls, tables: Sequence["Stations"]) -> "Stations":
        """All stations of the tables, sorted. The first table to know a coordinate gives it."""
        joined = cls.named(sorted({name for table in tables for name in table.names}))
        for table in reversed(tables):
            rows = joined.index(table.names)
            joined.sites[rows] = np.where(np.isnan(table.sites), joined.sites[rows], table.sites)
        return joined

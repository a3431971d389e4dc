"""Which stations lie near which, and how much each counts."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from aftercast.arrays import Array
from aftercast.cases.stations import MEAN_EARTH_RADIUS_KM, Stations, on_sphere

#: Enough to average out one station's quirks, and few enough to stay local. Stored models were
#: fitted with these two numbers, so they cannot change.
_COUNT = 8
#: A neighbour at d km has the weight 1 / (d + this), so that none next door takes it all.
_SOFTENING_KM = 20.0


class Neighbours(NamedTuple):
    """Arrays of shape (stations, neighbours). A place that no station fills has the weight 0."""

    #: Positions among the known stations
    place: Array
    #: Each row has a sum of 1, or of 0
    weight: Array


def neighbours_of(stations: Stations, known: Stations) -> Neighbours:
    """The nearest known stations of each station, itself apart.

    Where no known station has coordinates, a network of up to nine is one neighbourhood.

    >>> both = Stations.named(["A", "B"])
    >>> neighbours_of(both, both).weight.tolist()
    [[0.0, 1.0], [1.0, 0.0]]
    """
    if np.isfinite(known.sites[:, :2]).all(axis=1).any():
        index, distance = _nearest(on_sphere(stations.sites), on_sphere(known.sites))
    else:
        count = len(known) if len(known) <= _COUNT + 1 else 0
        index = np.tile(np.arange(count), (len(stations), 1))
        distance = np.zeros(index.shape)
    is_itself = index == known.index(stations.names)[:, None]
    weight = np.where(is_itself, 0, 1 / (distance + _SOFTENING_KM))
    total = weight.sum(axis=1, keepdims=True)
    return Neighbours(index, weight / np.where(total > 0, total, 1))


def _nearest(points: Array, known: Array) -> tuple[Array, Array]:
    """Positions and distances in km, with room for the station itself; infinite if unknown."""
    located = np.flatnonzero(np.isfinite(known).all(axis=1))
    asked = np.isfinite(points).all(axis=1)
    count = min(_COUNT + 1, len(located))
    index = np.zeros((len(points), count), np.intp)
    distance = np.full((len(points), count), np.inf)
    chord, found = KDTree(known[located]).query(points[asked], list(range(1, count + 1)))
    index[asked] = located[found]
    distance[asked] = MEAN_EARTH_RADIUS_KM * chord
    return index, distance

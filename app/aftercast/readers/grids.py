"""From a model grid to the stations."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from aftercast.arrays import Array
from aftercast.cases.stations import on_sphere


@dataclass(frozen=True)
class Stencil:
    """For each station, the grid points (stations, k) that make its value, and their weights."""

    points: Array
    weights: Array
    inside: Array

    def apply(self, field: Array) -> Array:
        values = np.where(self.weights > 0, field[self.points] * self.weights, 0).sum(axis=1)
        return np.where(self.inside, values, np.nan)


def regular(latitude: Array, longitude: Array, sites: Array, *, bilinear: bool) -> Stencil:
    """On a grid of parallels and meridians, in any scanning order and longitude convention."""
    rows, row = np.unique(latitude.round(6), return_inverse=True)
    meridians = np.unique(longitude.round(6) % 360)
    gaps = np.diff(meridians, append=meridians[0] + 360)
    west = meridians[(gaps.argmax() + 1) % len(meridians)]  # The grid begins after its widest gap.
    columns, column = np.unique((longitude - west + 1e-5).round(5) % 360, return_inverse=True)
    point = np.zeros((len(rows), len(columns)), np.int64)
    point[row, column] = np.arange(len(row))
    if len(gaps) > 2 and gaps.max() < 1.5 * gaps.min():  # It goes round the globe.
        columns, point = np.append(columns, columns[0] + 360), np.hstack([point, point[:, :1]])

    y = np.interp(sites[:, 0], rows, np.arange(len(rows)), np.nan, np.nan)
    x = np.interp(
        (sites[:, 1] - west + 1e-5).round(5) % 360, columns, np.arange(len(columns)), 0, np.nan
    )
    inside = np.isfinite(x + y)
    y, x = (np.nan_to_num(at) if bilinear else np.nan_to_num(at).round() for at in (y, x))
    corners = [
        (f(y).astype(int), g(x).astype(int))
        for f in (np.floor, np.ceil)
        for g in (np.floor, np.ceil)
    ]
    weights = [up * right for up in (1 - y % 1, y % 1) for right in (1 - x % 1, x % 1)]
    return Stencil(
        np.column_stack([point[corner] for corner in corners]), np.column_stack(weights), inside
    )


def nearest(latitude: Array, longitude: Array, sites: Array) -> Stencil:
    """On any grid. A station is inside if grid points lie all around it."""
    grid, places = on_sphere(np.column_stack([latitude, longitude])), on_sphere(sites)
    _, points = KDTree(grid).query(places, min(12, len(grid)))
    points = points.reshape(len(places), -1)
    east = np.cross([0, 0, 1], places)
    offsets = grid[points] - places[:, None]
    north, along = (
        np.einsum("spk,sk->sp", offsets, axis) for axis in (np.cross(places, east), east)
    )
    angles = np.sort(np.arctan2(north, along), axis=1)
    widest = np.diff(angles, append=angles[:, :1] + 2 * np.pi).max(axis=1)
    inside = (widest <= np.pi + 1e-3) | (np.linalg.norm(offsets[:, 0], axis=1) < 1e-6)
    return Stencil(points[:, :1], np.ones((len(places), 1)), inside)

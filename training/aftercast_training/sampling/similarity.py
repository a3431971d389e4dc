"""Which stations are alike: the distances and clusterings of Lerch and Baran, section 3.3."""

import warnings

import numpy as np
from scipy.spatial.distance import cdist

from aftercast.arrays import Array, chunks, joint_key, pointers
from aftercast.cases.stations import kilometres
from aftercast.cases.table import Cases
from aftercast.errors import InputError, listing
from aftercast_training.recipes.options import PooledRecipe

#: The most runs on which the ensemble distance is averaged, which bounds its cost.
_MAX_DATES = 400


def _errors(cases: Cases) -> Array:
    return np.asarray(cases.ensemble_mean - cases.observation)


def _cdf_distance(cases: Cases, values: Array, points: int) -> Array:
    # The paper's grids are in m/s. This one spans the bulk of the data, in any unit.
    low, high = np.quantile(values, [0.001, 0.999])
    grid = np.linspace(low, high, points)
    cell = cases.station_index.astype(np.int64) * (points + 1) + np.searchsorted(grid, values)
    counts = np.bincount(cell, minlength=len(cases.stations) * (points + 1)).reshape(-1, points + 1)
    cdf = np.cumsum(counts, axis=1)[:, :-1] / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return np.asarray(cdist(cdf, cdf, "cityblock") / points)


def _great_circle(cases: Cases) -> Array:
    unplaced = np.array(cases.stations.names)[np.isnan(cases.stations.sites[:, :2].sum(axis=1))]
    if len(unplaced):
        raise InputError(
            f"distance=geography needs coordinates for the stations {listing(unplaced, 4)}; "
            "pass a station table with --stations"
        )
    return kilometres(cases.stations.sites)


def _ensemble_distance(cases: Cases) -> Array:
    # The mean over the dates that two stations share, since the paper's sum favours gaps.
    dates, date = np.unique(joint_key(cases.init_time, cases.lead_seconds), return_inverse=True)
    count = len(cases.stations)
    grid = np.full((len(dates), count), np.nan, np.complex64)
    grid[date, cases.station_index] = cases.ensemble_mean + 1j * cases.ensemble_sd
    grid = grid[:: -(-len(dates) // _MAX_DATES)]
    present = np.isfinite(grid).astype(np.float32)
    mean, sd = np.nan_to_num(grid.real), np.nan_to_num(grid.imag)
    total = np.zeros((count, count))
    for rows in chunks(count, 100_000 // count):
        for day in range(len(grid)):
            apart = np.sqrt(
                (mean[day, rows, None] - mean[day]) ** 2 + (sd[day, rows, None] - sd[day]) ** 2
            )
            total[rows] += apart * present[day] * present[day, rows, None]
    shared = present.T @ present
    return np.where(shared > 0, total / np.maximum(shared, 1), np.inf)


def distances(cases: Cases, name: str) -> Array:
    """(stations, stations): D1 to D5, by name."""
    if name == "geography":
        return _great_circle(cases)
    if name == "ensemble":
        return _ensemble_distance(cases)
    total = np.zeros((len(cases.stations),) * 2)
    if name in ("climatology", "climatology_errors"):
        total += _cdf_distance(cases, cases.observation, 31)
    if name in ("errors", "climatology_errors"):
        total += _cdf_distance(cases, _errors(cases), 41)
    return total


def nearest(cases: Cases, name: str, count: int) -> Array:
    """(stations, count): the most similar stations of each, beginning with itself."""
    apart = distances(cases, name)
    np.fill_diagonal(apart, -1)
    return np.argsort(apart, axis=1, kind="stable")[:, :count]


def _station_quantiles(station: Array, values: Array, count: int) -> Array:
    """Equidistant quantiles of the values, for each station that has any."""
    ordered = values[np.lexsort((values, station))]
    sizes = np.bincount(station)
    sizes = sizes[sizes > 0]
    position = pointers(sizes)[:-1, None] + np.outer(
        sizes - 1, np.arange(1, count + 1) / (count + 1)
    )
    return np.asarray(np.interp(position, np.arange(len(ordered)), ordered))


def clusters(cases: Cases, recipe: PooledRecipe) -> Array:
    """Each station's k-means cluster, or -1 for a station without cases."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    total = recipe.feature_count
    observed = {"climatology": total, "errors": 0}.get(recipe.features, -(-total // 2))
    features = np.hstack(
        [
            _station_quantiles(cases.station_index, cases.observation, observed),
            _station_quantiles(cases.station_index, _errors(cases), total - observed),
        ]
    )
    means = KMeans(min(recipe.clusters, len(features)), n_init=3, random_state=recipe.seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Identical stations share a cluster.
        labels = means.fit_predict(features)
    cluster = np.full(len(cases.stations), -1)
    cluster[np.unique(cases.station_index)] = np.unique(labels, return_inverse=True)[1]
    return cluster

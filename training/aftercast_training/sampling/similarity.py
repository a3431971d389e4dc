"""Which stations are alike: the distances and clusterings of Lerch and Baran, section 3.3."""

import math
import warnings

import numpy as np
from scipy.spatial.distance import cdist

from aftercast.arrays import Array, chunks, joint_key, pointers
from aftercast.cases.stations import kilometres
from aftercast.cases.table import Cases
from aftercast.errors import InputError, listing
from aftercast_training.recipes.base import PooledRecipe

#: The sizes of the paper's grids for D2 and D3: 0 to 15 m/s and -10 to 10 m/s, in steps of 0.5
_OBSERVATION_GRID_POINTS = 31
_ERROR_GRID_POINTS = 41
#: Our grids run between these quantiles instead, which span the bulk of the data in any unit.
_GRID_ENDS = (0.001, 0.999)
#: The most runs on which the ensemble distance is averaged, which bounds its cost.
_MAX_DATES = 400
#: Pairs of stations that are compared at once, few enough to stay in the processor's cache
_PAIRS_AT_ONCE = 100_000
#: k-means runs anew in every window, so it gets only a few starts.
_KMEANS_STARTS = 3


def _errors(cases: Cases) -> Array:
    return np.asarray(cases.ensemble_mean - cases.observation)


def _cdf_distance(cases: Cases, values: Array, points: int) -> Array:
    """The mean absolute difference of the stations' empirical cdfs of `values`, on a grid."""
    low, high = np.quantile(values, _GRID_ENDS)
    grid = np.linspace(low, high, points)
    bins = points + 1
    cell = cases.station_index.astype(np.int64) * bins + np.searchsorted(grid, values)
    counts = np.bincount(cell, minlength=len(cases.stations) * bins).reshape(-1, bins)
    totals = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    cdf = np.cumsum(counts, axis=1)[:, :-1] / totals
    return np.asarray(cdist(cdf, cdf, "cityblock") / points)


def _great_circle(cases: Cases) -> Array:
    lacks_coordinates = np.isnan(cases.stations.sites[:, :2]).any(axis=1)
    if lacks_coordinates.any():
        unplaced = np.array(cases.stations.names)[lacks_coordinates]
        raise InputError(
            f"distance=geography needs coordinates for the stations {listing(unplaced, 4)}; "
            "pass a station table with --stations"
        )
    return kilometres(cases.stations.sites)


def _moments_by_date(cases: Cases) -> Array:
    """(2, dates, stations): the ensemble's mean and sd on evenly spaced dates, or NaN."""
    dates, date_of = np.unique(joint_key(cases.init_time, cases.lead_seconds), return_inverse=True)
    moments = np.full((2, len(dates), len(cases.stations)), np.nan, np.float32)
    moments[:, date_of, cases.station_index] = cases.ensemble_mean, cases.ensemble_sd
    return moments[:, :: math.ceil(len(dates) / _MAX_DATES)]


def _ensemble_distance(cases: Cases) -> Array:
    # The mean over the dates that two stations share, since the paper's sum favours gaps.
    moments = _moments_by_date(cases)
    present = np.asarray(np.isfinite(moments).all(axis=0), np.float32)
    mean, sd = np.nan_to_num(moments)
    count = len(cases.stations)
    total = np.zeros((count, count))
    for rows in chunks(count, _PAIRS_AT_ONCE // count):
        for date in range(len(present)):
            mean_gap = mean[date, rows, None] - mean[date]
            sd_gap = sd[date, rows, None] - sd[date]
            apart = np.sqrt(mean_gap**2 + sd_gap**2)
            total[rows] += apart * present[date] * present[date, rows, None]
    shared_dates = present.T @ present
    return np.where(shared_dates > 0, total / np.maximum(shared_dates, 1), np.inf)


def distances(cases: Cases, name: str) -> Array:
    """How unlike each pair of stations is, of shape (stations, stations).

    Args:
        cases: Training cases, with observations.
        name: One of these.
            `geography` (D1): the great-circle distance, in km.
            `climatology` (D2): the mean of |F_i - F_j| on a grid, for the observations' cdfs F.
            `errors` (D3): the same for the errors of the ensemble mean.
            `climatology_errors` (D4): D2 + D3.
            `ensemble` (D5): the mean over shared dates of sqrt((m_i - m_j)^2 + (s_i - s_j)^2), for
            the ensemble's mean m and sd s, in their unit. It is infinite if they share none.

    Source: Lerch and Baran, section 3.3, distances 1 to 5.
    """
    if name == "geography":
        return _great_circle(cases)
    if name == "ensemble":
        return _ensemble_distance(cases)
    count = len(cases.stations)
    total = np.zeros((count, count))
    if name in ("climatology", "climatology_errors"):
        total += _cdf_distance(cases, cases.observation, _OBSERVATION_GRID_POINTS)
    if name in ("errors", "climatology_errors"):
        total += _cdf_distance(cases, _errors(cases), _ERROR_GRID_POINTS)
    return total


def nearest(cases: Cases, name: str, count: int) -> Array:
    """(stations, count): the most similar stations of each by `distances`, led by itself."""
    apart = distances(cases, name)
    np.fill_diagonal(apart, -1)
    return np.argsort(apart, axis=1, kind="stable")[:, :count]


def _station_quantiles(station: Array, values: Array, count: int) -> Array:
    """Equidistant quantiles of the values, for each station that has any."""
    ordered = values[np.lexsort((values, station))]
    all_sizes = np.bincount(station)
    sizes = all_sizes[all_sizes > 0]
    levels = np.arange(1, count + 1) / (count + 1)
    position = pointers(sizes)[:-1, None] + np.outer(sizes - 1, levels)
    return np.asarray(np.interp(position, np.arange(len(ordered)), ordered))


def _cluster_features(cases: Cases, recipe: PooledRecipe) -> Array:
    total = recipe.feature_count
    counts = {"climatology": total, "errors": 0, "climatology_errors": math.ceil(total / 2)}
    of_observations = counts[recipe.features]
    return np.hstack(
        [
            _station_quantiles(cases.station_index, cases.observation, of_observations),
            _station_quantiles(cases.station_index, _errors(cases), total - of_observations),
        ]
    )


def clusters(cases: Cases, recipe: PooledRecipe) -> Array:
    """Each station's k-means cluster, numbered without gaps, or -1 for a station without cases.

    A station is described by N quantiles, at the levels 1 / (N + 1) to N / (N + 1), of its
    observations, of the errors of its ensemble mean, or of both.

    Args:
        cases: The cases of one window, with observations.
        recipe: Gives `features`, `feature_count`, `clusters` and `seed`.

    Source: Lerch and Baran, section 3.3, feature sets 1 to 3.
    """
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    features = _cluster_features(cases, recipe)
    cluster_count = min(recipe.clusters, len(features))
    means = KMeans(cluster_count, n_init=_KMEANS_STARTS, random_state=recipe.seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Identical stations share a cluster.
        labels = means.fit_predict(features)
    _, gapless_labels = np.unique(labels, return_inverse=True)
    cluster_of = np.full(len(cases.stations), -1)
    cluster_of[np.unique(cases.station_index)] = gapless_labels
    return cluster_of

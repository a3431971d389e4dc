"""Measuring how the errors of calibrated forecasts hang together in time and space."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from aftercast.arrays import Array, joint_key
from aftercast.cases.stations import kilometres
from aftercast.cases.table import Cases
from aftercast.cases.times import HOUR
from aftercast.distributions.base import Distribution
from aftercast.models.dependence import Decay, Dependence

# The limits below are our judgement.

#: From 200 independent pairs, a correlation has a standard error of about 0.07.
_LEAST_PAIRS = 200
#: Pairs of stations grow with the square, and three numbers need no more than these.
_MOST_STATIONS = 300
#: The reaches tried, evenly in their logarithm, from half the least distance to twice the largest
_REACHES = 25
#: Below 1, so that the correlations of two stations at one site still have a Cholesky factor
_HIGHEST_CORRELATION = 0.98
#: Holds normal scores within about 3.1, so that one wild observation cannot dominate
_LEAST_PIT = 1e-3
#: Keeps a division away from zero
_TINY = 1e-9


def fit_dependence(cases: Cases, distribution: Distribution) -> Dependence:
    """The correlations of a Gaussian copula, from the normal scores of the PIT.

    The mean product of two scores estimates their correlation: in time from two lead times of one
    run and station, and in space from two stations at one run and lead time. To each,
    lasting + fading exp(-distance / reach) is fitted by least squares.

    Args:
        cases: Of many runs, each with an observation.
        distribution: Their forecasts, best by fits that have not seen them.
    """
    default = Dependence()
    scores = _normal_scores(cases, distribution)
    leads, lead = np.unique(cases.lead_seconds / HOUR, return_inverse=True)
    stations, station = np.unique(cases.station_index, return_inverse=True)

    in_time = _fit_decay(
        scores,
        series=joint_key(cases.init_time, station),
        place=lead,
        distances=np.abs(leads[:, None] - leads),
        default=default.in_time,
    )
    kept = station < _MOST_STATIONS
    in_space = _fit_decay(
        scores[kept],
        series=joint_key(cases.init_time, lead)[kept],
        place=station[kept],
        distances=kilometres(cases.stations.sites[stations[:_MOST_STATIONS]]),
        default=default.in_space,
    )
    return Dependence(in_time, in_space)


def _normal_scores(cases: Cases, distribution: Distribution) -> Array:
    """Standardised, so that a bias or a wrong spread does not pass for correlation."""
    low, high = distribution.pit_range(cases.observation)
    scores = ndtri(np.clip((low + high) / 2, _LEAST_PIT, 1 - _LEAST_PIT))
    return np.asarray((scores - scores.mean()) / max(scores.std(), _TINY))


def _products(scores: Array, series: Array, place: Array, places: int) -> tuple[Array, Array]:
    """For each two places, once: the number of series that hold both, and the sum of products."""
    row = np.unique(series, return_inverse=True)[1]
    table = np.zeros((row.max() + 1, places))
    present = np.zeros_like(table)
    table[row, place] = scores
    present[row, place] = 1
    return np.triu(present.T @ present, 1), table.T @ table


def _fit_decay(
    scores: Array, series: Array, place: Array, distances: Array, default: Decay
) -> Decay:
    """Fitted to the products of the scores at two places in the same series."""
    pairs, products = _products(scores, series, place, len(distances))
    if pairs.sum() < _LEAST_PAIRS:
        return default
    used = pairs > 0
    apart = np.nan_to_num(distances[used], nan=np.inf)
    # Weighted least squares: each mean product is scaled by the root of its number of pairs.
    weight = np.sqrt(pairs[used])
    target = products[used] / weight

    fits = []
    for reach in _reaches(apart, default.reach):
        design = np.column_stack([weight, weight * np.exp(-apart / reach)])
        terms, residual = nnls(design, target)
        shrinkage = min(1, _HIGHEST_CORRELATION / max(terms.sum(), _TINY))
        lasting, fading = terms * shrinkage
        fits.append((residual, Decay(float(lasting), float(fading), float(reach))))
    _, best = min(fits, key=lambda fit: fit[0])
    return best


def _reaches(distances: Array, default: float) -> Array:
    known = distances[np.isfinite(distances) & (distances > 0)]
    if len(known) == 0:
        return np.array([default])
    return np.geomspace(known.min() / 2, known.max() * 2, _REACHES)

"""Weights and spread of a blend, from its members' quantiles on validation cases."""

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.distributions.quantile_curve import LEVELS
from aftercast.models.quantile_averaging import with_proper_tails

_BAGS, _ROUNDS, _CASES_PER_BAG = 30, 6, 2000
_LEAST_WEIGHT = 0.06
#: Every bag holds a member whose CRPS is this close to the best. Poor ones would else win by
#: default.
_NEAR_THE_BEST = 0.02


def crps_of(values: Array, cases: Cases) -> Array:
    """The CRPS from quantiles (..., cases, levels), as their integrated quantile loss."""
    served = np.maximum(values, 0) if cases.variable.non_negative else values
    over = served - cases.observation[:, None]
    return np.asarray((over * ((over > 0) - LEVELS)) @ (LEVELS * (1 - LEVELS)))


def choose_weights(members: Array, cases: Cases, seed: int) -> Array:
    """Bagged forward selection (Caruana et al. 2004), for members (members, cases, levels).

    Each bag sees some of the members and half of the runs, and picks members one by one, with
    repeats. A member that wins by luck wins in few bags, and no weight can be negative.
    """
    random, picks = np.random.default_rng(seed), np.zeros(len(members))
    runs, run = np.unique(cases.init_time, return_inverse=True)
    # With few runs, the stations are what varies.
    block = run * 12 // len(runs) if len(runs) >= 6 else cases.station_index % 12
    present = np.unique(block)
    scores = np.array([crps_of(member, cases).mean() for member in members])
    for _ in range(_BAGS):
        rows = np.flatnonzero(np.isin(block, random.permutation(present)[: -(-len(present) // 2)]))
        rows = random.permutation(rows)[:_CASES_PER_BAG]
        offered = random.permutation(len(members))[: max(round(0.7 * len(members)), 1)]
        if scores[offered].min() > (1 + _NEAR_THE_BEST) * scores.min():
            offered = np.append(offered, scores.argmin())
        own, some, total = members[offered][:, rows], cases.take(rows), 0.0
        for size in range(1, _ROUNDS + 1):
            best = crps_of((total + own) / size, some).mean(axis=1).argmin()
            total = total + own[best]
            picks[offered[best]] += 1
    picks[picks < _LEAST_WEIGHT * picks.sum()] = 0
    return np.asarray(picks / picks.sum())


def choose_stretch(values: Array, cases: Cases) -> float:
    """A factor on the spread that brings the 90 % interval most of the way to its coverage."""
    low, median, high = with_proper_tails(values, cases).quantile([[0.05, 0.5, 0.95]]).T
    y = cases.observation
    needed = np.where(y > median, (y - median) / (high - median), (median - y) / (median - low))
    if cases.variable.family.startswith("censored"):
        return 1.0  # Coverage says little where the interval begins at a point mass.
    trust = 0.7 * len(y) / (len(y) + 200)
    return float(np.clip(np.quantile(needed, 0.9), 0.8, 1.4) ** trust)

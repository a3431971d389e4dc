"""The chance of an exceedance at any of several times and stations, under a Gaussian copula."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from aftercast.arrays import Array, chunks
from aftercast.cases.stations import kilometres
from aftercast.cases.table import Cases
from aftercast.cases.times import HOUR

_DRAWS = 2000
#: The most stations or times that are drawn together. The least likely rest count as independent.
_MOST_PER_AXIS = 400


@dataclass(frozen=True)
class Decay:
    """The correlation at a distance d > 0: `lasting` + `fading` exp(-d / `reach`)."""

    lasting: float
    fading: float
    reach: float

    def matrix(self, distances: Array) -> Array:
        """An unknown distance counts as far."""
        correlation = self.lasting + self.fading * np.nan_to_num(np.exp(-distances / self.reach))
        np.fill_diagonal(correlation, 1)
        return np.asarray(correlation)


@dataclass(frozen=True)
class Dependence:
    """How forecast errors hang together: their correlation is that in time times that in space."""

    #: By hours and by kilometres. The defaults stand where an archive cannot tell.
    in_time: Decay = Decay(0.1, 0.8, 6.0)
    in_space: Decay = Decay(0.0, 0.5, 100.0)

    def any_exceeds(self, cases: Cases, probability: Array) -> float:
        """The chance that at least one of the cases, at distinct stations or times, exceeds.

        It lies between the largest single probability and their sum. The draws are seeded, so the
        same question gets the same answer.
        """
        least, most = float(probability.max()), min(float(probability.sum()), 1.0)
        if most - least <= 1e-6 * least:
            return least
        drawn = probability > 1e-4 * least / len(probability)
        for axis in (cases.station_index, cases.valid_time):
            index = np.unique(axis, return_inverse=True)[1]
            drawn &= np.isin(index, np.argsort(-np.bincount(index, probability))[:_MOST_PER_AXIS])
        together = self._drawn(cases.take(drawn), probability[drawn])
        rest = -np.expm1(np.log1p(-probability[~drawn]).sum())
        return float(np.clip(together + (1 - together) * rest, least, most))

    def _drawn(self, cases: Cases, probability: Array) -> float:
        stations, station = np.unique(cases.station_index, return_inverse=True)
        hours, time = np.unique(cases.valid_time / HOUR, return_inverse=True)
        in_space = self.in_space.matrix(kilometres(cases.stations.sites[stations]))
        in_time = self.in_time.matrix(np.abs(hours[:, None] - hours))
        left, right = (np.linalg.cholesky(m).astype(np.float32) for m in (in_space, in_time))
        random, limit, total = np.random.default_rng(0), -ndtri(probability), probability.sum()
        # Plain draws would seldom see a rare event. So each draw forces one case to exceed, and
        # counts as one over the number that then do (Owen, Maximov and Chertkov 2019).
        forced = np.searchsorted(np.cumsum(probability) / total, (np.arange(_DRAWS) + 0.5) / _DRAWS)
        beyond = -ndtri(probability[forced] * (1 - random.random(_DRAWS)))
        estimate = 0.0
        for some in chunks(_DRAWS, 2_000_000 // (len(stations) * len(hours))):
            shape = some.stop - some.start, len(stations), len(hours)
            z = (left @ random.standard_normal(shape, np.float32) @ right.T)[:, station, time]
            if total > 3:  # Common events are better counted plainly.
                estimate += (z > limit).any(axis=1).sum()
                continue
            own = forced[some]
            pull = in_space[station[own]][:, station] * in_time[time[own]][:, time]
            z = z + pull * (beyond[some] - z[np.arange(len(z)), own])[:, None]
            estimate += total * (1 / np.maximum((z > limit).sum(axis=1), 1)).sum()
        return min(estimate / _DRAWS, 1.0)

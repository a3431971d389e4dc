"""The chance of an exceedance at any of several times and stations, under a Gaussian copula."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from aftercast.arrays import Array, chunks
from aftercast.cases.stations import kilometres
from aftercast.cases.table import Cases
from aftercast.cases.times import HOUR

# The limits below are our judgement, and balance accuracy against the time of a request.

#: The standard error of a plain count is then at most 0.5 / sqrt(2000), about 0.011.
_DRAWS = 2000
#: The most stations or times that are drawn together. The least likely rest count as independent.
_MOST_PER_AXIS = 400
#: Bounds that differ by no more than this share are the answer, and nothing is drawn.
_TIGHT_BOUNDS = 1e-6
#: Cases that together add less than this share to the answer are not worth drawing.
_NEGLIGIBLE_SHARE = 1e-4
#: Where more exceedances than this are expected, plain draws see enough of them.
_COMMON_EXCEEDANCES = 3
#: Normal scores held at a time: 8 MB in single precision
_SCORES_AT_A_TIME = 2_000_000


@dataclass(frozen=True)
class Decay:
    """The correlation at a distance d > 0: `lasting` + `fading` exp(-d / `reach`)."""

    lasting: float
    fading: float
    reach: float

    def matrix(self, distances: Array) -> Array:
        """The correlations of places, from their (places, places) distances in the unit of `reach`.

        An unknown distance counts as far.

        >>> Decay(0.25, 0.5, 10.0).matrix(np.array([[0, np.nan], [np.nan, 0]])).tolist()
        [[1.0, 0.25], [0.25, 1.0]]
        """
        correlation = self.lasting + self.fading * np.nan_to_num(np.exp(-distances / self.reach))
        np.fill_diagonal(correlation, 1)
        return np.asarray(correlation)


@dataclass(frozen=True)
class Dependence:
    """How forecast errors hang together: their correlation is that in time times that in space."""

    #: By hours and by kilometres. The defaults stand where an archive cannot tell. They are our
    #: judgement of errors that last some hours and span a region.
    in_time: Decay = Decay(0.1, 0.8, 6.0)
    in_space: Decay = Decay(0.0, 0.5, 100.0)

    def any_exceeds(self, cases: Cases, probability: Array) -> float:
        """The chance that at least one of the cases, at distinct stations or times, exceeds.

        It is 1 - Phi_R(z_1, ..., z_n), where z_i is the normal quantile at 1 - p_i and R holds the
        correlations. It lies between the largest single probability and their sum. The draws are
        seeded, so the same question gets the same answer.

        Args:
            cases: Their stations and valid times give the correlations.
            probability: The chance p_i that each exceeds, of shape (cases,).

        Source: Owen, Maximov and Chertkov (2019), for the sampling of rare events.
        """
        least = float(probability.max())
        most = min(float(probability.sum()), 1.0)
        if most - least <= _TIGHT_BOUNDS * least:
            return least
        drawn = _worth_drawing(cases, probability)
        among_drawn = _Field.of(self, cases.take(drawn)).any_exceeds(probability[drawn])
        among_rest = -np.expm1(np.log1p(-probability[~drawn]).sum())
        return float(np.clip(among_drawn + (1 - among_drawn) * among_rest, least, most))


def _worth_drawing(cases: Cases, probability: Array) -> Array:
    """The cases that are not negligible, at the likeliest stations and times."""
    worth = probability > _NEGLIGIBLE_SHARE * float(probability.max()) / len(probability)
    for axis in (cases.station_index, cases.valid_time):
        place = np.unique(axis, return_inverse=True)[1]
        likeliest = np.argsort(-np.bincount(place, probability))[:_MOST_PER_AXIS]
        worth &= np.isin(place, likeliest)
    return np.asarray(worth)


@dataclass(frozen=True, eq=False)
class _Field:
    """Correlated normal scores on a grid of stations and times, and each case's place on it."""

    #: The correlations, (stations, stations) and (times, times)
    in_space: Array
    in_time: Array
    #: (cases,) positions in those
    station: Array
    time: Array

    @classmethod
    def of(cls, dependence: Dependence, cases: Cases) -> "_Field":
        stations, station = np.unique(cases.station_index, return_inverse=True)
        hours, time = np.unique(cases.valid_time / HOUR, return_inverse=True)
        in_space = dependence.in_space.matrix(kilometres(cases.stations.sites[stations]))
        in_time = dependence.in_time.matrix(np.abs(hours[:, None] - hours))
        return cls(in_space, in_time, station, time)

    def any_exceeds(self, probability: Array) -> float:
        """Plain draws would seldom see a rare event.

        So each draw forces one case to exceed, chosen in proportion to its probability, and counts
        as the expected number of exceedances over the number that it then holds.
        """
        random = np.random.default_rng(0)
        limit = -ndtri(probability)
        expected = probability.sum()
        evenly_spaced = (np.arange(_DRAWS) + 0.5) / _DRAWS
        forced = np.searchsorted(np.cumsum(probability) / expected, evenly_spaced)
        forced_score = -ndtri(probability[forced] * (1 - random.random(_DRAWS)))

        total = 0.0
        for some, scores in self._draws(random):
            if expected > _COMMON_EXCEEDANCES:
                total += (scores > limit).any(axis=1).sum()
            else:
                conditioned = self._given(scores, forced[some], forced_score[some])
                exceeding = np.maximum((conditioned > limit).sum(axis=1), 1)
                total += expected * (1 / exceeding).sum()
        return min(total / _DRAWS, 1.0)

    def _draws(self, random: np.random.Generator) -> Iterator[tuple[slice, Array]]:
        """Some of the draws at a time, with their scores of shape (draws, cases)."""
        space_root = np.linalg.cholesky(self.in_space).astype(np.float32)
        time_root = np.linalg.cholesky(self.in_time).astype(np.float32)
        grid = (len(space_root), len(time_root))
        for some in chunks(_DRAWS, _SCORES_AT_A_TIME // math.prod(grid)):
            noise = random.standard_normal((some.stop - some.start, *grid), np.float32)
            yield some, (space_root @ noise @ time_root.T)[:, self.station, self.time]

    def _given(self, scores: Array, case: Array, value: Array) -> Array:
        """The draws, each conditioned on the score of its `case` being `value`."""
        in_space = self.in_space[self.station[case]][:, self.station]
        in_time = self.in_time[self.time[case]][:, self.time]
        shift = value - scores[np.arange(len(scores)), case]
        return np.asarray(scores + in_space * in_time * shift[:, None])

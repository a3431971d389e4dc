"""What a station's own past says of the ensemble's errors there.

Each function returns figures from all cases, one row for each station, to forecast with, and a row
for each case to train on. The latter leave out the case's own tenth of the period, which would give
its observation away, also through other runs that share it.
"""

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases

#: With more blocks, less is left out of a case's history, but more cases lie near a block's edge.
_TIME_BLOCKS = 10
#: The blocks are cut by a sample of about this size, which bounds the cost.
_SAMPLE = 200_000
#: A station's history counts as if this many average cases were added to it.
_PRIOR_CASES = 1.0
#: Coverage is by this many sd, not by the members' range, so that it needs no members.
_COVERAGE_SDS = 2


class _Means:
    """Means at each station: without each block of the period in turn, and last with all."""

    def __init__(self, cases: Cases) -> None:
        stride = max(len(cases) // _SAMPLE, 1)
        times = np.unique(cases.valid_time[::stride])
        starts = times[np.linspace(0, len(times), _TIME_BLOCKS, endpoint=False).astype(int)]
        block = np.searchsorted(starts[1:], cases.valid_time, "right")
        # No case lies in the last column, so nothing is left out of it.
        self._shape = (len(cases.stations), _TIME_BLOCKS + 1)
        self._cell = np.ravel_multi_index((cases.station_index, block), self._shape)
        self._counts = self._sums(None) + _PRIOR_CASES

    def _sums(self, values: Array | None) -> Array:
        sums = np.bincount(self._cell, values, int(np.prod(self._shape))).reshape(self._shape)
        return np.asarray(sums.sum(axis=1, keepdims=True) - sums)

    def of(self, values: Array) -> Array:
        """(stations, blocks + 1), each shrunk as (sum + overall mean) / (cases + 1)."""
        return np.asarray((self._sums(values) + _PRIOR_CASES * values.mean()) / self._counts)

    def whole_and_held_out(self, *figures: Array) -> tuple[Array, Array]:
        """From figures in the shape of `of` to (stations, figures) and (cases, figures)."""
        table = np.stack(figures, axis=-1)
        return table[:, -1], table.astype(np.float32).reshape(-1, len(figures))[self._cell]


def station_history(cases: Cases) -> tuple[Array, Array]:
    """The ensemble's bias and coverage, from training cases with observations.

    The bias is the mean of ensemble mean - observation, in their unit. The coverage is the share
    of observations within two ensemble sd of the ensemble mean.

    Source: the station predictors of Schulz and Lerch, table 1.
    """
    error = cases.ensemble_mean - cases.observation
    covered = np.abs(error) <= _COVERAGE_SDS * cases.ensemble_sd
    means = _Means(cases)
    return means.whole_and_held_out(means.of(error), means.of(covered))


def station_response(cases: Cases) -> tuple[Array, Array]:
    """The figures that `models.inputs.response_features` takes.

    A sheltered station gets a share of the forecast wind, so its error grows with the storm. The
    slope is cov(error, mean) / var(mean). These are our own features, and no paper's.
    """
    mean = cases.ensemble_mean.astype(np.float64)
    error = cases.observation - mean
    station = cases.station_index
    count = np.maximum(np.bincount(station, minlength=len(cases.stations)), 1)
    # It holds no observation, so nothing need be left out.
    usual_mean = np.bincount(station, mean, len(count)) / count
    anomaly = mean - usual_mean[station]

    means = _Means(cases)
    bias = means.of(error)
    least = cases.variable.least_spread
    covariance = means.of(error * anomaly) - bias * means.of(anomaly)
    slope = covariance / (means.of(anomaly**2) + least**2)
    # The typical error keeps the share finite where next to nothing is ever forecast.
    share = bias / (np.abs(usual_mean)[:, None] + np.abs(error).mean() + least)
    error_sd = np.sqrt(np.maximum(means.of(error**2) - bias**2, 0))
    usual = np.broadcast_to(usual_mean[:, None], bias.shape)
    return means.whole_and_held_out(usual, slope, share, error_sd)

"""Carrying a method's forecast on beyond the ensembles that it was trained on, without a jump.

At the edge of its range the method still knows best. From there on, each quantile moves as the
fallback's does, which rises with the ensemble mean. So a stronger storm never lowers a warning, and
a harder frost never raises the forecast.
"""

from dataclasses import dataclass, replace

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.distributions.quantile_curve import WIDE_LEVELS, WIDE_LOGITS
from aftercast.models.climate import Climate
from aftercast.models.fallback import Fallback
from aftercast.models.forecaster import Forecaster
from aftercast.models.quantile_averaging import curves

# The limits below are our judgement.

#: A method that extrapolates by itself keeps its forecast while its quantiles move between these
#: multiples of what the fallback's do. That leaves room for a station's own slope.
_SLOPE_RANGE = (0.5, 1.8)
#: It is judged between the levels of 5 % and 95 %, and may stray by this share of that interval.
_JUDGED = np.abs(WIDE_LOGITS) <= 3
_SLACK = 0.02
#: A method that cannot extrapolate has levelled off before its edge. It catches up with the
#: fallback over this share of the way from the typical ensemble mean to the edge.
_CATCH_UP_SHARE = 0.3
#: Halvings in the search for an edge. They find it to within 0.1 % of the way.
_HALVINGS = 10


def _moved(cases: Cases, mean: Array) -> Cases:
    """The cases with these ensemble means: scaled if they cannot be negative, and else shifted."""
    is_scaled = cases.variable.non_negative & (cases.ensemble_mean > mean)
    factor = np.where(is_scaled, mean / cases.ensemble_mean, 1)
    members = mean[:, None] + factor[:, None] * (cases.members - cases.ensemble_mean[:, None])
    return replace(cases, members=members, moments=(mean, factor * cases.ensemble_sd))


@dataclass(frozen=True, eq=False)
class HandOver:
    forecaster: Forecaster
    fallback: Fallback
    climate: Climate

    def corrected(self, cases: Cases, own: Array) -> Array:
        """Quantiles (cases, levels) to serve in place of the method's; NaN where there are none.

        With the method's quantiles Q and the fallback's F, at the case and at the edge e, they are
        Q(e) + k (F - F(e)). For a method that answers, k is its own, held within `_SLOPE_RANGE`.
        For one that does not, k is 1.

        Args:
            cases: Beyond all training, or beyond the range of their own fit.
            own: The method's quantiles at `WIDE_LEVELS`; NaN where it declines.
        """
        edge, at_edge = self._edge(cases)
        by_fallback = curves(self.fallback.forecast(cases), WIDE_LEVELS)
        change = by_fallback - curves(self.fallback.forecast(_moved(cases, edge)), WIDE_LEVELS)

        moves = [slope * change for slope in _SLOPE_RANGE]
        # Following the ensemble itself is never too steep, whatever few cases taught the fallback.
        with_ensemble = (cases.ensemble_mean - edge)[:, None] + np.zeros_like(change)
        low, _, high = at_edge + np.sort([*moves, with_ensemble], axis=0)
        held = np.clip(own, low, high)
        slack = _SLACK * np.ptp(by_fallback[:, _JUDGED], axis=1)
        is_sound = np.abs(held - own)[:, _JUDGED].max(axis=1) <= slack

        continued = at_edge + change
        way = (cases.ensemble_mean - edge) / np.abs(edge - self.climate.typical_mean)
        progress = np.clip(np.nan_to_num(way) / _CATCH_UP_SHARE, -1, 1)[:, None]
        lag = np.maximum(np.sign(progress) * (by_fallback - continued), 0)
        values = np.where(np.isnan(own), continued + progress * lag, held)
        values[is_sound] = np.nan
        return np.sort(values, axis=1)

    def _at(self, cases: Cases, mean: Array) -> Array:
        return curves(self.forecaster.forecast(_moved(cases, mean)), WIDE_LEVELS)

    def _edge(self, cases: Cases) -> tuple[Array, Array]:
        """The nearest ensemble mean in training's range that the method answers, and its answer."""
        climate = self.climate
        edge = np.clip(cases.ensemble_mean, climate.lowest_mean, climate.highest_mean)
        values = self._at(cases, edge)
        rows = np.flatnonzero(np.isnan(values).any(axis=1))
        if len(rows) == 0:
            return edge, values

        # The fit of one station or season has a range of its own.
        declined = cases.take(rows)
        inside, outside = np.full(len(rows), climate.typical_mean), edge[rows]
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            is_answered = np.isfinite(self._at(declined, middle)).all(axis=1)
            inside = np.where(is_answered, middle, inside)
            outside = np.where(is_answered, outside, middle)
        edge[rows] = inside
        values[rows] = self._at(declined, inside)
        return edge, values

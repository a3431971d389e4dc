"""From what an ensemble forecasts to what is observed, where the two are different quantities.

A wind farm's power follows the wind speed along a curve. Methods start from the ensemble mean, so
they are given the ensemble after such a curve, and the wind speed itself as a predictor.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from aftercast.arrays import Array
from aftercast.cases.features import UNTRANSLATED
from aftercast.cases.table import Cases
from aftercast.cases.variables import Variable

# The limits below are our judgement.

_MOST_KNOTS = 24
_LEAST_CASES_PER_KNOT = 20
#: The curve slopes by at least this share of the slope from end to end. Where it levels off, the
#: ensemble so keeps a spread, and different forecasts stay different.
_LEAST_SLOPE_SHARE = 0.02
#: Sizes are measured between these quantiles, where a few faulty values do not count.
_BULK = (0.1, 0.9)
#: The quantities differ if the curve leaves errors this many times smaller than a shift does,
_ERROR_RATIO = 1.75
#: or if one has values this many times larger than the other, and under this share of the pairs
#: is alike in size, as it is where a record only changed its unit,
_SIZE_RATIO = 3
_ALIKE_SHARE = 0.2
#: or if the bulk of the forecasts overshoots a bound by this share of the observations' bulk.
_OVERSHOOT = 0.5
_MOST_JUDGED_CASES = 200_000


def _width(values: Array) -> float:
    return float(np.ptp(np.quantile(values, _BULK)))


@dataclass(frozen=True, eq=False)
class Translation:
    """A monotone curve: straight lines between knots and level beyond them, plus a slight slope."""

    #: (knots,) ascending forecasts, and what is typically observed at each
    forecast: Array
    observed: Array
    slope: float

    @classmethod
    def fitted(cls, forecast: Array, observed: Array) -> "Translation":
        """The isotonic regression of the medians in bins of equal size. It may rise or fall."""
        count = np.clip(len(forecast) // _LEAST_CASES_PER_KNOT, 2, _MOST_KNOTS)
        bins = np.array_split(np.argsort(forecast, kind="stable"), min(count, len(forecast)))
        knots, first = np.unique([np.median(forecast[rows]) for rows in bins], return_index=True)
        medians = np.array([np.median(observed[rows]) for rows in bins])[first]
        rises = bool(medians[-1] >= medians[0])
        curve = isotonic_regression(medians, increasing=rises).x
        steepness = observed.std() / (np.ptp(knots) or 1.0)
        return cls(knots, curve, float(_LEAST_SLOPE_SHARE * steepness * (1 if rises else -1)))

    @classmethod
    def if_needed(
        cls, variable: Variable, forecast: Array, observed: Array
    ) -> "Translation | None":
        """The curve, if the variable says that the quantities differ or these pairs show it.

        Args:
            variable: Only `other` is ever found to differ.
            forecast: Ensemble means, of shape (cases,), with NaN in gaps.
            observed: Their observations.
        """
        if variable.name != "other" and not variable.other_quantity:
            return None
        rows = np.flatnonzero(np.isfinite(forecast) & np.isfinite(observed))
        if len(rows) < (1 if variable.other_quantity else _LEAST_CASES_PER_KNOT):
            return None
        # In a fixed order, so that the curve does not depend on that of an archive's rows
        rows = rows[np.lexsort((observed[rows], forecast[rows]))]
        rows = rows[:: len(rows) // _MOST_JUDGED_CASES + 1]
        forecast, observed = forecast[rows].astype(np.float64), observed[rows].astype(np.float64)
        curve = cls.fitted(forecast, observed)
        if variable.other_quantity or curve._is_needed(variable, forecast, observed):
            return curve
        return None

    def _is_needed(self, variable: Variable, forecast: Array, observed: Array) -> bool:
        if _width(observed) == 0:
            return False
        follows_a_curve = _width(observed - forecast) > _ERROR_RATIO * _width(
            observed - self.of(forecast)
        )
        smaller, larger = sorted(np.quantile(np.abs([forecast, observed]), _BULK[1], axis=1))
        low, high = variable.support
        lowest, highest = np.quantile(forecast, _BULK)
        overshoots = max(low - lowest, highest - high) > _OVERSHOOT * _width(observed)
        is_alike = np.abs(observed - forecast) < np.minimum(np.abs(observed), np.abs(forecast))
        # By the size of the forecast, since a night without sun tells nothing
        alike_share = np.abs(forecast) @ is_alike / (np.abs(forecast).sum() or 1)
        differs_in_size = larger > _SIZE_RATIO * smaller and alike_share < _ALIKE_SHARE
        return bool(follows_a_curve or differs_in_size or overshoots)

    def of(self, values: Array) -> Array:
        """Forecast values of any shape, as the observed quantity."""
        along = np.interp(values, self.forecast, self.observed)
        return np.asarray(along + self.slope * (values - self.forecast[0]))

    def applied_to(self, cases: Cases) -> Cases:
        """The cases with their ensemble translated, and its own mean and sd as predictors."""
        mean, sd = cases.ensemble_mean, cases.ensemble_sd
        spread = np.abs(self.of(mean + sd) - self.of(mean - sd)) / 2
        return replace(
            cases,
            members=self.of(cases.members).astype(cases.members.dtype),
            moments=(self.of(mean), spread),
            predictors=cases.predictors | dict(zip(UNTRANSLATED, (mean, sd), strict=True)),
        )

"""What training saw of the inputs, and how later cases depart from it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY

# The limits below are our judgement. They balance a missed wrong unit against warnings that come
# so often that nobody reads them, and they change no forecast.

#: A value is far outside a range when it is beyond it by this share of its width.
_MARGIN = 0.1
#: Among many predictors, some case sets a record in nearly every run. This share passes unremarked.
_TOLERATED_PREDICTOR_SHARE = 0.05
#: Weather sets records in a few cases, and a wrong unit in more than this share.
_WRONG_UNIT_SHARE = 0.2
#: A calm or dry spell can last, but hardly this many days without one ordinary forecast.
_LONGEST_CALM_DAYS = 30
#: An ordinary forecast reaches this share of the record, even where the typical one is 0.
_ORDINARY_SHARE_OF_RECORD = 0.01


def _records(
    name: str, values: Array, limits: tuple[float, float], tolerated_share: float
) -> Iterator[str]:
    """A warning, if too many of the values are far outside the limits."""
    lowest, highest = limits
    margin = _MARGIN * (highest - lowest)
    far = values[(values > highest + margin) | (values < lowest - margin)]
    share = len(far) / max(len(values), 1)
    if share > tolerated_share:
        advice = "check the unit" if share > _WRONG_UNIT_SHARE else "these forecasts are less sure"
        yield (
            f"in {len(far):,} of {len(values):,} cases {name} lies far outside its training "
            f"range ({lowest:.4g} to {highest:.4g}), such as {far[0]:.4g}; {advice}"
        )


@dataclass(frozen=True)
class Climate:
    """The range of the ensemble in training, in the model's unit, and of the predictors."""

    #: Of the ensemble
    lowest_mean: float
    typical_mean: float
    highest_mean: float
    #: A spread below this is a broken ensemble, not a sure one. 0 if training had no spread.
    least_credible_sd: float
    typical_sd: float
    #: The lowest and highest value of each predictor in use
    predictor_ranges: dict[str, tuple[float, float]] = field(default_factory=dict)

    def departures(self, cases: Cases) -> Iterator[str]:
        """Warnings of record weather, and of what looks like a wrong unit."""
        mean_range = (self.lowest_mean, self.highest_mean)
        yield from _records("the ensemble mean", cases.ensemble_mean, mean_range, tolerated_share=0)
        for name, limits in self.predictor_ranges.items():
            if name in cases.predictors:
                values = cases.predictors[name]
                yield from _records(
                    f"the predictor {name}", values, limits, _TOLERATED_PREDICTOR_SHARE
                )
        if cases.variable.non_negative:
            yield from self._endless_calm(cases)

    def _endless_calm(self, cases: Cases) -> Iterator[str]:
        """Values in too large a unit, such as rain in metres, stay within the training range."""
        highest = np.fmax.reduce(cases.ensemble_mean, initial=0)
        ordinary = max(self.typical_mean, _ORDINARY_SHARE_OF_RECORD * self.highest_mean)
        if not 0 < highest < ordinary:
            return
        days = len(np.unique(cases.init_time // DAY))
        if days >= _LONGEST_CALM_DAYS:
            yield (
                f"in {days:,} days the ensemble mean never exceeds {highest:.3g} "
                f"{cases.variable.unit}, and in training it reached {self.highest_mean:.3g}; "
                "check the unit"
            )

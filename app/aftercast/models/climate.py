"""What training saw of the inputs, and how later cases depart from it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY

#: A calm or dry spell can last, but hardly this many days without one ordinary forecast.
_LONGEST_CALM_DAYS = 30


def _far_outside(values: Array, lowest: float, highest: float) -> Array:
    margin = 0.1 * (highest - lowest)
    return np.asarray(values[(values > highest + margin) | (values < lowest - margin)])


@dataclass(frozen=True)
class Climate:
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
        inputs = {"the ensemble mean": (cases.ensemble_mean, self.lowest_mean, self.highest_mean)}
        for name, limits in self.predictor_ranges.items():
            if name in cases.predictors:
                inputs[f"the predictor {name}"] = cases.predictors[name], *limits
        for name, (values, lowest, highest) in inputs.items():
            far = _far_outside(values, lowest, highest)
            share = len(far) / max(len(values), 1)
            # Among many predictors, some case sets a record in nearly every run.
            if share > (0 if values is cases.ensemble_mean else 0.05):
                yield (
                    f"in {len(far):,} of {len(cases):,} cases {name} lies far outside its training "
                    f"range ({lowest:.4g} to {highest:.4g}), such as {far[0]:.4g}; "
                    + ("check the unit" if share > 0.2 else "these forecasts are less sure")
                )
        highest = np.fmax.reduce(cases.ensemble_mean, initial=0)
        calm = 0 < highest < max(self.typical_mean, 0.01 * self.highest_mean)
        days = len(np.unique(cases.init_time // DAY)) if calm else 0
        if cases.variable.non_negative and days >= _LONGEST_CALM_DAYS:
            yield (
                f"in {days:,} days the ensemble mean never exceeds {highest:.3g} "
                f"{cases.variable.unit}, and in training it reached {self.highest_mean:.3g}; "
                "check the unit"
            )

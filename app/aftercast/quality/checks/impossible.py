"""Values beyond the variable's physical bounds. Readers drop them, unless asked to show them."""

from collections.abc import Iterator

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.variables import Variable, variable_named
from aftercast.quality.findings import Suspicion
from aftercast.quality.network import Network
from aftercast.quality.wording import period

#: Meters read a little beyond a bound, as a wind farm does that draws power in a calm. They may
#: by this share of the range, or of the bulk of their values where the range has an open end.
_OVERSHOOT = 0.1
_BULK = (0.05, 0.95)


def possible_range(variable: Variable, values: Array) -> tuple[float, float]:
    """The lowest and the highest sound observation, in the variable's default unit."""
    standard = variable_named(variable.name)
    if variable.bounds == (None, None) or len(values) == 0:
        return standard.lowest, standard.highest
    low, high = variable.support
    width = high - low if np.isfinite(high - low) else np.ptp(np.quantile(values, _BULK))
    margin = _OVERSHOOT * float(width) or np.inf
    return max(low - margin, standard.lowest), min(high + margin, standard.highest)


def find(network: Network) -> Iterator[Suspicion]:
    for series in network:
        lowest, highest = possible_range(network.variable, series.value)
        positions = np.flatnonzero((series.value < lowest) | (series.value > highest))
        if len(positions):
            times = series.time[positions]
            example = network.shown(series.value[positions[0]])
            description = (
                f"reports impossible values such as {example} {period(times)}: "
                "likely a mark for a missing value, or another unit"
            )
            yield Suspicion(series.station, "impossible", positions, description, times)

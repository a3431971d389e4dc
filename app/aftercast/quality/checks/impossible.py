"""Values beyond the variable's physical bounds. Readers drop them, unless asked to show them."""

from collections.abc import Iterator

import numpy as np

from aftercast.cases.variables import variable_named
from aftercast.quality.findings import Suspicion
from aftercast.quality.network import Network
from aftercast.quality.wording import period


def find(network: Network) -> Iterator[Suspicion]:
    variable = variable_named(network.variable.name)
    for series in network:
        positions = np.flatnonzero(
            (series.value < variable.lowest) | (series.value > variable.highest)
        )
        if len(positions):
            times = series.time[positions]
            example = network.shown(series.value[positions[0]])
            description = (
                f"reports impossible values such as {example} {period(times)}: "
                "likely a mark for a missing value, or another unit"
            )
            yield Suspicion(series.station, "impossible", positions, description, times)

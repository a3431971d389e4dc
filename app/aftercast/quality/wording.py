"""Periods and likely causes, as findings name them."""

import math

import numpy as np

from aftercast.arrays import Array
from aftercast.cases import units
from aftercast.cases.times import iso
from aftercast.quality.network import Network

#: A factor is taken for a unit's if it is within 13 % of it. Knots and mph are 15 % apart.
UNIT_TOLERANCE = 1.13


def date(time: int) -> str:
    """The day of a time, as in `2025-03-17`."""
    return str(np.datetime64(int(time), "s").astype("datetime64[D]"))


def period(times: Array) -> str:
    """The span of some ascending times."""
    if times[0] == times[-1]:
        return f"at {iso(times[0])}"
    return f"from {iso(times[0])} to {iso(times[-1])}"


def likely_unit(network: Network, factor: float) -> str | None:
    """The unit in which reports would be about `factor` times as large, if there is one."""
    own = network.variable.unit
    factors = {"tenths": 10.0, "tens": 0.1}
    factors |= {unit: units.conversion(own, unit).factor for unit in units.alternatives(own)}
    factors.pop(own)
    misses = {unit: abs(math.log(factor / each)) for unit, each in factors.items()}
    near = [unit for unit in misses if misses[unit] <= math.log(UNIT_TOLERANCE)]
    return " or ".join(sorted(near, key=misses.__getitem__)) or None

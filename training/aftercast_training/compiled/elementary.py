"""exp and log1p as plain arithmetic. A call to the C library keeps a loop from vectorising."""

import numpy as np

from aftercast_training.compiled.jit import inlined


@inlined
def exp(x: float) -> float:
    """To a relative 1e-13, with the argument held within 300 of zero."""
    x = -300.0 if x < -300.0 else (300.0 if x > 300.0 else x)
    twos = np.floor(x * 1.4426950408889634 + 0.5)
    r = x - twos * 0.6931471805599453
    high = 1 / 120 + r * (
        1 / 720
        + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r / 39916800))))
    )
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * high))))
    power = np.int64((np.int64(np.int32(twos)) + 1023) << 52).view(np.float64)
    return float(series * power)


@inlined
def log1p(t: float) -> float:
    """For t from 0 to 1, to a relative 1e-13, by the series of 2 artanh(t / (2 + t))."""
    s = t / (2 + t)
    u = s * s
    high = 1 / 13 + u * (
        1 / 15 + u * (1 / 17 + u * (1 / 19 + u * (1 / 21 + u * (1 / 23 + u / 25))))
    )
    return (
        2
        * s
        * (1 + u * (1 / 3 + u * (1 / 5 + u * (1 / 7 + u * (1 / 9 + u * (1 / 11 + u * high))))))
    )

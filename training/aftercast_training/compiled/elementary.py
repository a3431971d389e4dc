"""exp and log1p as plain arithmetic. A call to the C library keeps a loop from vectorising."""

import numpy as np

from aftercast_training.compiled.jit import inlined

_LOG_TWO = 0.6931471805599453
_PER_LOG_TWO = 1.4426950408889634
#: The square of exp(300), and of exp(-300), still fits in a double.
_LARGEST_ARGUMENT = 300.0
#: The layout of an IEEE 754 double
_EXPONENT_BIAS = 1023
_MANTISSA_BITS = 52


@inlined
def exp(x: float) -> float:
    """exp(x) to a relative 1e-13, with x held within 300 of zero.

    With x = k log 2 + r for the nearest whole k, exp(x) = 2^k exp(r). The first factor is written
    straight into the bits of a double, and the second is its Taylor series up to r^11.
    """
    if x < -_LARGEST_ARGUMENT:
        x = -_LARGEST_ARGUMENT
    elif x > _LARGEST_ARGUMENT:
        x = _LARGEST_ARGUMENT
    k = np.floor(x * _PER_LOG_TWO + 0.5)
    r = x - k * _LOG_TWO

    from_ninth = 1 / 362880 + r * (1 / 3628800 + r / 39916800)
    from_fifth = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * from_ninth)))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * from_fifth))))

    exponent = np.int64(np.int32(k)) + _EXPONENT_BIAS
    power_of_two = np.int64(exponent << _MANTISSA_BITS).view(np.float64)
    return float(series * power_of_two)


@inlined
def log1p(t: float) -> float:
    """log(1 + t) for t from 0 to 1, to a relative 1e-13.

    With s = t / (2 + t), it is 2 artanh(s) = 2 (s + s^3 / 3 + s^5 / 5 + ...), here up to s^25.
    """
    s = t / (2 + t)
    u = s * s
    from_19th = 1 / 19 + u * (1 / 21 + u * (1 / 23 + u / 25))
    from_11th = 1 / 11 + u * (1 / 13 + u * (1 / 15 + u * (1 / 17 + u * from_19th)))
    return 2 * s * (1 + u * (1 / 3 + u * (1 / 5 + u * (1 / 7 + u * (1 / 9 + u * from_11th)))))

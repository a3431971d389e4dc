"""Quantile functions given at fixed levels, which is how forecasts of any kind are averaged."""

from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit, logit

from aftercast.arrays import Array
from aftercast.distributions.base import Family, count_at_most, pick, sums_from_right

#: The logits of the levels, from 0.25 % to 99.75 %. Stored forecasts depend on them.
LOGITS = np.linspace(-6, 6, 25)
LEVELS = expit(LOGITS)
_STEP = 0.5


def _integrals_beyond(z: Array) -> tuple[Array, Array]:
    """E and U of the standard logistic."""
    excess = -log_expit(z)
    return excess, excess - expit(-z)


class QuantileCurve(Family):
    """Parameters: strictly ascending quantiles at `LEVELS`.

    Between them and beyond them, the quantile is linear in the logit of the level. Each piece is
    thus a piece of a logistic distribution, and both tails are exponential.
    """

    name = "quantile_curve"

    @cached_property
    def _scales(self) -> Array:
        return np.diff(self.parameters, axis=1) / _STEP

    def usable(self) -> Array:
        return np.asarray(super().usable() & (self._scales > 0).all(axis=1))

    def _locate(self, x: Array) -> tuple[Array, Array]:
        """The piece that holds x, and the logit of F(x)."""
        piece = np.clip(count_at_most(self.parameters, x) - 1, 0, len(LOGITS) - 2)
        return piece, LOGITS[piece] + (x - pick(self.parameters, piece)) / pick(self._scales, piece)

    def _cdf(self, x: Array) -> Array:
        return np.asarray(expit(self._locate(x)[1]))

    def _exceedance(self, x: Array) -> Array:
        return np.asarray(expit(-self._locate(x)[1]))

    def _quantile(self, level: Array) -> Array:
        z = logit(level)
        piece = np.clip(np.searchsorted(LOGITS, z) - 1, 0, len(LOGITS) - 2)
        return np.asarray(
            pick(self.parameters, piece) + pick(self._scales, piece) * (z - LOGITS[piece])
        )

    def _log_density(self, x: Array) -> Array:
        piece, z = self._locate(x)
        return np.asarray(log_expit(z) + log_expit(-z) - np.log(pick(self._scales, piece)))

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        piece, z = self._locate(x)
        results = []
        for here, at_knots in zip(_integrals_beyond(z), _integrals_beyond(LOGITS), strict=True):
            at_knots[-1] = 0  # The last piece goes on for ever.
            later = sums_from_right(self._scales * -np.diff(at_knots))
            results.append(
                pick(self._scales, piece) * (here - at_knots[piece + 1]) + pick(later, piece + 1)
            )
        return results[0], results[1]

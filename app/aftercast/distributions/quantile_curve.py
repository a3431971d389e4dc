"""Quantile functions given at fixed levels, which is how forecasts of any kind are averaged."""

from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import expit, log_expit, logit

from aftercast.arrays import Array
from aftercast.distributions.base import Family, count_at_most, pick, sums_from_right

#: The logits of the levels, from 0.25 % to 99.75 %. Stored forecasts depend on them.
LOGITS = np.linspace(-6, 6, 25)
LEVELS = expit(LOGITS)
#: The same for `WideCurve`. They reach a level of one in a million, in steps that grow outwards.
_OUTER_LOGITS = np.array([3.75, 4.5, 5.25, 6.25, 7.5, 9, 11, 14])
WIDE_LOGITS = np.concatenate([-_OUTER_LOGITS[::-1], np.linspace(-3, 3, 13), _OUTER_LOGITS])
WIDE_LEVELS = expit(WIDE_LOGITS)


def _integrals_beyond(z: Array) -> tuple[Array, Array]:
    """E and U of the standard logistic."""
    excess = -log_expit(z)
    return excess, excess - expit(-z)


class QuantileCurve(Family):
    """Quantiles at `LEVELS`, joined by straight lines in the logit of the level.

    From the quantile q_k at the logit l_k, Q(p) = q_k + s_k (logit(p) - l_k), with the slope s_k
    that leads to the next one. Each piece is thus a piece of a logistic distribution. The outer
    pieces go on for ever, so both tails are exponential.

    Parameters, of shape (cases, 25): strictly ascending quantiles, in the variable's unit.

    >>> QuantileCurve([10 + 2 * LOGITS]).cdf(10.0).tolist()
    [0.5]
    """

    name = "quantile_curve"
    logits: ClassVar[Array] = LOGITS

    @property
    def _last_piece(self) -> int:
        return len(self.logits) - 2

    @cached_property
    def _scales(self) -> Array:
        return np.diff(self.parameters, axis=1) / np.diff(self.logits)

    def usable(self) -> Array:
        return np.asarray(super().usable() & (self._scales > 0).all(axis=1))

    def _locate(self, x: Array) -> tuple[Array, Array]:
        """The piece that holds x, and the logit of F(x)."""
        piece = np.clip(count_at_most(self.parameters, x) - 1, 0, self._last_piece)
        into_piece = x - pick(self.parameters, piece)
        return piece, self.logits[piece] + into_piece / pick(self._scales, piece)

    def _cdf(self, x: Array) -> Array:
        _, z = self._locate(x)
        return np.asarray(expit(z))

    def _exceedance(self, x: Array) -> Array:
        _, z = self._locate(x)
        return np.asarray(expit(-z))

    def _quantile(self, level: Array) -> Array:
        z = logit(level)
        piece = np.clip(np.searchsorted(self.logits, z) - 1, 0, self._last_piece)
        into_piece = pick(self._scales, piece) * (z - self.logits[piece])
        return np.asarray(pick(self.parameters, piece) + into_piece)

    def _log_density(self, x: Array) -> Array:
        piece, z = self._locate(x)
        return np.asarray(log_expit(z) + log_expit(-z) - np.log(pick(self._scales, piece)))

    def _tail_integrals(self, x: Array) -> tuple[Array, Array]:
        piece, z = self._locate(x)
        excess, squared = _integrals_beyond(z)
        excess_at_knots, squared_at_knots = _integrals_beyond(self.logits)
        return (
            self._sum_over_pieces(piece, excess, excess_at_knots),
            self._sum_over_pieces(piece, squared, squared_at_knots),
        )

    def _sum_over_pieces(self, piece: Array, at_x: Array, at_knots: Array) -> Array:
        """A tail integral, from that of the standard logistic at x and at the knots."""
        # The last piece goes on for ever, so nothing lies beyond its end.
        beyond = np.append(at_knots[:-1], 0)
        rest_of_piece = pick(self._scales, piece) * (at_x - beyond[piece + 1])
        from_each_piece_on = sums_from_right(self._scales * -np.diff(beyond))
        return np.asarray(rest_of_piece + pick(from_each_piece_on, piece + 1))


class WideCurve(QuantileCurve):
    """A `QuantileCurve` with its 29 quantiles at `WIDE_LEVELS`, so that it can hold heavy tails.

    >>> WideCurve([10 + 2 * WIDE_LOGITS]).quantile(0.5).tolist()
    [10.0]
    """

    name = "wide_curve"
    logits = WIDE_LOGITS

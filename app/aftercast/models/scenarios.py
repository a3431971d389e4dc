"""Calibrated members, by ensemble copula coupling (Schefzik, Thorarinsdottir and Gneiting 2013)."""

import numpy as np

from aftercast.arrays import Array, padded
from aftercast.distributions.discrete import Ensemble
from aftercast.errors import InputError
from aftercast.models.forecasts import Forecasts

#: Its multiples, modulo 1, spread evenly: a shuffle that needs no random generator.
_GOLDEN_SECTION = 0.6180339887498949


def member_ranks(members: Array) -> Array:
    """Each member's rank in its case, from 0, with missing members last.

    Ties, such as dry members, go by one fixed shuffle of the members. So a case's ranks depend on
    nothing but the case, and a member that is tied throughout keeps its place throughout.

    Args:
        members: Of shape (cases, members), as is the result.

    >>> member_ranks(np.array([[7.0, np.nan, 2.0, 5.0]])).tolist()
    [[2, 3, 0, 1]]
    """
    shuffle = np.argsort(np.arange(members.shape[1]) * _GOLDEN_SECTION % 1)
    ascending = shuffle[np.argsort(members[:, shuffle], axis=1, kind="stable")]
    return np.argsort(ascending, axis=1)


def calibrated_members(forecasts: Forecasts) -> Array:
    """(cases, members), in the raw members' order, and NaN where the raw member is missing.

    Of M raw members, the one of rank r (from 0) becomes the forecast's quantile at (r + 1/2) / M,
    in the forecasts' unit. A forecast that is itself an ensemble, as with member-by-member
    calibration, gives its own members.
    """
    raw = forecasts.cases.members
    present = np.isfinite(raw)
    if len(raw) and not present.any():
        raise InputError(
            "scenarios take their structure from the raw members, and these cases have none"
        )
    count = np.maximum(present.sum(axis=1, keepdims=True), 1)
    levels = (member_ranks(raw) + 0.5) / count
    members = forecasts.distribution.quantile(np.where(present, levels, np.nan))

    width = raw.shape[1]
    for rows, family in forecasts.distribution.parts:
        if isinstance(family, Ensemble):
            members[rows] = padded(family.parameters, width)[:, :width]
    return np.where(present, members, np.nan)

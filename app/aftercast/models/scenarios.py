"""Calibrated members, by ensemble copula coupling (Schefzik, Thorarinsdottir and Gneiting 2013)."""

import numpy as np

from aftercast.arrays import Array, padded
from aftercast.distributions.discrete import Ensemble
from aftercast.errors import InputError
from aftercast.models.forecasts import Forecasts


def member_ranks(members: Array) -> Array:
    """Each member's rank in its case, from 0, with missing members last.

    Ties, such as dry members, go by one fixed shuffle of the members. So a case's ranks depend on
    nothing but the case, and a member that is tied throughout keeps its place throughout.
    """
    shuffle = np.argsort(np.arange(members.shape[1]) * 0.6180339887498949 % 1)
    return np.argsort(shuffle[np.argsort(members[:, shuffle], axis=1, kind="stable")], axis=1)


def calibrated_members(forecasts: Forecasts) -> Array:
    """(cases, members), in the raw members' order, and NaN where the raw member is missing.

    They are equidistant quantiles of the forecast, ranked as the raw members are. A forecast that
    is itself an ensemble, as with member-by-member calibration, gives its own members.
    """
    raw = forecasts.cases.members
    if len(raw) and not np.isfinite(raw).any():
        raise InputError(
            "scenarios take their structure from the raw members, and these cases have none"
        )
    levels = (member_ranks(raw) + 0.5) / np.maximum(np.isfinite(raw).sum(axis=1, keepdims=True), 1)
    members = forecasts.distribution.quantile(np.where(np.isfinite(raw), levels, np.nan))
    for rows, family in forecasts.distribution.parts:
        if isinstance(family, Ensemble):
            members[rows] = padded(family.parameters, raw.shape[1])[:, : raw.shape[1]]
    return np.where(np.isfinite(raw), members, np.nan)

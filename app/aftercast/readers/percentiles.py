"""Members that stand for a forecast's percentiles, which are seldom evenly spaced."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from aftercast.arrays import Array
from aftercast.errors import InputError
from aftercast.notes import inform

#: 5, 10, ..., 95 %: an ensemble of 19 members has its members at these levels.
_LEVELS = np.arange(1, 20) / 20
#: The percentiles 0 and 100 count as this far inside.
_EDGE = 1e-3


def as_members(values: Array, percents: Array, *, non_negative: bool) -> Array:
    """Quantiles (cases, 19) at even levels, on straight lines over the normal score of the level.

    Args:
        values: Of shape (cases, percentiles), with NaN in gaps. A case needs two.
        percents: Ascending, from 0 to 100.
        non_negative: Whether a line that is carried on ends at zero.

    >>> as_members(np.array([[1.0, 2.0, 9.0]]), np.array([5, 50, 95]), non_negative=True)[0, ::9]
    array([1., 2., 9.])
    """
    if len(percents) < 2 or not 0 <= percents[0] < percents[-1] <= 100 or percents[-1] <= 1:
        raise InputError("percentiles need at least two levels, in per cent from 0 to 100")
    inform(f"took {len(_LEVELS)} evenly spaced quantiles from the {len(percents)} percentiles")
    scores = ndtri(np.clip(percents / 100, _EDGE, 1 - _EDGE))
    members = np.full((len(values), len(_LEVELS)), np.nan)
    patterns, pattern = np.unique(np.isfinite(values), axis=0, return_inverse=True)
    for number, is_given in enumerate(patterns):
        knots, first = np.unique(scores[is_given], return_index=True)
        if len(knots) > 1:
            rows = np.flatnonzero(pattern == number)
            weights = make_interp_spline(knots, np.eye(len(knots)), k=1)(ndtri(_LEVELS)).round(12)
            members[rows] = values[rows][:, is_given][:, first] @ weights.T
    return np.maximum(members, 0) if non_negative else members

"""The latest part of a period, held out to judge what was fitted on the rest."""

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases

#: A division that leaves a smaller share of the cases to fit on wastes too many, in our judgement.
_LEAST_EARLIER_SHARE = 0.4


def latest_part(cases: Cases, share: float) -> tuple[Array, Array]:
    """The rows to fit on, and about `share` of later rows to validate on.

    The two never share a valid time. Runs overlap, and an observation seen through one run would
    reward a model for remembering it in the next. Where time does not divide the cases at all,
    the last rows are held out.

    Args:
        cases: The cases to divide.
        share: Between 0 and 1.
    """
    valid = cases.valid_time
    # Whole runs are held out if that leaves enough, and otherwise whole valid times.
    for time in (cases.init_time, valid):
        later = time >= np.quantile(time, 1 - share, method="higher")
        earlier = valid < valid[later].min()
        if earlier.mean() >= _LEAST_EARLIER_SHARE:
            return np.flatnonzero(earlier), np.flatnonzero(later)
    first_held_out = int(len(cases) * (1 - share))
    return np.arange(first_held_out), np.arange(first_held_out, len(cases))

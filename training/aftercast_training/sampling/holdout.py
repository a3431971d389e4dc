"""The latest part of a period, held out to judge what was fitted on the rest."""

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases


def latest_part(cases: Cases, share: float) -> tuple[Array, Array]:
    """The rows to fit on, and about `share` of later rows to validate on.

    The two never share a valid time. Runs overlap, and an observation seen through one run would
    reward a model for remembering it in the next. Where time does not divide the cases at all,
    the last rows are held out.
    """
    valid = cases.valid_time
    for time in (cases.init_time, valid):
        later = time >= np.quantile(time, 1 - share, method="higher")
        earlier = valid < valid[later].min()
        if earlier.mean() >= 0.4:
            return np.flatnonzero(earlier), np.flatnonzero(later)
    earlier, later = np.split(np.arange(len(cases)), [int(len(cases) * (1 - share))])
    return earlier, later

"""Folds that are blocked in time, for forecasts of cases that a fit has not seen."""

from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY

#: A long archive has several blocks in each fold, so that every fold and its rest see all seasons.
#: A year holds 13 of them. With 12, one of four folds would get the same months in every year.
_BLOCK_SECONDS = 28 * DAY
#: Weather lasts about this long, so cases this near a block would give its errors away.
_LONGEST_GAP = 2 * DAY
#: In a short archive the gap is at most this share of a block, or little would be left to fit on.
_GAP_SHARE = 0.15


class Fold(NamedTuple):
    #: Ascending rows
    fitted: Array
    judged: Array


def blocked_folds(cases: Cases, count: int) -> list[Fold]:
    """Up to `count` folds, which together judge every case once.

    The valid times are cut into blocks that are dealt to the folds in turn. A fold is fitted to
    the cases that lie more than a gap from any of its blocks. So no observation is on both sides,
    through whichever run. If all cases share one time, the stations are dealt instead.
    """
    times, time = np.unique(cases.valid_time, return_inverse=True)
    if len(times) == 1:
        dealt = cases.station_index % count
        return [
            Fold(np.flatnonzero(dealt != each), np.flatnonzero(dealt == each))
            for each in np.unique(dealt)
        ]
    count = min(count, len(times))
    period = len(times) * np.median(np.diff(times))
    rounds = min(max(round(period / _BLOCK_SECONDS / count), 1), len(times) // count)
    blocks = count * rounds
    gap = min(_LONGEST_GAP, _GAP_SHARE * period / blocks)
    fold_of_time = np.arange(len(times)) * blocks // len(times) % count

    folds = []
    for fold in range(count):
        own = times[fold_of_time == fold]
        is_near = np.searchsorted(own, times + gap, "right") > np.searchsorted(own, times - gap)
        judged = np.flatnonzero(fold_of_time[time] == fold)
        folds.append(Fold(np.flatnonzero(~is_near[time]), judged))
    return folds

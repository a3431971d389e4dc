"""Fading sums over the past errors that each case may see."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from aftercast.arrays import Array
from aftercast.cases.times import DAY, hour_of_day

#: Older errors are forgotten. It is three of the longest memory, where a weight is down to 5 %.
HORIZON = 60 * DAY
_HOURS_PER_DAY = 24


@dataclass(frozen=True, eq=False)
class Lookback:
    """Which errors each case sees: those under its key, within the horizon before its cutoff."""

    #: (errors,) ascending valid times, and keys
    error_time: Array
    error_key: Array
    #: (cases,)
    case_key: Array
    key_count: int
    #: Each cutoff, ascending, with the rows of its cases
    cutoffs: list[tuple[int, Array]]
    #: If given, a case's key is a row of these weights, with which it sees the errors of each key.
    mixing: csr_array | None = None

    def by_hour_of_day(self, case_time: Array) -> "Lookback":
        """Narrowed to the errors at each case's own hour of the day."""
        return replace(
            self,
            error_key=self.error_key * _HOURS_PER_DAY + hour_of_day(self.error_time),
            case_key=self.case_key * _HOURS_PER_DAY + hour_of_day(case_time),
            key_count=self.key_count * _HOURS_PER_DAY,
        )

    def sums(self, memory: int, *series: Array) -> Array:
        """(series, cases): the sum of exp(-age / memory) x over the errors that each case sees.

        The sums are carried from one cutoff to the next, so each error is added once and taken
        away once, however many runs see it.
        """
        result = np.zeros((len(series), len(self.case_key)))
        running = np.zeros((len(series), self.key_count))

        def add(start: int, stop: int, cutoff: int, sign: int) -> None:
            if start < stop:
                weight = sign * np.exp((self.error_time[start:stop] - cutoff) / memory)
                keys = self.error_key[start:stop]
                for total, values in zip(running, series, strict=True):
                    total += np.bincount(keys, weight * values[start:stop], self.key_count)

        held_start = held_stop = previous_cutoff = 0
        for cutoff, rows in self.cutoffs:
            start, stop = np.searchsorted(self.error_time, [cutoff - HORIZON, cutoff], "right")
            if start < held_stop:
                running *= np.exp((previous_cutoff - cutoff) / memory)
                add(held_start, start, cutoff, sign=-1)
                add(held_stop, stop, cutoff, sign=1)
            else:  # All that is held has passed the horizon.
                running[:] = 0
                add(start, stop, cutoff, sign=1)
            seen = running if self.mixing is None else (self.mixing @ running.T).T
            result[:, rows] = seen[:, self.case_key[rows]]
            held_start, held_stop = start, stop
            previous_cutoff = cutoff
        return result

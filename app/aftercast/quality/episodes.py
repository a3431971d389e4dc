"""Dividing a station's days between two levels, and judging whether the change is real.

Weather moves a station's level too, but gradually or for a few days. A fault moves it at once,
and leaves it there.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array
from aftercast.quality.levels import Days, daily, report_levels
from aftercast.quality.network import SD_PER_MAD, Network, Series, median

#: A day at one of the two levels scores 1/2 for it. With this price of a change, an episode takes
#: about five days, or three at an end of the record.
_PRICE_OF_CHANGE = 1.25
#: Where days are noisy, as for rain, the price is this many units of log-likelihood instead.
_LOG_LIKELIHOOD_OF_CHANGE = 10
#: A change is abrupt if most of it shows between the 20 days on either side.
_NEAR_DAYS = 20
_ABRUPT_SHARE = 0.7
#: The day-to-day correlation of levels is taken to be in this range, whatever a short record says.
_CORRELATION_RANGE = 0.3, 0.8


@dataclass(frozen=True, eq=False)
class Division:
    """A station's days, each assigned to the low level or to the high one."""

    days: Days
    #: (days,)
    is_high: Array
    low: float
    high: float

    def level(self, high: bool) -> float:
        return self.high if high else self.low

    def episodes(self, high: bool) -> Iterator[slice]:
        """The unbroken runs of days at one level that hold any reports."""
        inside = np.concatenate([[False], self.is_high == high, [False]])
        for start, stop in np.flatnonzero(np.diff(inside)).reshape(-1, 2).tolist():
            if stop > self.days.borrowed:
                yield slice(max(start, self.days.borrowed), stop)

    def noise(self) -> float:
        """The sd that a mean of n daily levels has, times √n: s √((1 + r) / (1 - r)).

        s is the sd of the days about their levels, and r their lag-one correlation.
        """
        residual = self.days.level - np.where(self.is_high, self.high, self.low)
        residual = residual[self.days.borrowed :]
        sd = SD_PER_MAD * median(np.abs(residual))
        # Clipped, so that one wild day does not decide the correlation.
        residual = np.clip(residual, -3 * sd, 3 * sd)
        correlation = residual[1:] @ residual[:-1] / max(residual @ residual, 1e-12)
        correlation = np.clip(correlation, *_CORRELATION_RANGE)
        return float(sd * math.sqrt((1 + correlation) / (1 - correlation)))

    def days_needed(self, episode: slice, standard_errors: float) -> float:
        """How long an episode must be to stand this many standard errors from the other level."""
        others = self.is_high != self.is_high[episode.start]
        shift = median(self.days.level[episode]) - median(self.days.level[others])
        # From shift² = z² noise² (1/n + 1/others)
        room = (shift / max(standard_errors * self.noise(), 1e-12)) ** 2 - 1 / others.sum()
        return 1 / room if room > 0 else math.inf

    def is_abrupt(self, episode: slice) -> bool:
        """Whether the level jumps at each end of the episode that lies inside the record."""
        high = bool(self.is_high[episode.start])
        shift = self.level(high) - self.level(not high)
        inside = self.days.level[episode]
        other = np.flatnonzero(self.is_high != high)
        sides = (
            (inside[:_NEAR_DAYS], other[other < episode.start][-_NEAR_DAYS:]),
            (inside[-_NEAR_DAYS:], other[other >= episode.stop][:_NEAR_DAYS]),
        )
        jumps = [median(near) - median(self.days.level[far]) for near, far in sides if len(far)]
        return all(jump / shift >= _ABRUPT_SHARE for jump in jumps)

    def positions(self, network: Network, series: Series, episode: slice) -> Array:
        """The reports of an episode, with its ends found to the report and not just the day."""
        days = self.days
        sign = 1 if self.is_high[episode.start] else -1

        def best_split(day: int, rises: int) -> int:
            around = slice(days.start[day - 1], days.stop[day])
            level = report_levels(network, series, around)
            score = rises * np.nan_to_num(_scores(level, self.low, self.high))
            return int(around.start + np.append(0, np.cumsum(score)).argmin())

        start, stop = 0, len(series)
        if episode.start > days.borrowed:
            start = best_split(episode.start, sign)
        if episode.stop < len(days):
            stop = best_split(episode.stop, -sign)
        return np.arange(start, stop)


def divide(days: Days, least_shift: float) -> Division | None:
    """The days at two levels that lie at least about `least_shift` apart, if there are such."""
    level = days.level
    stretch = _most_shifted_stretch(level - median(level), least_shift)
    outside = np.delete(level, stretch)
    if stretch.start == stretch.stop or len(outside) == 0:
        return None
    low, high = sorted([median(level[stretch]), median(outside)])
    # Differences between days do not see the levels, and have √2 times the days' sd.
    sd = SD_PER_MAD * median(np.abs(np.diff(level[days.borrowed :]))) / math.sqrt(2)
    for _ in range(2):  # The first levels are rough, so the days are assigned once more.
        if high - low < least_shift / 2:
            return None
        price = np.fmax(_PRICE_OF_CHANGE, _LOG_LIKELIHOOD_OF_CHANGE * (sd / (high - low)) ** 2)
        is_high = _best_path(_scores(level, low, high), float(price))
        if is_high.all() or not is_high.any():
            return None
        low, high = median(level[~is_high]), median(level[is_high])
    return Division(days, is_high, low, high) if high - low >= least_shift else None


def _most_shifted_stretch(departure: Array, shift: float) -> slice:
    """The days that best fit a shift of that size, up or down, by Page's cumulative sum.

    It maximises Σ (±x - shift/2) over all stretches of days. It is empty if none would pay for a
    change of level.
    """
    best, best_score = slice(0, 0), _PRICE_OF_CHANGE
    for sign in (1, -1):
        total = np.append(0, np.cumsum(_scores(sign * departure, 0, shift)))
        gain = total - np.minimum.accumulate(total)
        stop = int(gain.argmax())
        if gain[stop] > best_score:
            best, best_score = slice(int(total[:stop].argmin()), stop), gain[stop]
    return best


def _scores(level: Array, low: float, high: float) -> Array:
    """How much better the high level fits than the low: 1/2 at it, and never beyond ±1."""
    return np.asarray(np.clip((level - (low + high) / 2) / (high - low), -1, 1))


def _best_path(scores: Array, price: float) -> Array:
    """Viterbi's path through two states: the days to call high, less a price for each change."""
    # Only the lead of the high path over the low one matters, and a change bounds it.
    leads = []
    lead = 0.0
    for score in scores.tolist():
        lead = min(max(lead, -price), price) + score
        leads.append(lead)
    path = []
    is_high = lead > 0
    for lead in reversed(leads):
        if abs(lead) > price:
            is_high = lead > 0
        path.append(is_high)
    return np.array(path[::-1])


def shift_nearby(network: Network, series: Series, first: int, last: int) -> float:
    """How far the neighbours' levels stood from their usual ones in a period; NaN if unknown."""
    shifts = []
    for neighbour in network.neighbours(series):
        days = daily(network, neighbour).after(network.baselines[neighbour.station])
        time = neighbour.time[days.start]
        inside = (time >= first) & (time <= last)
        inside[: days.borrowed] = False
        if inside.any() and not inside.all():
            shifts.append(median(days.level[inside]) - median(days.level[~inside]))
    return median(np.array(shifts))

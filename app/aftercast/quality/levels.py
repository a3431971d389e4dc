"""A station's level: how its reports stand to its forecasts, day by day.

For temperature the level is the mean of report less forecast, in K. For all else it is
log(mean |report| / mean |forecast|), so that a change of unit shifts it by a constant.
"""

from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.times import DAY
from aftercast.quality.network import Network, Series, median

#: The ratio of a day says little below this forecast: the mean in m/s, or for rain the sum in mm.
_LEAST_FORECAST = 1.0
#: The same for a variable `other`, as a share of the station's median day
_LEAST_SHARE_OF_MEDIAN = 0.1
#: A baseline is the median level of the last 60 days, if there are at least 10.
_BASELINE_DAYS = 60
LEAST_DAYS = 10
#: A baseline enters a later record as this many days before its first.
_WEIGHT_OF_BASELINE = 30


@dataclass(frozen=True, eq=False)
class Days:
    """The days on which a station's level can be told. Arrays are (days,)."""

    #: The positions of each day's reports in the series, the stop being one past the last
    start: Array
    stop: Array
    #: The day's means
    observed: Array
    forecast: Array
    level: Array
    #: How many of the first days only stand for the baseline, and have no reports
    borrowed: int = 0

    def __len__(self) -> int:
        return len(self.level)

    def _columns(self) -> tuple[Array, ...]:
        return self.start, self.stop, self.observed, self.forecast, self.level

    def after(self, baseline: float) -> "Days":
        """These days, following a month at the baseline if there is one."""
        if np.isnan(baseline):
            return self
        fillers = 0, 0, np.nan, np.nan, baseline
        start, stop, observed, forecast, level = (
            np.append(np.full(_WEIGHT_OF_BASELINE, filler), column)
            for filler, column in zip(fillers, self._columns(), strict=True)
        )
        return Days(start, stop, observed, forecast, level, borrowed=_WEIGHT_OF_BASELINE)


def is_additive(network: Network) -> bool:
    """Whether levels are differences, and not logarithms of ratios."""
    return network.variable.name == "temperature"


def report_levels(network: Network, series: Series, positions: slice) -> Array:
    """The level of single reports; NaN where it cannot be told."""
    value, forecast = series.value[positions], series.forecast[positions]
    if is_additive(network):
        return np.asarray(value - forecast)
    with np.errstate(divide="ignore", invalid="ignore"):
        level = np.log(np.abs(value / forecast))
    return np.where(np.isfinite(level), level, np.nan)


def daily(network: Network, series: Series) -> Days:
    """The station's days. They are worked out once for each series."""
    if "days" not in series.derived:
        series.derived["days"] = _days(network, series)
    days: Days = series.derived["days"]
    return days


def _days(network: Network, series: Series) -> Days:
    day = series.time // DAY
    start = np.append(0, np.flatnonzero(day[1:] != day[:-1]) + 1)
    stop = np.append(start[1:], len(series))
    value, forecast = series.value, series.forecast
    if network.variable.name == "other":
        value, forecast = np.abs(value), np.abs(forecast)
    known = np.isfinite(forecast)
    count = stop - start
    if not known.all():
        value, forecast = np.where(known, value, 0), np.where(known, forecast, 0)
        count = np.add.reduceat(known, start, dtype=np.int64)
    observed = np.add.reduceat(value, start) / np.maximum(count, 1)
    foreseen = np.add.reduceat(forecast, start, dtype=np.float64) / np.maximum(count, 1)

    telling = _telling(network, observed, foreseen, count)
    observed, foreseen = observed[telling], foreseen[telling]
    level = observed - foreseen if is_additive(network) else np.log(observed / foreseen)
    return Days(start[telling], stop[telling], observed, foreseen, level)


def _telling(network: Network, observed: Array, forecast: Array, count: Array) -> Array:
    if is_additive(network):
        return count > 0
    if network.variable.name == "other":
        least = _LEAST_SHARE_OF_MEDIAN * median(forecast[forecast > 0])
        return np.asarray((observed > 0) & (forecast > least))
    amount = forecast * count if network.variable.name == "precipitation" else forecast
    return np.asarray((observed > 0) & (amount >= _LEAST_FORECAST))


def baseline(network: Network, series: Series) -> float:
    """The station's level at the end of its record; NaN if that is too short."""
    level = daily(network, series).level[-_BASELINE_DAYS:]
    return median(level) if len(level) >= LEAST_DAYS else np.nan

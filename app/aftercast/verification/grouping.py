"""The ways in which cases can be grouped."""

import numpy as np

from aftercast.arrays import Array, groups
from aftercast.cases.times import DAY, hours
from aftercast.errors import InputError
from aftercast.models.forecasts import Forecasts, Source

GROUPINGS = ("lead_hours", "station", "month", "day", "model_version", "level", "source")
_OTHER_NAMES = {
    "lead": "lead_hours",
    "lead_time": "lead_hours",
    "version": "model_version",
    "forecast_level": "level",
}
_LEVELS = ("low", "medium", "high")
#: For each lead time, the ensemble means at which `medium` begins and ends
LevelBounds = dict[int, Array]


def grouping_named(name: str | None) -> str | None:
    name = _OTHER_NAMES.get(str(name), name)
    if name is not None and name not in GROUPINGS:
        raise InputError(f"cannot group by '{name}'; choose from {', '.join(GROUPINGS)}")
    return name


def level_bounds(lead_seconds: Array, ensemble_mean: Array) -> LevelBounds:
    """The 10th and 90th percentile of the verified cases (Baran et al. 2021, appendix D)."""
    return {
        lead: np.quantile(ensemble_mean[rows], [0.1, 0.9]) for lead, rows in groups(lead_seconds)
    }


def month_of(day: Array) -> Array:
    """Months since 1970, from days since 1970."""
    return day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def group_keys(by: str, forecasts: Forecasts, bounds: LevelBounds | None = None) -> Array:
    """Each case's group, as a key that sorts in the natural order."""
    cases = forecasts.cases
    if by == "level":
        level = np.ones(len(cases), np.int64)
        for lead, rows in groups(cases.lead_seconds):
            low, high = (bounds or {}).get(lead, (-np.inf, np.inf))
            mean = cases.ensemble_mean[rows]
            level[rows] = np.select([mean < low, mean > high], [0, 2], 1)
        return level
    if by in ("day", "month"):
        return cases.valid_time // DAY if by == "day" else month_of(cases.valid_time // DAY)
    if by == "station":
        return cases.station
    keys = {"lead_hours": cases.lead_seconds, "model_version": forecasts.version}
    return keys.get(by, forecasts.source_code)


def group_label(by: str, key: int | str) -> int | float | str:
    """A group's key as users see it."""
    if isinstance(key, str) or by == "model_version":
        return key
    if by in ("day", "month"):
        return str(np.datetime64(key, "D") if by == "day" else np.datetime64(key, "M"))
    if by == "lead_hours":
        return hours(key)
    return _LEVELS[key] if by == "level" else Source(key).name.lower()

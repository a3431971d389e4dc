"""Keeping flagged observations out of the scores of forecasts from files."""

from dataclasses import replace

from aftercast.models.forecasts import Forecasts
from aftercast.quality.findings import Flags
from aftercast.verification.scores import counted


def without_flagged(forecasts: Forecasts, flags: Flags) -> tuple[Forecasts, int]:
    """The forecasts without their flagged observations, and how many cases count no more."""
    cases, _ = flags.removed_from(forecasts.cases)
    sound = replace(forecasts, cases=cases)
    return sound, int(counted(forecasts).sum() - counted(sound).sum())

"""Verification of forecasts whose cases hold their observations."""

from collections.abc import Iterable

import numpy as np

from aftercast import progress
from aftercast.arrays import chunks
from aftercast.models.forecasts import Forecasts
from aftercast.verification.grouping import LevelBounds, group_keys, grouping_named, level_bounds
from aftercast.verification.scores import ScoreOptions, case_scores, counted
from aftercast.verification.summary import Summary, summarise
from aftercast.verification.sums import Sums

_BATCH = 10_000


def tally(
    forecasts: Forecasts,
    options: ScoreOptions,
    groupings: Iterable[str],
    *,
    reference: Forecasts | None = None,
    bounds: LevelBounds | None = None,
) -> dict[str, Sums]:
    """The sums of the cases that count, under each grouping."""
    rows = np.flatnonzero(counted(forecasts))
    parts: dict[str, list[Sums]] = {by: [] for by in groupings}
    if "level" in parts and bounds is None:
        bounds = level_bounds(
            forecasts.cases.lead_seconds[rows], forecasts.cases.ensemble_mean[rows]
        )
    batches = list(chunks(len(rows), _BATCH))
    for batch in progress.track(batches, "Scoring", len(batches)):
        some = forecasts.take(rows[batch])
        other = None if reference is None else reference.distribution.take(rows[batch])
        each = Sums.of_cases(case_scores(some, options, other))
        for by, sums in parts.items():
            sums.append(each.by(group_keys(by, some, bounds)))
    return {by: Sums.merge(sums) for by, sums in parts.items()}


def verify(
    forecasts: Forecasts,
    options: ScoreOptions,
    by: str | None = None,
    reference: Forecasts | None = None,
) -> Summary:
    """The verification object. `reference` holds another method's forecasts of the same cases."""
    by = grouping_named(by)
    sums = tally(forecasts, options, {"day", by or "day"}, reference=reference)
    return summarise(sums["day"], options, forecasts.cases.variable.unit, by, sums.get(by or ""))

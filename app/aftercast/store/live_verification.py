"""Verification of the forecasts in the store, from sums that are kept for each day."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aftercast.cases.times import DAY, EARLIEST, LATEST
from aftercast.models.forecasts import Forecasts
from aftercast.models.model import Model
from aftercast.store import digests, observations, runs
from aftercast.store.database import Database
from aftercast.store.products import Product
from aftercast.verification.drift import WINDOWS
from aftercast.verification.grouping import grouping_named, level_bounds, month_of
from aftercast.verification.scores import ScoreOptions, counted
from aftercast.verification.summary import Summary, summarise
from aftercast.verification.sums import Sums
from aftercast.verification.verify import tally

_KEPT_GROUPINGS = ("lead_hours", "station", "model_version", "source")
#: Raise this when the terms of `case_scores` change, so that kept sums are made anew.
_SUMS_EDITION = 1
_STATION_DAYS_AT_ONCE = 2000
Period = tuple[int, int]


@dataclass(frozen=True)
class Filter:
    """Which cases to verify. `start` and `end` bound the valid time, and are included."""

    stations: Sequence[str] | None = None
    lead_seconds: int | None = None
    start: int = EARLIEST
    end: int = LATEST


@dataclass(frozen=True)
class LiveVerification:
    database: Database
    product: Product
    #: The active model, which sets the default options
    model: Model

    def _read(self, period: Period, chosen: Filter, columns: Sequence[str]) -> Forecasts:
        with self.database.reading() as connection:
            forecasts = observations.observed_forecasts(
                connection, self.product, *period, chosen.stations, columns
            )
        wanted = counted(forecasts)
        if chosen.lead_seconds is not None:
            wanted &= forecasts.cases.lead_seconds == chosen.lead_seconds
        return forecasts.take(wanted)

    def _periods(self, chosen: Filter) -> Iterator[Period]:
        """The selection in pieces that are small enough to hold."""
        days = digests.known_days(
            self.database, self.product.name, chosen.start // DAY, chosen.end // DAY
        )
        step = max(_STATION_DAYS_AT_ONCE // len(chosen.stations or self.model.stations.names), 1)
        for first in range(0, len(days), step):
            last = days[first : first + step][-1]
            yield max(days[first] * DAY, chosen.start), min((last + 1) * DAY - 1, chosen.end)

    def _day_sums(self, day: int) -> dict[str, bytes]:
        forecasts = self._read((day * DAY, (day + 1) * DAY - 1), Filter(), runs.WITH_MEMBERS)
        sums = tally(forecasts, ScoreOptions.of(self.model), _KEPT_GROUPINGS)
        sums["station"] = sums["station"].brief()
        return {f"sums by {by}": each.to_bytes() for by, each in sums.items()}

    @property
    def _settings(self) -> str:
        return f"{_SUMS_EDITION} {ScoreOptions.of(self.model)}"

    def outdated_days(self) -> list[int]:
        return digests.outdated_days(
            self.database, self.product.name, "sums by source", self._settings
        )

    def kept_sums(self, by: str, days: Period) -> dict[int, Sums]:
        """Each day's sums under the default options, brought up to date."""
        found = digests.of_days(
            self.database, self.product.name, f"sums by {by}", self._settings, days, self._day_sums
        )
        return {day: Sums.from_bytes(payload) for day, payload in found.items()}

    def _from_kept(self, by: str | None, lead: int | None, days: Period) -> dict[str, Sums]:
        main = "lead_hours" if lead is not None or by == "lead_hours" else "model_version"
        kept = self.kept_sums(main, days)
        if lead is not None:
            kept = {day: sums.where(lead) for day, sums in kept.items()}
        daily = Sums.merge(
            [replace(sums, keys=[day] * len(sums.keys)) for day, sums in kept.items()]
        )
        if by in (None, "day"):
            return {"day": daily}
        if by == "month":
            return {"day": daily, by: daily.by(month_of(np.array(daily.keys, np.int64)))}
        kept = kept if by == main else self.kept_sums(by, days)
        return {"day": daily, by: Sums.merge([sums.brief() for sums in kept.values()])}

    def _from_cases(
        self, chosen: Filter, options: ScoreOptions, by: str | None, reference: Model | None
    ) -> Iterator[dict[str, Sums]]:
        bounds = None
        if by == "level":
            read = (self._read(period, chosen, ()).cases for period in self._periods(chosen))
            pairs = [np.array([cases.lead_seconds, cases.ensemble_mean]) for cases in read]
            bounds = level_bounds(*np.hstack([np.empty((2, 0)), *pairs]))
        for period in self._periods(chosen):
            forecasts = self._read(
                period, chosen, runs.EVERYTHING if reference else runs.WITH_MEMBERS
            )
            other = reference.predict_like(forecasts.cases) if reference else None
            yield tally(forecasts, options, {"day", by or "day"}, reference=other, bounds=bounds)

    def recent(self, by: str | None = None) -> Summary:
        """The summary of the weeks up to the newest run that the calibration state looks at."""
        start = ((self.product.latest_init_time or 0) // DAY - WINDOWS[-1]) * DAY
        return self.summary(Filter(start=start), by=by)

    def summary(
        self,
        chosen: Filter,
        options: ScoreOptions | None = None,
        by: str | None = None,
        reference: Model | None = None,
    ) -> Summary:
        """The verification object. Whole days come from kept sums wherever those can answer."""
        by, default = grouping_named(by), ScoreOptions.of(self.model)
        options = options or default
        first, last = -(-chosen.start // DAY), (chosen.end + 1) // DAY - 1
        by_lead_will_do = chosen.lead_seconds is None or by in (None, "day", "month", "lead_hours")
        plain = options == default and reference is None and chosen.stations is None
        if plain and by_lead_will_do and by != "level" and first <= last:
            parts = [self._from_kept(by, chosen.lead_seconds, (first, last))]
            rest = [replace(chosen, end=first * DAY - 1), replace(chosen, start=(last + 1) * DAY)]
        else:
            parts, rest = [], [chosen]
        for part in rest:
            if part.start <= part.end:
                parts += self._from_cases(part, options, by, reference)
        daily = Sums.merge([part["day"] for part in parts])
        groups = Sums.merge([part[by].brief() for part in parts]) if by else None
        return summarise(daily, options, self.product.variable.unit, by, groups)

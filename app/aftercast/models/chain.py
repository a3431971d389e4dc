"""The fallback chain: the method answers what it can, then a global EMOS, then the raw ensemble."""

from dataclasses import dataclass, replace

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.variables import Variable
from aftercast.distributions.kinds import confined
from aftercast.distributions.mixed import Mixed
from aftercast.distributions.quantile_curve import WIDE_LEVELS
from aftercast.models.climate import Climate
from aftercast.models.fallback import Fallback
from aftercast.models.forecaster import Attempt, Forecaster, reasons
from aftercast.models.forecasts import Forecasts, Reason, Source, raw_distribution
from aftercast.models.hand_over import HandOver
from aftercast.models.quantile_averaging import curves, wide_curve

#: Where the method is held against the fallback: the median and the ends of the 90 % interval
_CHECKED_LEVELS = [[0.05, 0.5, 0.95]]
#: By how much a method's slope on the ensemble mean may differ from the fallback's. Our judgement:
#: it leaves room for a station's own slope, but not for a forecast that levels off in a storm.
_SLOPE_TOLERANCE = 0.3


@dataclass(frozen=True, eq=False)
class FallbackChain:
    """Gives each case to the first source that can answer it, and records why."""

    forecaster: Forecaster
    fallback: Fallback | None
    climate: Climate
    #: Whether training had a single member, so that a case without spread is no fault
    single_member: bool
    #: Whether extreme ensembles go through `HandOver`, or else straight to the fallback
    smooth: bool = False

    def answer(self, cases: Cases, version: int) -> Forecasts:
        """A forecast for each case that has an ensemble, marked with the model's `version`."""
        repaired, objection = self._screened(cases)
        by_method = self._ask_method(repaired, objection)
        by_method, carried_on = self._hand_over(repaired, by_method)
        from_method = by_method.distribution.covered()

        open_cases = np.isfinite(cases.ensemble_mean) & ~from_method
        anew = self._ask_fallback(repaired, np.flatnonzero(open_cases & ~carried_on.covered()))
        by_fallback = Mixed(len(cases), [*carried_on.parts, *anew.parts])
        from_fallback = by_fallback.covered()

        raw_rows = np.flatnonzero(open_cases & ~from_fallback)
        parts = [*by_method.distribution.parts, *by_fallback.parts]
        if len(raw_rows):
            raw = Mixed(len(cases), [(raw_rows, raw_distribution(cases.take(raw_rows)))])
            parts += _usable(raw, cases.variable).parts

        source = np.full(len(cases), Source.NONE, np.uint8)
        source[from_method] = Source.MODEL
        source[from_fallback] = Source.FALLBACK
        source[raw_rows] = Source.RAW
        versions = np.full(len(cases), version)
        return Forecasts(cases, Mixed(len(cases), parts), source, by_method.reason, versions)

    def _screened(self, cases: Cases) -> tuple[Cases, Array]:
        """The cases with a typical spread for a broken one, and why the method must skip any."""
        no_ensemble = (~np.isfinite(cases.ensemble_mean), Reason.NO_ENSEMBLE)
        if not self.forecaster.guarded:
            return cases, reasons(len(cases), no_ensemble)

        credible = cases.ensemble_sd >= self.climate.least_credible_sd
        sd = np.where(credible, cases.ensemble_sd, self.climate.typical_sd)
        repaired = replace(cases, moments=(cases.ensemble_mean, sd))
        if self.single_member:
            return repaired, reasons(len(cases), no_ensemble)
        return repaired, reasons(len(cases), no_ensemble, (~credible, Reason.NO_SPREAD))

    def _ask_method(self, cases: Cases, objection: Array) -> Attempt:
        """The method's sound forecasts of the cases without an objection."""
        rows = np.flatnonzero(objection == Reason.NONE)
        asked = cases.take(rows)
        attempt = self.forecaster.forecast(asked)
        distribution = _usable(attempt.distribution, cases.variable)
        sound = distribution.covered()
        if not self.smooth:
            sound &= ~self._lost_in_extremes(asked, distribution)

        reason = objection.copy()
        reason[rows] = attempt.reason
        rejected = ~sound & (attempt.reason == Reason.NONE)
        reason[rows[rejected]] = Reason.BEYOND_TRAINING_RANGE
        return Attempt(Mixed(len(cases), [(rows[sound], distribution.take(sound))]), reason)

    def _hand_over(self, cases: Cases, attempt: Attempt) -> tuple[Attempt, Mixed]:
        """What stands of the method's attempt, and the forecasts that carry it on into extremes."""
        mean = cases.ensemble_mean
        is_record = mean > self.climate.highest_mean
        if not cases.variable.non_negative:
            is_record |= mean < self.climate.lowest_mean
        is_extreme = is_record & (attempt.reason == Reason.NONE)
        rows = np.flatnonzero(is_extreme | (attempt.reason == Reason.BEYOND_TRAINING_RANGE))
        if not (self.smooth and self.fallback and self.forecaster.guarded and len(rows)):
            return attempt, Mixed(len(cases))

        extreme = cases.take(rows)
        own = curves(self.forecaster.forecast(extreme), WIDE_LEVELS)
        values = HandOver(self.forecaster, self.fallback, self.climate).corrected(extreme, own)
        is_corrected = np.isfinite(values).all(axis=1)
        corrected = Mixed(len(cases), [(rows[is_corrected], wide_curve(values[is_corrected]))])
        reason = attempt.reason.copy()
        reason[rows[is_corrected]] = Reason.BEYOND_TRAINING_RANGE
        kept = np.flatnonzero(reason == Reason.NONE)
        standing = Mixed(len(cases), [(kept, attempt.distribution.take(kept))])
        return Attempt(standing, reason), _usable(corrected, cases.variable)

    def _ask_fallback(self, cases: Cases, rows: Array) -> Mixed:
        if self.fallback is None or len(rows) == 0:
            return Mixed(len(cases))
        attempt = self.fallback.forecast(cases.take(rows))
        return Mixed(len(cases), [(rows, _usable(attempt.distribution, cases.variable))])

    def _lost_in_extremes(self, cases: Cases, distribution: Mixed) -> Array:
        """For models of 1.0.0: where the method strays far from the fallback beyond all training.

        Far is more than half the fallback's 90 % interval, plus what a tolerable difference in
        slope makes of the way from the typical ensemble mean to this one.
        """
        lost = np.zeros(len(cases), bool)
        mean = cases.ensemble_mean
        beyond = (mean > self.climate.highest_mean) | (mean < self.climate.lowest_mean)
        if self.fallback is None or not self.forecaster.guarded or not beyond.any():
            return lost

        rows = np.flatnonzero(beyond)
        expected = self.fallback.forecast(cases.take(rows)).distribution.quantile(_CHECKED_LEVELS)
        found = distribution.take(rows).quantile(_CHECKED_LEVELS)
        distance = np.abs(found - expected).max(axis=1)

        half_interval = (expected[:, -1] - expected[:, 0]) / 2
        anomaly = np.abs(mean[rows] - self.climate.typical_mean)
        close = distance <= half_interval + _SLOPE_TOLERANCE * anomaly
        lost[rows] = ~close  # A distance of NaN is not close.
        return lost


def _usable(distribution: Mixed, variable: Variable) -> Mixed:
    """Without the cases whose parameters are broken, and with no mass on impossible values."""
    parts = []
    for rows, family in distribution.parts:
        usable = family.usable()
        kept = family if usable.all() else family.take(usable)
        parts.append((rows[usable], confined(kept, variable.support)))
    return Mixed(len(distribution), parts)

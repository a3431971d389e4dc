"""A fitted model, and the one path from cases to forecasts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from aftercast import progress
from aftercast.arrays import Array, chunks
from aftercast.cases.checks import lead_seconds
from aftercast.cases.features import is_derived
from aftercast.cases.recent_errors import ErrorHistory, recent_predictors
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.cases.variables import Variable, variable_named
from aftercast.distributions.kinds import non_negative
from aftercast.distributions.mixed import Mixed
from aftercast.errors import ArtefactError, InputError, listing
from aftercast.models.climate import Climate
from aftercast.models.dependence import Dependence
from aftercast.models.fallback import Fallback
from aftercast.models.forecaster import Coefficients, Forecaster, reasons
from aftercast.models.forecasts import Forecasts, Reason, Source, raw_distribution
from aftercast.models.manifest import Manifest
from aftercast.notes import collecting, note

_BATCH = 50_000
_CHECKED_LEVELS = [[0.05, 0.5, 0.95]]


@dataclass(frozen=True, eq=False)
class Memory:
    """The errors at the end of the training archive, and the mean absolute error of all of it."""

    history: ErrorHistory
    typical_error: float


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted method with its fallback. It is plain data, and never changes."""

    manifest: Manifest
    forecaster: Forecaster
    fallback: Fallback | None
    climate: Climate
    #: The station table, which may hold more stations than training had cases for
    stations: Stations
    #: Only for a model that learns from recent errors
    memory: Memory | None = None
    dependence: Dependence = field(default_factory=Dependence)

    def __repr__(self) -> str:
        about = self.manifest
        return f"<Model: {about.method} for {about.variable} from {about.training_cases:,} cases>"

    @property
    def variable(self) -> Variable:
        return variable_named(self.manifest.variable, self.manifest.unit)

    def coefficients(self) -> Iterator[Coefficients]:
        yield from self.forecaster.coefficients()
        if self.fallback:
            yield from self.fallback.coefficients()

    def predict(self, cases: Cases) -> Forecasts:
        """A forecast for every case, from the best source that can answer it."""
        if not isinstance(cases, Cases):
            raise InputError("Model.predict takes Cases; aftercast.predict also takes tables")
        return self.issue(cases)

    def issue(
        self, cases: Cases, *, version: int = 0, errors: Sequence[ErrorHistory] = ()
    ) -> Forecasts:
        """`predict`, for a stored version and with the errors that its store knows.

        Recent errors come from the end of the training archive, from `errors`, and from the cases
        themselves, each only as far as it was known when the case's run started.
        """
        unit, cases = cases.variable.unit, self.adopt(cases)
        if unit != cases.variable.unit:
            note(f"the cases are in {unit}, but forecasts are in the model's {cases.variable.unit}")
        self._warn(cases)
        return replace(self.answer(self.enriched(cases, errors), version=version), cases=cases)

    def predict_like(self, cases: Cases) -> Forecasts:
        """Forecasts to be set against another model's of the same cases, which need one unit."""
        if cases.variable != self.variable:
            raise InputError(
                f"the reference is {self.manifest.variable} in {self.manifest.unit}, "
                f"not {cases.variable.name} in {cases.variable.unit}"
            )
        with collecting():
            return self.predict(cases)

    def try_out(self) -> None:
        """Forecast a typical case at every lead time, to find a fault before a user does."""
        leads = lead_seconds(np.array(self.manifest.lead_hours, np.float64))
        zeros = np.zeros(len(leads), np.int64)
        moments = zeros + self.climate.typical_mean, zeros + self.climate.typical_sd
        stations, members = Stations.named(self.manifest.stations[:1]), np.empty((len(leads), 0))
        cases = Cases(
            self.variable, stations, zeros, zeros, leads, zeros + np.nan, members, moments
        )
        try:
            with collecting():
                self.predict(cases)
        except (LookupError, ValueError, TypeError, AttributeError) as error:
            raise ArtefactError(f"the model artefact is corrupt: {error}") from error

    def adopt(self, cases: Cases) -> Cases:
        """The cases in this model's unit, with its spelling of stations and their coordinates."""
        if cases.variable.name != self.manifest.variable:
            raise InputError(
                f"the model is for {self.manifest.variable}, the cases are {cases.variable.name}"
            )
        return cases.in_unit(self.manifest.unit).spelled_as(self.stations)

    def enriched(self, cases: Cases, errors: Sequence[ErrorHistory] = ()) -> Cases:
        """The cases with their recent errors, and no predictor that poses as a derived one."""
        own = {name: values for name, values in cases.predictors.items() if not is_derived(name)}
        if self.memory:
            history = ErrorHistory.merge([self.memory.history, *errors, ErrorHistory.of(cases)])
            own |= recent_predictors(history, cases, self.memory.typical_error)
        return replace(cases, predictors=own)

    def answer(self, cases: Cases, *, version: int = 0) -> Forecasts:
        """Forecasts for cases that are adopted and enriched already."""
        batches = list(chunks(len(cases), _BATCH)) or [slice(0, 0)]
        with np.errstate(all="ignore"):
            return Forecasts.concat(
                [
                    self._answer(cases.take(rows), version)
                    for rows in progress.track(batches, "Forecasting", len(batches))
                ]
            )

    def _answer(self, cases: Cases, version: int) -> Forecasts:
        has_ensemble = np.isfinite(cases.ensemble_mean)
        no_spread = ~(cases.ensemble_sd >= self.climate.least_credible_sd)
        sd = np.where(no_spread, self.climate.typical_sd, cases.ensemble_sd)
        shown = replace(cases, moments=(cases.ensemble_mean, sd))
        if self.manifest.members == 1:
            no_spread[:] = False
        if not self.forecaster.guarded:
            shown, no_spread = cases, np.zeros(len(cases), bool)
        reason = reasons(
            len(cases), (~has_ensemble, Reason.NO_ENSEMBLE), (no_spread, Reason.NO_SPREAD)
        )
        source = np.full(len(cases), Source.NONE, np.uint8)

        rows = np.flatnonzero(reason == 0)
        attempt = self.forecaster.forecast(shown.take(rows))
        main = _usable(attempt.distribution, cases.variable)
        sound = main.covered() & ~self._lost_in_extremes(shown.take(rows), main)
        reason[rows] = np.where(
            sound | (attempt.reason > 0), attempt.reason, Reason.BEYOND_TRAINING_RANGE
        )
        source[rows[sound]] = Source.MODEL
        parts = [(rows[sound], main.take(sound))]

        rows = np.flatnonzero(has_ensemble & (source == Source.NONE))
        if self.fallback and len(rows):
            simple = _usable(self.fallback.forecast(shown.take(rows)).distribution, cases.variable)
            source[rows[simple.covered()]] = Source.FALLBACK
            parts.append((rows, simple))
            rows = rows[~simple.covered()]
        source[rows] = Source.RAW
        parts.append((rows, raw_distribution(cases.take(rows))))
        return Forecasts(
            cases, Mixed(len(cases), parts), source, reason, np.full(len(cases), version)
        )

    def _lost_in_extremes(self, cases: Cases, distribution: Mixed) -> Array:
        """Where the ensemble is beyond all training and the method strays far from the fallback."""
        climate, lost = self.climate, np.zeros(len(cases), bool)
        mean = cases.ensemble_mean
        rows = np.flatnonzero((mean > climate.highest_mean) | (mean < climate.lowest_mean))
        if self.fallback is None or len(rows) == 0 or not self.forecaster.guarded:
            return lost
        simple = self.fallback.forecast(cases.take(rows)).distribution.quantile(_CHECKED_LEVELS)
        allowed = (simple[:, 2] - simple[:, 0]) / 2 + 0.3 * np.abs(
            mean[rows] - climate.typical_mean
        )
        distance = np.abs(distribution.take(rows).quantile(_CHECKED_LEVELS) - simple).max(axis=1)
        lost[rows] = ~(distance <= allowed)
        return lost

    def _warn(self, cases: Cases) -> None:
        absent = [name for name in self.manifest.predictors if name not in cases.predictors]
        if absent and len(cases):
            note(f"the model uses predictors that the cases lack: {listing(absent)}")
        for remark in self.climate.departures(cases):
            note(remark)


def _usable(distribution: Mixed, variable: Variable) -> Mixed:
    """Without the cases whose parameters are broken, and with no mass on impossible values."""
    parts = []
    for rows, family in distribution.parts:
        usable = family.usable()
        kept = family if usable.all() else family.take(usable)
        parts.append((rows[usable], non_negative(kept) if variable.non_negative else kept))
    return Mixed(len(distribution), parts)

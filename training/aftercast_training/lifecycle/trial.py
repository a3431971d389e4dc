"""The trial: the newest cases, which neither the champion nor the challenger has learnt from."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.context import Outlook
from aftercast.cases.recent_errors import ErrorHistory
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.distributions.base import Distribution
from aftercast.models.model import Model
from aftercast.quality.findings import NO_FLAGS
from aftercast.readers.selection import Selection
from aftercast.readers.timestamps import parse_time
from aftercast_training.archive.training_cases import usable
from aftercast_training.recipes.base import Recipe
from aftercast_training.sampling.windows import rolling_days

#: Our judgement: two weeks hold several spells of weather, and leave the challenger up to date.
_USUAL_DAYS = 14
#: A rolling window is meant to follow the weather, so a trial takes less: this share of it.
_USUAL_SHARE_OF_WINDOW = 0.25


@dataclass(frozen=True, eq=False)
class Trial:
    #: The cases to judge on
    cases: Cases
    #: They and the weeks before them, without flagged observations
    recent: Cases
    #: How many seconds before a run's start the live feed's observations usually end
    reporting_delay: int = 0
    _forecasts: dict[Model, Distribution] = field(default_factory=dict, init=False)

    @property
    def start(self) -> int:
        """When the first of its runs started."""
        return int(self.cases.init_time.min())

    @cached_property
    def _errors(self) -> ErrorHistory:
        return ErrorHistory.of(self.recent)

    def forecast(self, model: Model) -> Distribution:
        """A model's forecasts of the trial."""
        if model not in self._forecasts:
            self._forecasts[model] = self.forecast_of(model, self.cases)
        return self._forecasts[model]

    def forecast_of(self, model: Model, cases: Cases) -> Distribution:
        """A model's forecasts of any cases of the trial's time, as they would have been served.

        Every model is given the same recent errors, as far as they had arrived. A champion that
        was trained for a prompter feed would else win by observations that it never gets in time.
        """
        if model.memory and model.memory.reporting_delay < self.reporting_delay:
            waiting = replace(model.memory, reporting_delay=self.reporting_delay)
            model = replace(model, memory=waiting)
        # Made-up cases stand alone, since the real forecasts around them would contradict them.
        outlooks = [Outlook.of(self.recent)] if cases is self.cases else []
        enriched = model.enriched(model.adopt(cases), [self._errors], NO_FLAGS, outlooks)
        return model.answer(enriched).distribution

    def crps(self, model: Model) -> float:
        """A model's mean CRPS."""
        return float(self.forecast(model).crps(self.cases.observation).mean())


def new_to(model: Model, cases: Cases) -> Array:
    """(cases,): which are verified, and of runs and observations after all the model has seen."""
    about = model.manifest
    later_run = cases.init_time > parse_time(about.last_init_time)
    later_observation = cases.valid_time > parse_time(about.last_valid_time)
    return np.asarray(usable(cases) & later_run & later_observation)


def fingerprint(model: Model, cases: Cases) -> str:
    """A digest of the cases that are new to a model. Stored decisions hold it, so it is fixed."""
    is_new = new_to(model, cases)
    rows = np.flatnonzero(is_new)[np.argsort(cases.key()[is_new])]
    columns = np.array([cases.valid_time, cases.observation, cases.ensemble_mean])
    return hashlib.sha256(columns[:, rows].tobytes()).hexdigest()[:16]


def choose_trial(
    recent: Cases, champion: Model, recipe: Recipe, least_cases: int, reporting_delay: int = 0
) -> Trial | None:
    """The later half of the new runs, up to the usual length, and further back if need be.

    It grows until it holds `least_cases`, and observations that are not all the same: a dry spell
    or a dead feed rewards the model that forecasts one value for ever. There is no trial until
    that leaves the challenger a case that the champion has not learnt from.
    """
    is_new = new_to(champion, recent)
    order = np.argsort(recent.init_time[is_new], kind="stable")
    init_times = recent.init_time[is_new][order]
    observed = recent.observation[is_new][order]
    if len(observed) < least_cases or (observed == observed[-1]).all():
        return None
    runs = np.unique(init_times)
    middle_run = runs[len(runs) // 2]
    first_usual_run = runs[runs > runs[-1] - _usual_days(recipe) * DAY][0]
    usual_start = max(middle_run, first_usual_run)
    start_with_enough = init_times[-least_cases]
    start_with_variety = init_times[observed != observed[-1]][-1]
    start = int(min(usual_start, start_with_enough, start_with_variety))

    seen_until = parse_time(champion.manifest.last_valid_time)
    unseen = Selection().valid_after(seen_until).known_at(start)
    if not (unseen.holds(recent.init_time, recent.lead_seconds) & usable(recent)).any():
        return None
    return Trial(recent.take(is_new & (recent.init_time >= start)), recent, reporting_delay)


def _usual_days(recipe: Recipe) -> int:
    window = rolling_days(getattr(recipe, "window", "all"))
    if window is None:
        return _USUAL_DAYS
    return min(max(int(window * _USUAL_SHARE_OF_WINDOW), 1), _USUAL_DAYS)

"""Forecasts out of fold, by every candidate that the budget of work allows."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from aftercast import progress
from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.distributions.quantile_curve import WIDE_LEVELS
from aftercast.models.forecaster import Forecaster
from aftercast.models.quantile_averaging import curves
from aftercast.notes import collecting
from aftercast_training.archive.training_cases import at_most, prepared
from aftercast_training.methods.auto.candidates import CANDIDATES, Candidate, Size
from aftercast_training.methods.dispatch import fit_split
from aftercast_training.methods.situations import Situation, situations
from aftercast_training.recipes.base import Recipe
from aftercast_training.recipes.options import AutoRecipe, NetworkRecipe
from aftercast_training.sampling.folds import Fold, blocked_folds

#: A small archive gets more folds, so that each is fitted to nearly all of it.
_FOLDS = ((3000, 5), (np.inf, 4))
#: Thirty of these lie beyond the 99.9 % quantile. A large archive needs only some of its folds.
_MOST_JUDGED_CASES = 30_000
#: A fold with fewer cases to fit on is passed over.
_LEAST_FITTED_CASES = 5
#: These are always tried, whatever the budget: the dressed ensemble and one EMOS.
_ALWAYS_TRIED = 2
#: The share of a budget that is left for reading, weighing and storing
_RESERVE = 0.15


@dataclass(frozen=True, eq=False)
class Trial:
    candidate: Candidate
    #: What it was shown in training
    fitted_for: Situation
    #: For each situation that it can serve: (judged cases, levels), NaN where it declined
    out_of_fold: dict[Situation, Array]
    #: Fits it to all cases, once
    forecaster: Callable[[], Forecaster]

    @property
    def name(self) -> str:
        extras = ("recent errors", "context")
        shown = " and ".join(name for name, has in zip(extras, self.fitted_for, strict=True) if has)
        return f"{self.candidate.name} with {shown}" if shown else self.candidate.name


def judged_folds(cases: Cases, seed: int) -> list[Fold]:
    """As few folds as give enough cases to judge on, each with its share of them."""
    count = next(count for limit, count in _FOLDS if len(cases) < limit)
    folds = [
        each for each in blocked_folds(cases, count) if len(each.fitted) >= _LEAST_FITTED_CASES
    ]
    folds.reverse()  # The latest cases are the most like what is to come.
    so_far = np.cumsum([len(fold.judged) for fold in folds])
    folds = folds[: np.searchsorted(so_far, _MOST_JUDGED_CASES) + 1]
    random = np.random.default_rng(seed)
    return [
        Fold(fitted, np.sort(random.permutation(judged)[: _MOST_JUDGED_CASES // len(folds)]))
        for fitted, judged in folds
    ]


@dataclass(frozen=True, eq=False)
class Contest:
    """The cases, and the folds on which every candidate is tried alike."""

    cases: Cases
    auto: AutoRecipe
    folds: list[Fold]

    def judged(self) -> Cases:
        """The cases of `Trial.out_of_fold`."""
        return self.cases.take(np.concatenate([np.empty(0, int), *(f.judged for f in self.folds)]))

    def held(self) -> tuple[list[Trial], list[Candidate]]:
        """The trials, and the candidates that suit the data but not the budget.

        The budget is spent by estimates of the work, so a busy machine gets the same model. Only
        one that the user has set is also held to by the clock.
        """
        size = Size.of(self.cases)
        budget = (1 - _RESERVE) * self.auto.time_budget
        is_timed = "time_budget" in self.auto.model_fields_set
        started = time.monotonic()
        fits = 1 + sum(len(fold.fitted) for fold in self.folds) / size.cases
        suited = [candidate for candidate in CANDIDATES if candidate.suits(size)]

        trials, passed_over = [], []
        spent = 0.0
        for place, candidate in enumerate(progress.track(suited, "Trying candidates", len(suited))):
            recipe = candidate.recipe(self.auto, size)
            versions = self._versions(recipe)
            work = len(versions) * fits * candidate.seconds(size)
            if is_timed:
                spent = time.monotonic() - started
            if place >= _ALWAYS_TRIED and spent + work > budget:
                passed_over.append(candidate)
                continue
            if is_timed and isinstance(recipe, NetworkRecipe):
                recipe = recipe.model_copy(update={"time_limit": (budget - spent) / fits})
            trials += [self._trial(candidate, recipe, version) for version in versions]
            spent += work
        return trials, passed_over

    def _versions(self, recipe: Recipe) -> list[Situation]:
        """A fit with all that the method reads and, unless it copes without, one with nothing."""
        best, *_ = situations(self.cases)
        fullest = Situation(best.recent_errors, best.context and recipe.uses_context)
        barest = Situation(recent_errors=False, context=False)
        return [fullest] if recipe.copes_with_gaps else list(dict.fromkeys([fullest, barest]))

    def _fit(self, cases: Cases, candidate: Candidate, recipe: Recipe) -> Forecaster:
        return fit_split(at_most(cases, candidate.most_cases or len(cases), recipe.seed), recipe)

    def _trial(self, candidate: Candidate, recipe: Recipe, version: Situation) -> Trial:
        cases = version.view(self.cases)
        forecaster = cache(partial(self._fit, cases, candidate, recipe))
        # A network stops early once, on all cases. Its folds then take as many passes.
        steps = forecaster().details().get("steps") if isinstance(recipe, NetworkRecipe) else None

        shown = {each: each.limited_to(version) for each in situations(self.cases)}
        if not recipe.copes_with_gaps:
            shown = {each: seen for each, seen in shown.items() if seen == version}
        values: dict[Situation, list[Array]] = {seen: [] for seen in shown.values()}
        for fold in self.folds:
            own = recipe
            if isinstance(steps, int):
                fewer_steps = max(round(steps * len(fold.fitted) / len(cases)), 1)
                own = recipe.model_copy(update={"steps": fewer_steps})
            with collecting(), np.errstate(all="ignore"):
                fitted = self._fit(prepared(cases, fold.fitted), candidate, own)
                judged = cases.take(fold.judged)
                for seen, parts in values.items():
                    parts.append(curves(fitted.forecast(seen.view(judged)), WIDE_LEVELS))
        nothing = np.empty((0, len(WIDE_LEVELS)))
        joined = {seen: np.concatenate([nothing, *parts]) for seen, parts in values.items()}
        out_of_fold = {each: joined[seen] for each, seen in shown.items()}
        return Trial(candidate, version, out_of_fold, forecaster)

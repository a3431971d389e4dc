"""The second step of training: quality control of the observations.

The checks need all lead times of a station together, so they run once for the whole archive.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aftercast.cases.checks import is_known_mark
from aftercast.cases.translation import Translation
from aftercast.errors import InputError
from aftercast.notes import collecting, inform
from aftercast.quality.audit import Audit, audit, unchecked
from aftercast.quality.checks.impossible import possible_range
from aftercast.quality.findings import Ruling
from aftercast.quality.information import lack_of_information
from aftercast.quality.reports import Reports
from aftercast.quality.telling import warn_of
from aftercast_training.pipeline.plan import Share
from aftercast_training.pipeline.workers import Workers
from aftercast_training.recipes.base import Recipe

#: With a larger share of the observations far outside the bounds, it is the bounds that are wrong.
_MOST_BEYOND_BOUNDS = 0.2


def check(reports: Reports, recipe: Recipe, rulings: Sequence[Ruling] = ()) -> Audit:
    """Audit the training observations, warn of what is found, and refuse those that are useless."""
    _check_bounds(reports)
    found = audited(reports, recipe, rulings)
    if problem := lack_of_information(reports, found):
        raise InputError(problem)
    warn_of(found.findings)
    if found.translation and not reports.variable.other_quantity:
        inform(
            "the ensemble is of another quantity than the observations, so it is taken through "
            "a fitted curve and has no raw scores; the option other_quantity=false forbids that"
        )
    return found


def audited(reports: Reports, recipe: Recipe, rulings: Sequence[Ruling] = ()) -> Audit:
    """The audit that a recipe asks for, with the translation that the sound observations need."""
    if recipe.other_quantity:
        reports = replace(reports, variable=replace(reports.variable, other_quantity=True))
    found = audit(reports, rulings=rulings) if recipe.quality_control else unchecked()
    if recipe.other_quantity is False or reports.variable.name != "other":
        return found
    sound = reports.distinct()
    sound = sound.take(found.flags.on(sound) < 0)
    translation = Translation.if_needed(sound.variable, sound.forecast, sound.value)
    return replace(found, translation=translation)


def _check_bounds(reports: Reports) -> None:
    if reports.variable.bounds == (None, None):
        return
    values = reports.value[np.isfinite(reports.value)]
    lowest, highest = possible_range(reports.variable, values)
    beyond = values[((values < lowest) | (values > highest)) & ~is_known_mark(values)]
    if len(beyond) > _MOST_BEYOND_BOUNDS * len(values):
        low, high = reports.variable.support
        raise InputError(
            f"{len(beyond):,} of {len(values):,} observations lie far outside the bounds {low:g} "
            f"to {high:g}, such as {beyond[0]:g}; check the bounds and the unit"
        )


def reports_of(shares: Sequence[Share], workers: Workers) -> Reports:
    """What the checks need of all shares, which is about 30 bytes for each observation."""
    return Reports.concat(list(workers.map(_reports_of_share, shares)))


def _reports_of_share(share: Share) -> Reports:
    lean = replace(share.selection, members=False, predictors=False)
    with collecting():  # The fit reads the share again, and makes the same remarks.
        return Reports.of(share.source.read(lean)).distinct()

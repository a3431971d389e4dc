"""The second step of training: quality control of the observations.

The checks need all lead times of a station together, so they run once for the whole archive.
"""

from collections.abc import Sequence
from dataclasses import replace

from aftercast.errors import InputError
from aftercast.notes import collecting
from aftercast.quality.audit import Audit, audit, unchecked
from aftercast.quality.findings import Ruling
from aftercast.quality.information import lack_of_information
from aftercast.quality.reports import Reports
from aftercast.quality.telling import warn_of
from aftercast_training.pipeline.plan import Share
from aftercast_training.pipeline.workers import Workers
from aftercast_training.recipes.options import Recipe


def check(reports: Reports, recipe: Recipe, rulings: Sequence[Ruling] = ()) -> Audit:
    """Audit the training observations, warn of what is found, and refuse those that are useless."""
    found = audit(reports, rulings=rulings) if recipe.quality_control else unchecked()
    if problem := lack_of_information(reports, found):
        raise InputError(problem)
    warn_of(found.findings)
    return found


def reports_of(shares: Sequence[Share], workers: Workers) -> Reports:
    """What the checks need of all shares, which is about 30 bytes for each observation."""
    return Reports.concat(list(workers.map(_reports_of_share, shares)))


def _reports_of_share(share: Share) -> Reports:
    lean = replace(share.selection, members=False, predictors=False)
    with collecting():  # The fit reads the share again, and makes the same remarks.
        return Reports.of(share.source.read(lean)).distinct()

"""Fitting member-by-member calibration."""

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.features import sorted_members
from aftercast.cases.table import Cases
from aftercast.errors import InputError
from aftercast.models.methods.member_by_member import MemberByMember, group_numbers, member_terms
from aftercast_training.compiled.member_by_member import minimise
from aftercast_training.recipes.member_groups import member_groups
from aftercast_training.recipes.options import MbmRecipe
from aftercast_training.sampling.pools import fit_pools, one_by_one


def _start(terms: Array, y: Array, group: Array) -> tuple[Array, Array]:
    """Least squares for the mean with a spread to match, and the inverse Hessian that implies."""
    count = group.max() + 1
    mean = terms[0].mean(axis=0)
    centred = mean - mean.mean()
    slope = centred @ y / max(centred @ centred, 1e-12)
    intercept = y.mean() - slope * mean.mean()
    error = float(np.std(y - intercept - slope * mean))
    theta = np.array([intercept, *[slope] * count, 0.3, *[0.8 * error] * count])

    gram = np.zeros((len(theta), len(theta)))
    for k in range(count):
        own = terms[:, group == k].reshape(3, -1)
        design = np.vstack([np.ones(own.shape[1]), own])
        where = np.array([0, 1 + k, count + 1, count + 2 + k])
        gram[np.ix_(where, where)] += design @ design.T / terms[0].size
    gram += np.diag(1e-10 * np.diag(gram) + 1e-12)
    return theta, 0.5 * error * np.linalg.inv(gram)


def _tilted(theta: Array) -> list[Array]:
    """Starts that rank the groups in up to eight ways, since each ranking has a local minimum."""
    count = len(theta) // 2 - 1
    ladder = np.linspace(0.75, 1.25, count) if count > 1 else np.ones(1)
    tilts = [np.roll(ladder, k * count // 4)[::way] for k in range(4) for way in (1, -1)]
    return [
        theta * np.concatenate([[1], tilt, np.ones(count + 1)]) for tilt in np.unique(tilts, axis=0)
    ]


def fit(cases: Cases, recipe: MbmRecipe) -> MemberByMember:
    groups = member_groups(recipe.groups, cases)
    groups = groups if len(groups) > 1 else ()
    group = group_numbers(groups, cases.members.shape[1])
    if groups:
        cases = cases.take(np.isfinite(cases.members.sum(axis=1)))
        if len(cases) == 0:
            raise InputError(
                "with groups, mbm trains on cases that have every member, and none has"
            )
    # Exchangeable members need no identity, so a case with gaps is filled up from its quantiles.
    members = cases.members if groups else sorted_members(cases, len(group))
    terms = member_terms(members, groups).transpose(0, 2, 1)

    def fit_one(rows: Array) -> Array | None:
        own, y = np.ascontiguousarray(terms[:, :, rows]), cases.observation[rows]
        first, guess = _start(own, y, group)
        tries = [(theta, guess.copy()) for theta in _tilted(first)]
        rough = [minimise(*each, own, y, group, 5e-5) for each in tries]
        theta, inverse = tries[int(np.argmin(rough))]
        return theta if np.isfinite(minimise(theta, inverse, own, y, group, 1e-6)) else None

    width = 2 * (group.max() + 2)
    pools, fits = fit_pools(cases, recipe, one_by_one(fit_one), least=2 * width, batch_rows=20_000)
    return MemberByMember(groups, pools, np.array(fits).reshape(len(fits), width))

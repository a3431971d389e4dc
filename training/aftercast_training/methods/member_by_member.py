"""Fitting member-by-member calibration.

For K groups of members, the coefficients theta are (a, b_1 ... b_K, c, d_1 ... d_K).
"""

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.features import sorted_members
from aftercast.cases.table import Cases
from aftercast.errors import InputError
from aftercast.models.methods.member_by_member import MemberByMember, group_numbers, member_terms
from aftercast_training.compiled.member_by_member import minimise
from aftercast_training.recipes.member_groups import member_groups
from aftercast_training.recipes.options import MbmRecipe
from aftercast_training.sampling.pools import LEAST_CASES_PER_COEFFICIENT, fit_pools, one_by_one

#: A rough start, of our own choosing: a little of the ensemble's own spread (c), and most of the
#: spread from the sd of the errors (d, as a multiple of it).
_START_C = 0.3
_START_D_PER_SD = 0.8
#: The CRPS curves by twice the density at a member, so by roughly 1 / sd. Half of the inverse
#: that this implies makes the first step a cautious one.
_INVERSE_HESSIAN_PER_SD = 0.5
#: These keep constant or collinear terms from being divided by zero.
_RELATIVE_RIDGE = 1e-10
_TINY = 1e-12
#: The starts scale the groups' slopes by up to this share either way, in this many rotations.
_TILT = 0.25
_ROTATIONS = 4
#: Every start is followed far enough to rank it, and only the best to the end.
_ROUGH_TOLERANCE = 5e-5
_FINAL_TOLERANCE = 1e-6
#: Enough cases that a task outweighs the cost of handing it to a thread
_BATCH_ROWS = 20_000


def _start(terms: Array, y: Array, group: Array) -> tuple[Array, Array]:
    """Least squares for the mean with a spread to match, and the inverse Hessian that implies."""
    group_count = group.max() + 1
    mean = terms[0].mean(axis=0)
    centred = mean - mean.mean()
    slope = centred @ y / max(centred @ centred, _TINY)
    intercept = y.mean() - slope * mean.mean()
    error_sd = float(np.std(y - intercept - slope * mean))
    b = np.full(group_count, slope)
    d = np.full(group_count, _START_D_PER_SD * error_sd)
    theta = np.concatenate([[intercept], b, [_START_C], d])

    gram = np.zeros((len(theta), len(theta)))
    c_index = 1 + group_count
    for k in range(group_count):
        own = terms[:, group == k].reshape(len(terms), -1)
        design = np.vstack([np.ones(own.shape[1]), own])
        coefficients = np.array([0, 1 + k, c_index, c_index + 1 + k])
        gram[np.ix_(coefficients, coefficients)] += design @ design.T / terms[0].size
    gram += np.diag(_RELATIVE_RIDGE * np.diag(gram) + _TINY)
    return theta, _INVERSE_HESSIAN_PER_SD * error_sd * np.linalg.inv(gram)


def _tilted(theta: Array) -> list[Array]:
    """Starts that rank the groups in up to eight ways, since each ranking has a local minimum."""
    group_count = len(theta) // 2 - 1
    ladder = np.linspace(1 - _TILT, 1 + _TILT, group_count) if group_count > 1 else np.ones(1)
    tilts = []
    for rotation in range(_ROTATIONS):
        rotated = np.roll(ladder, rotation * group_count // _ROTATIONS)
        tilts += [rotated, rotated[::-1]]
    starts = []
    for tilt in np.unique(tilts, axis=0):
        start = theta.copy()
        start[1 : 1 + group_count] *= tilt
        starts.append(start)
    return starts


def _best_coefficients(terms: Array, y: Array, group: Array) -> Array | None:
    first_theta, first_inverse = _start(terms, y, group)
    # `minimise` improves each pair in place.
    attempts = [(theta, first_inverse.copy()) for theta in _tilted(first_theta)]
    rough_losses = [
        minimise(theta, inverse, terms, y, group, _ROUGH_TOLERANCE) for theta, inverse in attempts
    ]
    theta, inverse = attempts[int(np.argmin(rough_losses))]
    loss = minimise(theta, inverse, terms, y, group, _FINAL_TOLERANCE)
    return theta if np.isfinite(loss) else None


def _with_every_member(cases: Cases) -> Cases:
    complete = cases.take(np.isfinite(cases.members.sum(axis=1)))
    if len(complete) == 0:
        raise InputError("with groups, mbm trains on cases that have every member, and none has")
    return complete


def fit(cases: Cases, recipe: MbmRecipe) -> MemberByMember:
    """Shift and stretch each member, so that the ensemble has the least mean CRPS.

    A member x of group k becomes a + b_k m_k + (c + d_k / delta_k) (x - m_k), where m_k is the
    group's mean and delta_k its mean absolute difference.

    Args:
        cases: Prepared training cases, with members.
        recipe: The groups, and the pools and windows that get a fit each.

    Source: Schulz and Lerch, section 3.1.2, eqs. 3.4 and 3.5 and their form for sub-ensembles.
    """
    groups = member_groups(recipe.groups, cases)
    if len(groups) > 1:
        cases = _with_every_member(cases)
        members = cases.members
    else:
        groups = ()
        # Exchangeable members need no identity, so a case with gaps is filled from its quantiles.
        members = sorted_members(cases, cases.members.shape[1])
    group = group_numbers(groups, cases.members.shape[1])
    terms = member_terms(members, groups).transpose(0, 2, 1)

    def fit_one(rows: Array) -> Array | None:
        own_terms = np.ascontiguousarray(terms[:, :, rows])
        return _best_coefficients(own_terms, cases.observation[rows], group)

    coefficients = 2 + 2 * max(len(groups), 1)
    least = LEAST_CASES_PER_COEFFICIENT * coefficients
    pools, fits = fit_pools(cases, recipe, one_by_one(fit_one), least=least, batch_rows=_BATCH_ROWS)
    return MemberByMember(groups, pools, np.array(fits).reshape(len(fits), coefficients))

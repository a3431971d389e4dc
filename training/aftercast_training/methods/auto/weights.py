"""The weights of a stack's members, from their quantiles out of fold."""

import numpy as np
from scipy.optimize import minimize

from aftercast.arrays import Array
from aftercast.distributions.quantile_curve import WIDE_LOGITS
from aftercast_training.methods.auto.scoring import Judge

# The numbers below were chosen on splits of the training files of the real sets.

#: Seven levels from 5 % to 95 % stand for the CRPS.
_KNOTS = np.flatnonzero(np.isin(WIDE_LOGITS, np.arange(-3, 4)))
#: The penalty is this floor, which allows for a future unlike the past, plus this over the worth.
_LEAST_PENALTY = 0.02
_PENALTY_CASES = 3.0
#: With cases worth this many, the prior gives half its weight to the dressed ensemble alone.
_CASES_FOR_HALF_TRUST = 60
#: A member with less is not worth its time in service.
_LEAST_WEIGHT = 0.04


def choose_weights(members: Array, is_dressed: Array, judge: Judge) -> Array:
    """The weights w >= 0 with a sum of 1 that minimise CRPS(w) / CRPS(p) + penalty |w - p|^2.

    The prior p is even, with more on the dressed ensemble the fewer the cases are.

    Args:
        members: Their quantiles, of shape (members, cases, levels), without gaps.
        is_dressed: Of shape (members,).
        judge: The outcomes.
    """
    trust = judge.worth / (judge.worth + _CASES_FOR_HALF_TRUST)
    prior = trust / len(members) + (1 - trust) * is_dressed / max(is_dressed.sum(), 1)
    prior /= prior.sum()
    penalty = _LEAST_PENALTY + _PENALTY_CASES / judge.worth
    values = np.ascontiguousarray(members[:, :, _KNOTS])
    unit, _ = judge.quantile_loss(np.einsum("m,mcl->cl", prior, values), _KNOTS)
    if unit == 0:
        return np.asarray(prior)

    def objective(weights: Array) -> tuple[float, Array]:
        loss, by_value = judge.quantile_loss(np.einsum("m,mcl->cl", weights, values), _KNOTS)
        gradient = np.einsum("mcl,cl->m", values, by_value) / unit
        # With a fixed sum, what all members share is no direction, and would swamp the rest.
        gradient -= gradient.mean()
        departure = weights - prior
        return loss / unit + penalty * float(
            departure @ departure
        ), gradient + 2 * penalty * departure

    weights = minimize(
        objective,
        prior,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(members),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        options={"maxiter": 60, "ftol": 1e-7},
    ).x
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0
    return np.asarray(weights / weights.sum())

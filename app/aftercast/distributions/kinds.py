"""Every kind of distribution by name. A kind and a parameter matrix are a stored forecast."""

import math

import numpy as np
from numpy.typing import ArrayLike

from aftercast.distributions.base import Family
from aftercast.distributions.bernstein import Bernstein
from aftercast.distributions.bounded import Bounded
from aftercast.distributions.cut_at_zero import Censored, Truncated
from aftercast.distributions.discrete import Ensemble, Steps
from aftercast.distributions.gev import Gev
from aftercast.distributions.location_scale import LocationScale
from aftercast.distributions.log_normal import LogNormal
from aftercast.distributions.logistic import Logistic
from aftercast.distributions.normal import Normal
from aftercast.distributions.piecewise import Piecewise
from aftercast.distributions.quantile_curve import QuantileCurve, WideCurve

#: The store keeps a position in this tuple, so new kinds go at the end.
KINDS = (
    "normal",
    "logistic",
    "gev",
    "truncated_normal",
    "truncated_logistic",
    "truncated_gev",
    "censored_normal",
    "censored_logistic",
    "censored_gev",
    "log_normal",
    "ensemble",
    "steps",
    "bernstein",
    "censored_bernstein",
    "piecewise",
    "censored_piecewise",
    "quantile_curve",
    "censored_quantile_curve",
    "wide_curve",
    "censored_wide_curve",
    "bounded_normal",
    "bounded_logistic",
    "bounded_gev",
    "bounded_truncated_normal",
    "bounded_truncated_logistic",
    "bounded_truncated_gev",
    "bounded_log_normal",
    "bounded_bernstein",
    "bounded_piecewise",
    "bounded_quantile_curve",
    "bounded_wide_curve",
)
_FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        Normal,
        Logistic,
        Gev,
        LogNormal,
        Ensemble,
        Steps,
        Bernstein,
        Piecewise,
        QuantileCurve,
        WideCurve,
    )
}


def build(kind: str, parameters: ArrayLike) -> Family:
    """The distributions of a kind.

    Args:
        kind: One of `KINDS`.
        parameters: Of shape (cases, parameters), as the family's class describes them.

    >>> build("censored_normal", [[-1.0, 2.0], [3.0, 2.0]]).quantile(0.5).tolist()
    [0.0, 3.0]
    """
    cut, _, parent_kind = kind.partition("_")
    if cut == Bounded.name:
        matrix = np.atleast_2d(np.asarray(parameters, np.float64))
        return Bounded(build(parent_kind, matrix[:, :-2]), matrix[:, -2:])
    if cut == Censored.name:
        return Censored(build(parent_kind, parameters))
    if cut == Truncated.name:
        parent = build(parent_kind, parameters)
        assert isinstance(parent, LocationScale)
        return Truncated(parent)
    return _FAMILIES[kind](parameters)


def confined(family: Family, support: tuple[float, float]) -> Family:
    """The family with any mass beyond a range moved to its ends."""
    low, high = support
    if low == -math.inf and high == math.inf:
        return family
    if isinstance(family, Ensemble):
        return Ensemble(family.parameters.clip(low, high))
    if isinstance(family, Steps):
        values, probabilities = np.split(family.parameters, 2, axis=1)
        return Steps(np.hstack([values.clip(low, high), probabilities]))
    if low == 0 and high == math.inf:
        return family if isinstance(family, Censored | Truncated | LogNormal) else Censored(family)
    if isinstance(family, Censored):
        return Bounded(family.parent, [[max(low, 0), high]])
    return Bounded(family, [[low, high]])

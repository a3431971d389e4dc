"""Every kind of distribution by name. A kind and a parameter matrix are a stored forecast."""

from numpy.typing import ArrayLike

from aftercast.distributions.base import Family
from aftercast.distributions.bernstein import Bernstein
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
    if cut == Censored.name:
        return Censored(build(parent_kind, parameters))
    if cut == Truncated.name:
        parent = build(parent_kind, parameters)
        assert isinstance(parent, LocationScale)
        return Truncated(parent)
    return _FAMILIES[kind](parameters)


def non_negative(family: Family) -> Family:
    """The family with any mass below zero moved to zero."""
    if isinstance(family, Ensemble):
        return Ensemble(family.parameters.clip(min=0))
    if isinstance(family, Steps):
        # The probabilities are not negative, so only the values change.
        return Steps(family.parameters.clip(min=0))
    if isinstance(family, Censored | Truncated | LogNormal):
        return family
    return Censored(family)

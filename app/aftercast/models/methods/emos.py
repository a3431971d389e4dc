"""Ensemble model output statistics: a parametric family regressed on ensemble statistics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array, padded
from aftercast.cases.features import feature
from aftercast.cases.table import Cases, member_moments
from aftercast.cases.variables import Variable
from aftercast.distributions.base import Family
from aftercast.distributions.kinds import build
from aftercast.distributions.log_normal import LogNormal
from aftercast.models.forecaster import Attempt, Coefficients, Forecaster
from aftercast.models.forecasts import Reason
from aftercast.models.pools import Pools

#: For each scale link: the statistic that it reads, and the function of c + d x that gives sigma
SCALE_LINKS = {
    "log_sd": ("ensemble_log_sd", "exp"),
    "variance": ("ensemble_variance", "sqrt"),
    "sd": ("ensemble_sd", "identity"),
    "mean": ("ensemble_mean", "identity"),
    "mean_difference": ("ensemble_mean_difference", "identity"),
}
Groups = Sequence[Sequence[int]]
#: A log-normal's least mean, in least spreads: 0.05 m/s for wind. Our judgement: it is calm to any
#: instrument, and far enough from zero for the logarithm.
_LEAST_MEAN_IN_SPREADS = 5


def least_mean(variable: Variable) -> float:
    """The floor under a log-normal's mean, which a linear link may push below zero."""
    return _LEAST_MEAN_IN_SPREADS * variable.least_spread


def parametric(family: str, variable: Variable, location: Array, *rest: Array) -> Family:
    """A family from linked parameters, which for the log-normal are its mean and sd.

    Args:
        family: The name of the distribution, such as `truncated_logistic`.
        variable: What is forecast. Location and scale are in its unit.
        location: Of shape (cases,).
        rest: The scale, and for a GEV the shape, each of shape (cases,).

    Source: Baran, Szokol and Szabó (2021), section 3.1.2, for the log-normal.
    """
    if family == "log_normal":
        return LogNormal.with_moments(np.maximum(location, least_mean(variable)), rest[0])
    return build(family, np.column_stack([location, *rest]))


def group_means(members: Array, groups: Groups) -> Array:
    """The mean of each group's members, of shape (groups, cases).

    It is NaN where a group is wholly missing, or the ensemble is a larger one.

    Args:
        members: Of shape (cases, members).
        groups: The columns, from 0, of each group.

    >>> group_means(np.array([[1.0, 3.0, 8.0]]), [[0, 1], [2]]).tolist()
    [[2.0], [8.0]]
    """
    size = max(max(group) for group in groups) + 1
    members = padded(members, size)
    means = np.array([member_moments(members[:, group])[0] for group in groups])
    means[:, np.isfinite(members[:, size:]).any(axis=1)] = np.nan
    return means


def design(cases: Cases, groups: Groups, names: Sequence[str]) -> Array:
    """(terms, cases): ones, the mean of each group, and the named features."""
    means = list(group_means(cases.members, groups)) if groups else []
    return np.array([np.ones(len(cases)), *means, *(feature(cases, name) for name in names)])


@dataclass(frozen=True, eq=False)
class Emos(Forecaster):
    """location = a + sum(b_i x_i) and scale = link(c + sum(d_j z_j)), for each pool of cases.

    The x_i are the means of the groups and the location features. The z_j are the scale features,
    of which the first is the statistic of `SCALE_LINKS`.

    Source: Baran, Szokol and Szabó (2021), section 3.1; Schulz and Lerch (2022), section 3.1.1.
    """

    family: str
    scale_link: str
    #: Members (from 0) whose mean has its own location coefficient
    groups: tuple[tuple[int, ...], ...]
    location_features: tuple[str, ...]
    scale_features: tuple[str, ...]
    pools: Pools
    #: (fits, terms), in the order of `design`
    location: Array
    scale: Array
    #: (fits, 1) for the GEV families, else (fits, 0)
    shape: Array
    #: (fits, 2): the range of the first scale feature in training
    spread_range: Array

    def forecast(self, cases: Cases) -> Attempt:
        fit, reason = self.pools.assign(cases)
        location_terms = design(cases, self.groups, self.location_features)
        scale_terms = design(cases, (), self.scale_features)
        incomplete = np.isnan(location_terms).any(axis=0)
        reason[(reason == 0) & incomplete] = Reason.MEMBERS_DO_NOT_MATCH

        answered = reason == 0
        own_fit = fit[answered]
        location = np.einsum("ct,tc->c", self.location[own_fit], location_terms[:, answered])
        scale = self._scale(own_fit, scale_terms[:, answered])
        shape = self.shape[own_fit].T
        return Attempt.of(reason, parametric(self.family, cases.variable, location, scale, *shape))

    def _scale(self, fit: Array, terms: Array) -> Array:
        """(cases,) from (terms, cases), whose spread is overwritten with the one in effect."""
        # A spread outside the training range may widen a forecast, but never sharpen it.
        spread = terms[1]
        within = np.clip(spread, *self.spread_range[fit].T)
        widens = self.scale[fit, 1] * (spread - within) > 0
        terms[1] = np.where(widens, spread, within)

        linear: Array = np.einsum("ct,tc->c", self.scale[fit], terms)
        _, function = SCALE_LINKS[self.scale_link]
        if function == "exp":
            return np.asarray(np.exp(linear))
        if function == "sqrt":
            return np.asarray(np.sqrt(linear))
        return linear

    def inputs(self) -> tuple[str, ...]:
        names = ("ensemble_mean", *self.location_features, *self.scale_features)
        return tuple(dict.fromkeys(names))

    def coefficients(self) -> Iterator[Coefficients]:
        groups = ["members_" + "_".join(str(m + 1) for m in group) for group in self.groups]
        names = [
            *(f"location.{name}" for name in ("intercept", *groups, *self.location_features)),
            *(f"scale.{name}" for name in ("intercept", *self.scale_features)),
            "shape",
        ]
        values = np.hstack([self.location, self.scale, self.shape])
        return self.pools.coefficients(self.family, self.scale_link, names, values)

    def details(self) -> dict[str, object]:
        return self.pools.details()

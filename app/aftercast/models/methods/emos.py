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


def least_mean(variable: Variable) -> float:
    """The floor under a log-normal's mean, which a linear link may push below zero."""
    return 5 * variable.least_spread


def parametric(family: str, variable: Variable, location: Array, *rest: Array) -> Family:
    """A family from linked parameters, which for the log-normal are its mean and sd."""
    if family == "log_normal":
        return LogNormal.with_moments(np.maximum(location, least_mean(variable)), rest[0])
    return build(family, np.column_stack([location, *rest]))


def group_means(members: Array, groups: Groups) -> Array:
    """(groups, cases). NaN where a group is wholly missing, or the ensemble is a larger one."""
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
    """Baran et al. (2021), section 3.1, with the scale links of `SCALE_LINKS`."""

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
        x = design(cases, self.groups, self.location_features)
        z = design(cases, (), self.scale_features)
        reason[(reason == 0) & np.isnan(x).any(axis=0)] = Reason.MEMBERS_DO_NOT_MATCH
        x, z, fit = x[:, reason == 0], z[:, reason == 0], fit[reason == 0]
        # A spread outside the training range may widen a forecast, but never sharpen it.
        within = np.clip(z[1], *self.spread_range[fit].T)
        z[1] = np.where(self.scale[fit, 1] * (z[1] - within) > 0, z[1], within)
        linear = np.einsum("ct,tc->c", self.scale[fit], z)
        link = SCALE_LINKS[self.scale_link][1]
        scale = np.exp(linear) if link == "exp" else np.sqrt(linear) if link == "sqrt" else linear
        location = np.einsum("ct,tc->c", self.location[fit], x)
        return Attempt.of(
            reason, parametric(self.family, cases.variable, location, scale, *self.shape[fit].T)
        )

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

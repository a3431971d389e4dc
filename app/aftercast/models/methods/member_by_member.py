"""Member-by-member calibration (Schulz and Lerch 2022, section 3.1.2)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array, padded
from aftercast.cases.features import mean_difference
from aftercast.cases.table import Cases, member_moments
from aftercast.distributions.discrete import Ensemble
from aftercast.models.forecaster import Attempt, Coefficients, Forecaster
from aftercast.models.forecasts import Reason
from aftercast.models.methods.emos import Groups
from aftercast.models.pools import Pools


def member_terms(members: Array, groups: Groups) -> Array:
    """(3, cases, members): each member's group mean, its departure from it, and that over the
    group's mean difference. No groups stand for one group of all members."""
    terms = np.full((3, *members.shape), np.nan)
    for group in groups or [range(members.shape[1])]:
        own = members[:, group]
        mean, difference = member_moments(own)[0][:, None], mean_difference(own)[:, None]
        departure = own - mean
        terms[0][:, group], terms[1][:, group] = mean, departure
        terms[2][:, group] = departure / np.where(difference > 1e-9, difference, np.inf)
    return terms


def group_numbers(groups: Groups, size: int) -> Array:
    """Each member's group."""
    numbers = np.zeros(size, np.int64)
    for number, group in enumerate(groups):
        numbers[list(group)] = number
    return numbers


@dataclass(frozen=True, eq=False)
class MemberByMember(Forecaster):
    """A member x of group k becomes a + b_k mean_k + (c + d_k / difference_k) (x - mean_k)."""

    groups: tuple[tuple[int, ...], ...]
    pools: Pools
    #: (fits, 2 + 2 groups): a, each b, c, each d
    values: Array

    def forecast(self, cases: Cases) -> Attempt:
        fit, reason = self.pools.assign(cases)
        size = sum(map(len, self.groups)) or cases.members.shape[1]
        members = padded(cases.members, size)
        present = np.isfinite(members)
        unfit = (present.sum(axis=1) < 2) | present[:, size:].any(axis=1)
        for group in self.groups:
            unfit |= ~present[:, group].any(axis=1)
        reason[unfit & (reason == 0)] = Reason.MEMBERS_DO_NOT_MATCH
        mean, departure, relative = member_terms(members[reason == 0, :size], self.groups)
        location, stretch = np.split(self.values[fit[reason == 0]], 2, axis=1)
        own = 1 + group_numbers(self.groups, size)
        calibrated = location[:, :1] + location[:, own] * mean
        return Attempt.of(
            reason, Ensemble(calibrated + stretch[:, :1] * departure + stretch[:, own] * relative)
        )

    def coefficients(self) -> Iterator[Coefficients]:
        suffixes = [f"_of_group_{k + 1}" for k in range(len(self.groups))] or [""]
        names = ["location.intercept", *(f"location.ensemble_mean{s}" for s in suffixes)]
        names += ["scale.intercept", *(f"scale.ensemble_inverse_difference{s}" for s in suffixes)]
        return self.pools.coefficients("ensemble", "stretch", names, self.values)

    def details(self) -> dict[str, object]:
        return self.pools.details()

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

#: A smaller mean difference is the rounding error of equal members, which must not be stretched.
_LEAST_DIFFERENCE = 1e-9
#: Fewer members have no spread to calibrate.
_LEAST_MEMBERS = 2


def member_terms(members: Array, groups: Groups) -> Array:
    """(3, cases, members): each member's group mean, departure from it, and relative departure.

    The last is the departure over the group's mean difference, or 0 where its members are equal.

    Args:
        members: Of shape (cases, members).
        groups: The columns, from 0, of each group. No groups stand for one group of all members.

    >>> member_terms(np.array([[2.0, 6.0]]), ()).tolist()
    [[[4.0, 4.0]], [[-2.0, 2.0]], [[-1.0, 1.0]]]
    """
    terms = np.full((3, *members.shape), np.nan)
    means, departures, relative = terms
    for group in groups or [range(members.shape[1])]:
        own = members[:, group]
        mean = member_moments(own)[0][:, None]
        difference = mean_difference(own)[:, None]
        departure = own - mean
        means[:, group] = mean
        departures[:, group] = departure
        divisor = np.where(difference > _LEAST_DIFFERENCE, difference, np.inf)
        relative[:, group] = departure / divisor
    return terms


def group_numbers(groups: Groups, size: int) -> Array:
    """The group, from 0, of each of `size` members.

    >>> group_numbers([[0, 2], [1]], 3).tolist()
    [0, 1, 0]
    """
    numbers = np.zeros(size, np.int64)
    for number, group in enumerate(groups):
        numbers[list(group)] = number
    return numbers


@dataclass(frozen=True, eq=False)
class MemberByMember(Forecaster):
    """A member x of group k becomes a + b_k mean_k + (c + d_k / difference_k) (x - mean_k).

    Here difference_k is the mean absolute difference of all pairs of the group's members.

    Source: Schulz and Lerch (2022), equations 3.4 and 3.5, and their form for sub-ensembles.
    """

    groups: tuple[tuple[int, ...], ...]
    pools: Pools
    #: (fits, 2 + 2 groups): a, each b, c, each d
    values: Array

    def forecast(self, cases: Cases) -> Attempt:
        fit, reason = self.pools.assign(cases)
        size = sum(map(len, self.groups)) or cases.members.shape[1]
        members = padded(cases.members, size)
        reason[(reason == 0) & self._mismatched(members, size)] = Reason.MEMBERS_DO_NOT_MATCH

        answered = reason == 0
        mean, departure, relative = member_terms(members[answered, :size], self.groups)
        location, stretch = np.split(self.values[fit[answered]], 2, axis=1)
        group_column = 1 + group_numbers(self.groups, size)
        a = location[:, :1]
        b = location[:, group_column]
        c = stretch[:, :1]
        d = stretch[:, group_column]
        return Attempt.of(reason, Ensemble(a + b * mean + c * departure + d * relative))

    def _mismatched(self, members: Array, size: int) -> Array:
        """The cases with too few members, with more than `size`, or without a whole group."""
        present = np.isfinite(members)
        mismatched = present.sum(axis=1) < _LEAST_MEMBERS
        mismatched |= present[:, size:].any(axis=1)
        for group in self.groups:
            mismatched |= ~present[:, group].any(axis=1)
        return np.asarray(mismatched)

    def coefficients(self) -> Iterator[Coefficients]:
        suffixes = [f"_of_group_{k + 1}" for k in range(len(self.groups))] or [""]
        names = ["location.intercept", *(f"location.ensemble_mean{s}" for s in suffixes)]
        names += ["scale.intercept", *(f"scale.ensemble_inverse_difference{s}" for s in suffixes)]
        return self.pools.coefficients("ensemble", "stretch", names, self.values)

    def details(self) -> dict[str, object]:
        return self.pools.details()

"""Sub-ensembles, written as in `1-5,6-10` or `1,2-6+12-16,7-11`."""

import re

from aftercast.cases.table import Cases
from aftercast.errors import InputError

#: A member from 1 to 9999, or a range of them
_SPAN = re.compile(r"(?P<first>[1-9]\d{0,3})(?:-(?P<last>[1-9]\d{0,3}))?")
_HOW_TO_WRITE = "write groups of members as in 1-5,6-10 or 1,2-6+12-16,7-11"


def _parse_group(text: str) -> list[int]:
    members: list[int] = []
    for part in text.split("+"):
        span = _SPAN.fullmatch(part)
        if span is None:
            raise ValueError(_HOW_TO_WRITE)
        first = int(span["first"])
        last = int(span["last"] or first)
        members += range(first - 1, last)
    if not members:
        raise ValueError(_HOW_TO_WRITE)
    return members


def parse_groups(text: str) -> list[list[int]]:
    """The members (from 0) of each group. Commas part the groups, and `+` joins ranges in one.

    >>> parse_groups("1,2-3+5,4")
    [[0], [1, 2, 4], [3]]
    """
    groups = [_parse_group(group) for group in text.replace(" ", "").split(",")]
    named = [member for group in groups for member in group]
    if sorted(named) != list(range(len(named))):
        raise ValueError("every member, from 1 to the last, must be in exactly one group")
    return groups


def member_groups(
    text: str | None, cases: Cases, *, each_alone: bool = False
) -> tuple[tuple[int, ...], ...]:
    """The members (from 0) of each group, checked against the size of the ensemble.

    Args:
        text: As for `parse_groups`, or None for one group of all members.
        cases: Must have members.
        each_alone: Whether, without `text`, each member is a group of its own instead.
    """
    size = cases.members.shape[1]
    if size < 2:
        raise InputError("this recipe needs the ensemble's members, but the archive has none")
    if text is None and each_alone:
        return tuple((member,) for member in range(size))
    if text is None:
        return (tuple(range(size)),)
    groups = parse_groups(text)
    named = sum(len(group) for group in groups)
    if named != size:
        raise InputError(f"groups={text} names {named} members, but the archive has {size}")
    return tuple(map(tuple, groups))

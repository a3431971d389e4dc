"""Sub-ensembles, written as in `1-5,6-10` or `1,2-6+12-16,7-11`."""

import re

from aftercast.cases.table import Cases
from aftercast.errors import InputError


def parse_groups(text: str) -> list[list[int]]:
    groups = []
    for group in text.replace(" ", "").split(","):
        spans = [
            re.fullmatch(r"([1-9]\d{0,3})(?:-([1-9]\d{0,3}))?", span) for span in group.split("+")
        ]
        members = [m for s in spans if s for m in range(int(s[1]) - 1, int(s[2] or s[1]))]
        if not all(spans) or not members:
            raise ValueError("write groups of members as in 1-5,6-10 or 1,2-6+12-16,7-11")
        groups.append(members)
    flat = [member for group in groups for member in group]
    if sorted(flat) != list(range(len(flat))):
        raise ValueError("every member, from 1 to the last, must be in exactly one group")
    return groups


def member_groups(
    text: str | None, cases: Cases, *, each_alone: bool = False
) -> tuple[tuple[int, ...], ...]:
    """The members (from 0) of each group. Without `text`: all in one group, or each in its own."""
    size = cases.members.shape[1]
    if size < 2:
        raise InputError("this recipe needs the ensemble's members, but the archive has none")
    if text is None:
        return tuple((m,) for m in range(size)) if each_alone else (tuple(range(size)),)
    groups = parse_groups(text)
    if (named := sum(map(len, groups))) != size:
        raise InputError(f"groups={text} names {named} members, but the archive has {size}")
    return tuple(map(tuple, groups))

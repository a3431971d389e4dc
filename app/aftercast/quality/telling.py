"""Telling the user what an audit found."""

from collections import Counter
from collections.abc import Sequence

from aftercast.notes import note
from aftercast.quality.audit import Audit
from aftercast.quality.findings import Finding

#: Of each kind of finding, so that a rare kind is not drowned by a common one
_MOST_WARNINGS = 4


def summary(found: Audit) -> str:
    """One line, as in `56 of 1,800 observations flagged (stuck: 56); 1 warning(s)`."""
    counts = Counter(found.flags.reason.tolist()).most_common()
    reasons = ", ".join(f"{reason}: {count:,}" for reason, count in counts)
    text = f"{len(found.flags):,} of {found.checked:,} observations flagged"
    if reasons:
        text += f" ({reasons})"
    if warnings := sum(not finding.flagged for finding in found.findings):
        text += f"; {warnings:,} warning(s)"
    return text


def warn_of(findings: Sequence[Finding]) -> None:
    """A warning for the first few findings of each kind, and one that counts the rest."""
    told: Counter[str] = Counter()
    for finding in findings:
        told[finding.reason] += 1
        if told[finding.reason] <= _MOST_WARNINGS:
            note(finding.message)
    if untold := sum(max(count - _MOST_WARNINGS, 0) for count in told.values()):
        note(f"quality control has {untold:,} more finding(s); 'aftercast check' lists them")

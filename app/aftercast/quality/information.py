"""Whether an archive's observations can teach a model anything."""

import numpy as np

from aftercast.arrays import extremes
from aftercast.quality.audit import Audit
from aftercast.quality.reports import Reports

#: More sound reports than this are taken to vary, without a look at each.
_FEW = 1000


def lack_of_information(reports: Reports, found: Audit) -> str | None:
    """Why no model can be learnt from these reports, or None if one can."""
    lowest, highest = extremes(reports.value)
    if lowest == highest and np.isfinite(reports.value).sum() > 1:
        value = f"{lowest:g} {reports.variable.unit}".strip()
        return f"all observations are {value}, so they hold no information"
    if len(found.flags) == 0 or found.checked - len(found.flags) > _FEW:
        return None
    sound = reports.value[np.isfinite(reports.value) & (found.flags.on(reports) < 0)]
    if len(np.unique(sound)) > 1:
        return None
    return (
        f"{len(found.flags):,} of {found.checked:,} observations are flagged, and the rest hold no "
        f"information; for example, {found.findings[0].message}"
    )

"""What makes values fit to use: missing marks, physical bounds and duplicates."""

import re
from collections.abc import Sequence

import numpy as np

from aftercast.arrays import Array, extremes, joint_key, last_of_each
from aftercast.cases import units
from aftercast.cases.stations import MAX_NAME_LENGTH
from aftercast.cases.table import Cases, Observations
from aftercast.cases.times import HOUR, MAX_LEAD_HOURS, hours, iso
from aftercast.cases.variables import Variable
from aftercast.errors import CaseError
from aftercast.notes import note

_MISSING_MARKS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)
#: Further marks that providers use, of either sign. Some could be weather, so none is dropped
#: unseen: nines, eights and sevens, and the ends of integer types, also in tenths.
_KNOWN_MARKS = (
    *(9.9, 9.99, 9.999, 99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999),
    *(9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999),
    *(77.7, 88.8, 777, 777.7, 888, 888.8, 7777, 8888),
    *(127, 128, 255, 32767, 32768, 65535, 3276.7, 3276.8, 6553.5, 2147483647, 2147483648),
)
#: Infinity and the fill values of NetCDF and GRIB lie beyond this.
_LARGEST = 1e19
_HIGHEST_MARK = max(_MISSING_MARKS)
#: Packing and de-accumulation leave tiny negative amounts where zero is meant. Down to this many
#: times the variable's least spread, we take them for zero.
_NEGATIVE_NOISE_SPREADS = 5
# Our own judgement of when impossible values mean a wrong unit, and not a few faulty readings:
# when they are most of the values, or a notable share that is also more than a handful.
_MOST = 0.5
_NOTABLE_SHARE = 0.1
_HANDFUL = 5
#: Another unit is suggested if it makes this share of the values possible; a few may be faulty.
_FITTING_SHARE = 0.95
_CONTROL = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")


def without_marks(values: Array) -> Array:
    """The values with NaN for every mark of a missing value."""
    low, high = extremes(values)
    if low > _HIGHEST_MARK and high < _LARGEST:
        return values
    marks = np.concatenate([_MISSING_MARKS, np.array(_MISSING_MARKS, np.float32)])
    return np.where(np.isin(values, marks) | (np.abs(values) >= _LARGEST), np.nan, values)


def is_known_mark(values: Array) -> Array:
    """Which values look like a provider's mark for a missing one, also in single precision.

    >>> is_known_mark(np.array([-99.9, 99.8, 32767])).tolist()
    [True, False, True]
    """
    size = np.abs(values).astype(np.float32)
    return np.isin(size, np.array(_KNOWN_MARKS, np.float32))


def physical(values: Array, field: str, unit: str, variable: Variable) -> Array:
    """Forecast values given in `unit`, in the variable's unit, with NaN for a few impossible ones.

    Many impossible values mean a wrong unit or variable, and are refused.
    """
    return _physical(values, field, unit, variable, observed=False, keep=False)


def physical_observations(
    values: Array, field: str, unit: str, variable: Variable, *, keep_impossible: bool = False
) -> Array:
    """As `physical`, but one station in a wrong unit does not have all the others refused.

    With `keep_impossible`, such values stay as they are, for quality control to show.
    """
    return _physical(values, field, unit, variable, observed=True, keep=keep_impossible)


def _physical(
    values: Array, field: str, unit: str, variable: Variable, *, observed: bool, keep: bool
) -> Array:
    given = variable.in_unit(unit)
    convert = units.conversion(unit, variable.unit)
    low, high = extremes(values)
    if low >= max(given.lowest, _HIGHEST_MARK + 1) and high <= given.highest:
        return convert(values)
    values = without_marks(values)
    if variable.lowest == 0:
        noise = (values < 0) & (values >= -_NEGATIVE_NOISE_SPREADS * given.least_spread)
        values = np.where(noise, 0, values)
    impossible = (values < given.lowest) | (values > given.highest)
    if impossible.any():
        _refuse_if_many(values, impossible, field, given, observed=observed)
        if keep:
            return convert(values)
        example = f"{values[impossible][0]:g} {given.unit}".strip()
        note(f"dropped {impossible.sum():,} impossible value(s) of {field}, such as {example}")
    return convert(np.where(impossible, np.nan, values))


def _refuse_if_many(
    values: Array, impossible: Array, field: str, given: Variable, *, observed: bool
) -> None:
    is_mark = impossible & is_known_mark(values)  # Marks say nothing about the unit.
    wrong = impossible & ~is_mark
    present = np.isfinite(values) & ~is_mark
    count = int(wrong.sum())
    telling = count
    if observed:
        # Quality control finds a station in another unit. It could not tell that negative codes,
        # as for a trace of rain, were dropped from the dry end of a record.
        telling = int((wrong & (values < 0)).sum()) if given.lowest == 0 else 0
    is_notable = telling > _NOTABLE_SHARE * present.sum() and telling > _HANDFUL
    if count > _MOST * present.sum() or is_notable:
        example = f"{values[wrong][0]:g} {given.unit}".strip()
        hint = _unit_hint(values[present], given)
        problem = f"{example} is impossible for {given.name} ({count:,} such values); {hint}"
        raise CaseError(problem, field, int(np.argwhere(wrong)[0, 0]))


def _unit_hint(values: Array, given: Variable) -> str:
    for unit in units.alternatives(given.unit):
        other = given.in_unit(unit)
        if np.mean((values >= other.lowest) & (values <= other.highest)) > _FITTING_SHARE:
            return f"the unit is likely {'K (kelvin)' if unit == 'K' else unit}: declare it"
    return "check the variable and the unit"


def ensemble_moments(mean: Array, sd: Array, unit: str, variable: Variable) -> tuple[Array, Array]:
    """A given ensemble mean and sd in the variable's unit. An sd takes no offset."""
    sd = without_marks(sd) * units.conversion(unit, variable.unit).factor
    wrong = np.flatnonzero((sd < 0) | (sd > variable.highest - variable.lowest))
    if len(wrong):
        raise CaseError(f"{sd[wrong[0]]:g} is no possible spread", "ensemble_sd", int(wrong[0]))
    return physical(mean, "ensemble_mean", unit, variable), sd


def lead_seconds(lead_hours: Array) -> Array:
    """Lead times in hours as whole seconds."""
    wrong = np.flatnonzero(~((lead_hours >= 0) & (lead_hours <= MAX_LEAD_HOURS)))
    if len(wrong):
        value = lead_hours[wrong[0]]
        problem = "is missing" if np.isnan(value) else f"{value:g} is not 0 to {MAX_LEAD_HOURS} h"
        raise CaseError(problem, "lead_hours", int(wrong[0]))
    return np.asarray(np.rint(lead_hours * HOUR).astype(np.int32))


def station_name_problem(name: str) -> str | None:
    """Why a trimmed name cannot be a station's, if so."""
    if not name:
        return "is missing"
    if len(name) > MAX_NAME_LENGTH:
        return f"is longer than {MAX_NAME_LENGTH} characters"
    return "holds a control character" if _CONTROL.search(name) else None


def check_station_names(names: Sequence[str], index: Array) -> None:
    """Refuse an unfit name, at the first row whose `index` into the names points to it."""
    for position, name in enumerate(names):
        if problem := station_name_problem(name):
            raise CaseError(problem, "station", int(np.argmax(index == position)))


def same_values(first: Array, second: Array) -> Array:
    """Row by row, whether two arrays agree, missing values included."""
    same = (first == second) | (np.isnan(first) & np.isnan(second))
    return np.asarray(same if same.ndim == 1 else same.all(axis=1))


def _repeats(key: Array, columns: list[Array]) -> tuple[Array, Array] | None:
    """The rows to keep and those that contradict an earlier row; None if no key repeats."""
    if (key[1:] > key[:-1]).all() or np.diff(np.sort(key)).all():
        return None
    order = np.argsort(key, kind="stable")
    pairs = np.flatnonzero(key[order[1:]] == key[order[:-1]])
    earlier, later = order[pairs], order[pairs + 1]
    agree = np.logical_and.reduce([same_values(c[earlier], c[later]) for c in columns])
    # Of each key the last row is kept, in the place where that key first appeared.
    first = np.unique(key, return_index=True)[1]
    return last_of_each(key)[np.argsort(first)], later[~agree]


class DuplicateError(CaseError):
    """One case or observation is given twice, with conflicting values."""

    #: Whether most are, so that the rows likely differ in kind and are no corrections
    is_systematic = False


def _report(
    what: str, count: int, kept: int, conflicts: Array, where: str, keep_last: bool
) -> None:
    dropped = count - kept
    if len(conflicts) and not keep_last:
        problem = f"{where} is given twice with conflicting values ({len(conflicts):,} conflict(s))"
        error = DuplicateError(problem, "station", int(conflicts[0]))
        error.is_systematic = len(conflicts) > max(_MOST * kept, 1)
        raise error
    differing = ""
    if len(conflicts):
        differing = f"; {len(conflicts):,} conflicting, of which the last is kept"
    note(f"{dropped:,} duplicate {what} counted once{differing}")


def distinct_cases(cases: Cases, *, keep_last: bool = False) -> Cases:
    """The cases with exact duplicates collapsed. Conflicts are refused, or the last one wins."""
    columns = [cases.observation, cases.members, *(cases.moments or ()), *cases.predictors.values()]
    repeats = _repeats(cases.key(), columns)
    if repeats is None:
        return cases
    kept, conflicts = repeats
    row = conflicts[0] if len(conflicts) else 0
    where = (
        f"station {cases.station[row]}, run {iso(cases.init_time[row])}, "
        f"lead {hours(cases.lead_seconds[row])} h"
    )
    _report("case(s)", len(cases), len(kept), conflicts, where, keep_last)
    return cases.take(kept)


def distinct_observations(observed: Observations, *, keep_last: bool = False) -> Observations:
    """As `distinct_cases`, for observations."""
    repeats = _repeats(joint_key(observed.valid_time, observed.station_index), [observed.value])
    if repeats is None:
        return observed
    kept, conflicts = repeats
    row = conflicts[0] if len(conflicts) else 0
    name = observed.stations.names[observed.station_index[row]]
    where = f"the observation of station {name} at {iso(observed.valid_time[row])}"
    _report("observation(s)", len(observed), len(kept), conflicts, where, keep_last)
    return observed.take(kept)

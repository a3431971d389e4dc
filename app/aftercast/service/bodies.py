"""Request bodies, turned into validated cases and observations."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from aftercast.arrays import Array, groups
from aftercast.cases import checks
from aftercast.cases.stations import SITE_COLUMNS, Stations, tidy_name
from aftercast.cases.table import Cases, Observations
from aftercast.cases.variables import Variable
from aftercast.errors import CaseError, InputError
from aftercast.readers import timestamps
from aftercast.readers.layout import plain_name
from aftercast.service.problems import RowError
from aftercast.service.schemas import (
    MAX_CELLS,
    MAX_PREDICTOR_NAME_LENGTH,
    MAX_PREDICTORS,
    Case,
    ObservationsBody,
    RunBody,
)

Rows = Sequence[Mapping[str, Any]]


@contextmanager
def _naming(name: str, rows: Rows) -> Iterator[None]:
    try:
        yield
    except CaseError as error:
        raise RowError(name, error, rows[error.row]["station"]) from None


def check_cells(what: str, rows: int, columns: int) -> None:
    """Refuse a request that would expand to more than `MAX_CELLS` numbers."""
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{rows:,} cases with {columns:,} {what} are more than the {MAX_CELLS:,} numbers "
            "that one request may hold; send the run in parts"
        )


def _stations(rows: Rows) -> tuple[Stations, Array]:
    stations, index = Stations.of([tidy_name(str(row["station"])) for row in rows])
    checks.check_station_names(stations.names, index)
    return stations, index


def _column(rows: Rows, name: str) -> Array:
    return np.array([row.get(name) for row in rows], np.float64)


def _members(rows: list[Case]) -> Array:
    lists = [row.get("members") or [] for row in rows]
    sizes = np.fromiter(map(len, lists), np.int64, len(lists))
    width = int(sizes.max())
    check_cells("members", len(rows), width)
    members = np.full((len(rows), width), np.nan)
    given = np.arange(width) < sizes[:, None]
    members[given] = np.array(list(chain.from_iterable(lists)), np.float64)
    return members


def _plain_names(given: Iterable[str]) -> dict[str, str]:
    """Our spelling of each distinct predictor name."""
    plain = {name: plain_name(name) for name in dict.fromkeys(given)}
    if len(plain) > MAX_PREDICTORS or any(len(name) > MAX_PREDICTOR_NAME_LENGTH for name in plain):
        raise InputError(
            f"a run may name at most {MAX_PREDICTORS} predictors, "
            f"of {MAX_PREDICTOR_NAME_LENGTH} characters each"
        )
    return plain


def _predictors(rows: list[Case]) -> dict[str, Array]:
    given = [row.get("predictors") or {} for row in rows]
    # A layout is a case's names in their order. All cases of one layout are converted at once.
    layouts: dict[tuple[str, ...], int] = {}
    layout_of_case = np.array([layouts.setdefault(tuple(each), len(layouts)) for each in given])
    plain = _plain_names(chain.from_iterable(layouts))
    names = list(dict.fromkeys(plain.values()))
    check_cells("predictors", len(rows), len(names))
    position = {name: index for index, name in enumerate(names)}
    matrix = np.full((len(names), len(rows)), np.nan)
    for layout, (_, cases) in zip(layouts, groups(layout_of_case), strict=True):
        flat = list(chain.from_iterable(given[case].values() for case in cases))
        values = np.array(flat, np.float64).reshape(len(cases), len(layout))
        positions = np.array([position[plain[name]] for name in layout], np.intp)
        matrix[np.ix_(positions, cases)] = values.T
    return dict(zip(names, checks.without_marks(matrix), strict=True))


def _check_ensembles_given(rows: Rows, cases: Cases) -> None:
    """An ensemble may be null or empty, but a case that leaves it out is a mistake."""
    for row in np.flatnonzero(np.isnan(cases.ensemble_mean)).tolist():
        fields = rows[row]
        has_moments = "ensemble_mean" in fields and "ensemble_sd" in fields
        if "members" not in fields and not has_moments:
            raise CaseError("give members, or ensemble_mean and ensemble_sd", "members", row)


def run_cases(body: RunBody, variable: Variable, unit: str | None) -> Cases:
    """The cases of a JSON run, in the request's order and the variable's unit."""
    rows = body.cases
    unit = variable.in_unit(unit).unit
    with _naming("cases", rows):
        stations, index = _stations(rows)
        present = set().union(*rows)
        for position, name in enumerate(SITE_COLUMNS):
            if name in present:
                values = _column(rows, name)
                known = np.isfinite(values)
                stations.sites[index[known], position] = values[known]
        cases = Cases(
            variable,
            stations,
            station_index=index,
            init_time=np.full(len(rows), int(body.init_time)),
            lead_seconds=checks.lead_seconds(_column(rows, "lead_hours")),
            observation=np.full(len(rows), np.nan),
            members=checks.physical(_members(rows), "members", unit, variable),
            predictors=_predictors(rows) if "predictors" in present else {},
        )
        _check_ensembles_given(rows, cases)
        if "ensemble_mean" in present:
            given = _column(rows, "ensemble_mean"), _column(rows, "ensemble_sd")
            cases = cases.with_given_moments(*checks.ensemble_moments(*given, unit, variable))
        checks.distinct_cases(cases)  # Refuses conflicts. Repeats stay, as each gets an answer.
    return cases


def posted_observations(
    body: ObservationsBody, variable: Variable, unit: str | None
) -> Observations:
    """The observations of a JSON body in the variable's unit, missing ones included."""
    rows = body.observations
    unit = variable.in_unit(unit).unit
    with _naming("observations", rows):
        texts = pl.Series("valid_time", [row["valid_time"] for row in rows], pl.String)
        values = checks.physical_observations(_column(rows, "value"), "value", unit, variable)
        observed = Observations(*_stations(rows), timestamps.times(texts, None), values)
        known = np.flatnonzero(np.isfinite(values))
        try:
            checks.distinct_observations(observed.take(known))
        except CaseError as error:
            raise CaseError(error.problem, "value", int(known[error.row])) from None
    return observed

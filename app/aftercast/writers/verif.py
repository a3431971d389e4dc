"""The text format of the `verif` program."""

from pathlib import Path

import numpy as np
import polars as pl

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.notes import inform

#: Any number of nine digits fits a 32-bit integer.
_MOST_DIGITS = 9


def _location_numbers(names: tuple[str, ...]) -> list[int]:
    """The names themselves if they are distinct numbers, or else a count from 1."""
    if all(name.isascii() and name.isdigit() and len(name) <= _MOST_DIGITS for name in names):
        numbers = [int(name) for name in names]
        if len(set(numbers)) == len(numbers):
            return numbers
    inform("numbered the stations for verif; comments at the top of the file give their names")
    return list(range(1, len(names) + 1))


def _head(cases: Cases, numbers: list[int]) -> list[str]:
    lines = [f"# variable: {cases.variable.name}"]
    if cases.variable.unit:
        lines.append(f"# units: {cases.variable.unit}")
    for number, name in zip(numbers, cases.stations.names, strict=True):
        if str(number) != name:
            lines.append(f"# location {number}: {name}")
    return lines


def _site_columns(cases: Cases) -> dict[str, Array]:
    """No columns if no station has a latitude. Otherwise an unknown coordinate is zero."""
    if np.isnan(cases.stations.sites[:, 0]).all():
        return {}
    latitude, longitude, altitude, _ = np.nan_to_num(cases.stations.sites[cases.station_index]).T
    return {"lat": latitude, "lon": longitude, "altitude": altitude}


def write(cases: Cases, frame: pl.DataFrame, path: Path) -> None:
    """A case table, or forecasts of these cases. Verif knows stations only by number."""
    numbers = _location_numbers(cases.stations.names)
    holds_forecasts = "source" in frame.columns
    columns: dict[str, Array | pl.Series] = {
        "unixtime": cases.init_time,
        "leadtime": frame["lead_hours"],
        "location": np.array(numbers, np.int64)[cases.station_index],
        **_site_columns(cases),
        "obs": cases.observation,
        "fcst": frame["mean"] if holds_forecasts else cases.ensemble_mean,
    }
    for column in frame:
        if column.name.startswith("member_"):
            member = int(column.name.removeprefix("member_"))
            columns[f"e{member - 1}"] = column  # Verif counts from 0.
        elif holds_forecasts and column.name.startswith("q"):
            columns[column.name] = column
        elif column.name.startswith("p_gt_"):
            threshold = column.name.removeprefix("p_gt_")
            columns[f"p{threshold}"] = 1 - column  # Verif holds the cdf.
    table = pl.DataFrame(columns, nan_to_null=True).write_csv(separator=" ", null_value="-999")
    path.write_text("\n".join([*_head(cases, numbers), table]), "utf-8")

"""The text format of the `verif` program."""

from pathlib import Path

import numpy as np
import polars as pl

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.notes import inform


def write(cases: Cases, frame: pl.DataFrame, path: Path) -> None:
    """A case table, or forecasts of these cases. Verif knows stations only by number."""
    names, unit = cases.stations.names, cases.variable.unit
    numbers = [
        int(name) if name.isascii() and name.isdigit() and len(name) < 10 else -1 for name in names
    ]
    head = [f"# variable: {cases.variable.name}", *([f"# units: {unit}"] if unit else [])]
    if -1 in numbers or len(set(numbers)) < len(numbers):
        numbers = list(range(1, len(names) + 1))
        inform("numbered the stations for verif; comments at the top of the file give their names")
    head += [
        f"# location {number}: {name}"
        for number, name in zip(numbers, names, strict=True)
        if str(number) != name
    ]
    sites = np.nan_to_num(cases.stations.sites[cases.station_index])
    columns: dict[str, Array | pl.Series] = {
        "unixtime": cases.init_time,
        "leadtime": frame["lead_hours"],
        "location": np.array(numbers, np.int64)[cases.station_index],
        **dict(zip(("lat", "lon", "altitude"), sites.T, strict=False)),
        "obs": cases.observation,
        "fcst": frame["mean"] if "source" in frame.columns else cases.ensemble_mean,
    }
    if np.isnan(cases.stations.sites[:, 0]).all():
        columns = {
            name: values
            for name, values in columns.items()
            if name not in ("lat", "lon", "altitude")
        }
    for column in frame:
        if column.name.startswith("member_"):
            columns[f"e{int(column.name[7:]) - 1}"] = column
        elif "source" in frame.columns and column.name.startswith("q"):
            columns[column.name] = column
        elif column.name.startswith("p_gt_"):
            columns[f"p{column.name[5:]}"] = 1 - column  # Verif holds the cdf.
    table = pl.DataFrame(columns, nan_to_null=True).write_csv(separator=" ", null_value="-999")
    path.write_text("\n".join([*head, table]), "utf-8")

"""What the readers' tests share: looking into tables, and writing small GRIB files."""

from pathlib import Path

import eccodes
import numpy as np
import polars as pl

from aftercast.readers.timestamps import parse_time


def members(table):
    return table.select("^member_.*$").to_numpy()


def by_lead(table):
    """The members at each lead time, to two decimals."""
    return dict(zip(table["lead_hours"], members(table).round(2).tolist(), strict=True))


def observed(table, station, time):
    """The value at one station and time, or None."""
    at = (pl.col("station") == station) & (pl.col("valid_time").dt.epoch("s") == parse_time(time))
    (value,) = table.filter(at)["value"].to_list() or [None]
    return value


def write_grib(path, values, sample="regular_ll_sfc_grib2", **keys):
    """Append a message. `values` is a number, or a function of latitude and longitude."""
    message = eccodes.codes_grib_new_from_samples(sample)
    for key, value in {"bitsPerValue": 24, **keys}.items():
        eccodes.codes_set(message, key, value)
    size = eccodes.codes_get(message, "numberOfDataPoints")
    eccodes.codes_set_values(message, np.zeros(size))
    if callable(values):
        values = values(
            *(eccodes.codes_get_array(message, key) for key in ("latitudes", "longitudes"))
        )
    eccodes.codes_set(message, "bitsPerValue", 24)
    eccodes.codes_set_values(message, np.zeros(size) + values)
    with Path(path).open("ab") as file:
        eccodes.codes_write(message, file)
    eccodes.codes_release(message)

"""Tables that are in memory already: polars and pandas frames, and xarray datasets."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from aftercast.errors import InputError
from aftercast.readers import gridded
from aftercast.readers.formats.delimited import named_columns
from aftercast.readers.options import ReadOptions, Table
from aftercast.readers.sampling import Holdings


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Column by column, which needs no pyarrow. A named index counts as columns."""
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    named_columns([str(name) for name in frame.columns])
    columns = []
    for name, column in frame.items():
        kind = column.dtype.kind
        if kind == "M" and column.dt.tz is not None:
            column = column.dt.tz_convert("UTC").dt.tz_localize(None)
        if kind in "mM":
            columns.append(pl.Series(str(name), column.to_numpy().astype(f"{kind}8[us]")))
        elif kind in "fiub":
            columns.append(
                pl.Series(
                    str(name), column.to_numpy(float, na_value=float("nan")), nan_to_null=True
                )
            )
        else:
            texts = column.astype(str).to_numpy(object)
            texts[column.isna().to_numpy()] = None
            columns.append(pl.Series(str(name), texts.tolist(), pl.String))
    return pl.DataFrame(columns)


def tables(source: Any, options: ReadOptions) -> Iterator[Table]:
    library = type(source).__module__.partition(".")[0]
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        yield Table(source.lazy().collect())
    elif library == "pandas" and hasattr(source, "columns"):
        yield Table(_from_pandas(source))
    elif library == "xarray":
        from aftercast.readers.formats import netcdf, netcdf_grid

        dataset = (
            source
            if hasattr(source, "data_vars")
            else source.to_dataset(name=source.name or "members")
        )
        holdings = Holdings()
        if netcdf_grid.scan(dataset, options, holdings):
            yield gridded.table(holdings, options)
        else:
            yield from netcdf.tables(dataset, options)
    else:
        raise InputError(
            f"cannot read a {type(source).__name__}; pass paths, a pandas or polars frame, or an "
            "xarray object"
        )

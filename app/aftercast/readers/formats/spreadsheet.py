"""Excel workbooks. Every sheet that holds such a table is read."""

from collections.abc import Iterator

import fastexcel
import polars as pl

from aftercast.errors import InputError, first_line
from aftercast.readers.formats.delimited import header_score, named_columns, titled
from aftercast.readers.options import ReadOptions, Table
from aftercast.readers.providers import described

_HEAD_ROWS = 60


def _as_text(frame: pl.DataFrame) -> bytes:
    return frame.write_csv(include_header=False, separator="\t").encode()


def read(data: bytes, options: ReadOptions) -> Iterator[Table]:
    try:
        book = fastexcel.read_excel(data)
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for name in book.sheet_names
        }
    except fastexcel.FastExcelError as error:
        raise InputError(f"this is no workbook that can be read: {first_line(error)}") from None
    for frame in sheets.values():
        # Only the first rows are written out, unless they are a provider's.
        if described.recognise(_as_text(frame.head(_HEAD_ROWS)), options):
            found = described.recognise(_as_text(frame), options)
            assert found is not None
            yield from described.read(found, "", options)
            return
    headers = {}
    for name, frame in sheets.items():
        rows = [[cell or "" for cell in row] for row in frame.head(_HEAD_ROWS).iter_rows()]
        if scores := [header_score(row, options) for row in rows]:
            headers[name] = max(scores), scores.index(max(scores)), rows[scores.index(max(scores))]
    if not headers:
        raise InputError("the workbook is empty")
    best = max(headers.values())[2]
    for name, (_, row, cells) in headers.items():
        if sorted(cells) == sorted(best):
            frame = sheets[name].slice(row + 1)
            frame.columns = named_columns(cells)
            below = [cell or "" for cell in frame.row(0)] if len(frame) else []
            if with_units := titled(frame.columns, below):
                frame, row = frame.slice(1), row + 1
                frame.columns = with_units
            yield Table(frame, None, f"sheet {name}, row", row + 2)

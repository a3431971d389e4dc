"""What the two routes that take data share: JSON, CSV and Parquet bodies."""

import codecs
import re
from typing import Any

from fastapi import Request
from pydantic import BaseModel

from aftercast.errors import InputError
from aftercast.readers import files
from aftercast.readers.formats import delimited, parquet
from aftercast.readers.options import ReadOptions, Table
from aftercast.service.bodies import check_cells

_TEXT_TYPES = ("text/csv", "text/tab-separated-values", "application/csv")


def check_count(count: int, limit: int) -> None:
    """Refuse a body of more rows than the limit."""
    if count > limit:
        raise InputError(f"the body holds more than {limit:,} rows; send them in parts")


def table_in(request: Request, body: bytes, options: ReadOptions, limit: int) -> Table | None:
    """The body's table, or None if it is JSON. Its size is checked before it is decoded."""
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    with files.naming("the body"):
        if body.startswith(b"PAR1") or "parquet" in media_type:
            rows, columns = parquet.shape(body)
            check_count(rows, limit)
            check_cells("columns", rows, columns)
            return next(parquet.read_whole(body))
        if media_type in _TEXT_TYPES:
            check_count(body.count(b"\n") - 1, limit)
            return next(delimited.read(body, options))
    # Every row of a JSON body names its station, which counts the rows without parsing them.
    check_count(body.count(b'"station"'), limit)
    return None


def json_text(body: bytes) -> bytes:
    """The body without any byte order mark, refused unless it begins like JSON."""
    text = body.removeprefix(codecs.BOM_UTF8)
    if not re.match(rb"\s*[{\[]", text):
        raise InputError(
            "the body is not JSON; send a table as the whole body, with 'Content-Type: text/csv'"
        )
    return text


def documented_body(model: type[BaseModel]) -> dict[str, Any]:
    """For a route's `openapi_extra`, since it reads its body itself."""
    schema = model.model_json_schema()
    for name, each in schema["properties"].items():
        if reference := each.get("items", {}).get("$ref"):
            schema["properties"][name]["items"] = schema["$defs"][reference.rpartition("/")[2]]
    del schema["$defs"]
    content = {
        "application/json": {"schema": schema},
        "text/csv": {"schema": {"type": "string"}},
        "application/vnd.apache.parquet": {"schema": {"type": "string", "format": "binary"}},
    }
    return {"requestBody": {"required": True, "content": content}}

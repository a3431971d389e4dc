"""Every error as an RFC 9457 problem document."""

import json
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException

from aftercast import errors
from aftercast.service.schemas import Problem

MEDIA_TYPE = "application/problem+json"
_RETRY_SECONDS = "5"
_MOST_ERRORS = 20
DOCUMENTED: dict[int | str, dict[str, Any]] = {
    status: {
        "description": HTTPStatus(status).phrase,
        "model": Problem,
        "content": {MEDIA_TYPE: {}},
    }
    for status in (401, 403, 404, 409, 413, 422, 429, 503)
}


class RowError(errors.InputError):
    """A `CaseError` in the list `rows` of a JSON body."""

    def __init__(self, rows: str, error: errors.CaseError, station: object) -> None:
        self.fault = {"field": error.field, "case": error.row, "message": error.problem}
        super().__init__(
            f"{rows}[{error.row}].{error.field} (station {str(station)[:40]}): {error.problem}"
        )


def problem(
    status: int, detail: str, headers: Mapping[str, str] | None = None, **more: object
) -> Response:
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail,
    }
    return Response(json.dumps(body | more), status, headers, MEDIA_TYPE)


def _invalid(faults: Sequence[Any]) -> Response:
    listed, details = [], []
    for fault in faults[:_MOST_ERRORS]:
        where = [part for part in fault["loc"] if part not in ("query", "path", "str", "int")]
        path = "".join(f"[{p}]" if isinstance(p, int) else f".{p[:80]}" for p in where).lstrip(".")
        message = fault["msg"].removeprefix("Value error, ")
        entry = {"field": path or "body", "message": message}
        if len(where) > 1 and where[0] in ("cases", "observations"):
            entry |= {"field": str(where[2 if len(where) > 2 else 0])[:80], "case": where[1]}
        listed.append(entry)
        details.append(f"{path or 'body'}: {message}")
    return problem(422, "; ".join(details[:3]), errors=listed)


def response_for(error: Exception) -> Response:
    if isinstance(error, ValidationError):
        return _invalid(error.errors(include_url=False, include_input=False))
    if isinstance(error, RequestValidationError):
        return _invalid(error.errors())
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, error.headers)
    if isinstance(error, RowError):
        return problem(422, str(error), errors=[error.fault])
    if isinstance(error, errors.UnavailableError):
        # The driver's own words name hosts and users, which are for the log alone.
        logging.getLogger("aftercast").error(str(error))
        return problem(
            503, "the database is not available; try again", {"Retry-After": _RETRY_SECONDS}
        )
    statuses = {errors.InputError: 422, errors.NotFoundError: 404}
    return problem(
        next((s for kind, s in statuses.items() if isinstance(error, kind)), 409), str(error)
    )


def install(app: FastAPI) -> None:
    async def handle(_: Request, error: Exception) -> Response:
        return response_for(error)

    for kind in (errors.AftercastError, ValidationError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, handle)

"""Logs as one JSON object a line, on standard error. No header or query is ever written."""

import logging
import re
import sys
from contextvars import ContextVar
from datetime import UTC, datetime

import orjson

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
#: An API key, or the user and password in a URL
_SECRETS = re.compile(r"ac_[\w-]{43}|(?<=://)[^/\s@]*:[^/\s]*(?=@)")
_MAX_PATH_LENGTH = 200
_requests = logging.getLogger("aftercast.requests")


def _line(level: str, message: str, **fields: object) -> str:
    entry = {
        "time": datetime.now(UTC),
        "level": level,
        "message": message,
        "request_id": request_id.get(),
    }
    return _SECRETS.sub("***", orjson.dumps(entry | fields).decode())


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        trace = {"exception": self.formatException(record.exc_info)} if record.exc_info else {}
        message = record.getMessage().encode(errors="replace").decode()
        return _line(record.levelname.lower(), message, logger=record.name, **trace)


def log_request(method: str, path: str, status: int, seconds: float, key: str | None) -> None:
    """Write a request's line. `key` is the name of its API key, and never the secret."""
    # Written directly: a pass through `logging` costs about as much as the rest of a cached poll.
    if _requests.isEnabledFor(logging.INFO):
        milliseconds = round(seconds * 1000, 2)
        line = _line(
            "info",
            "request",
            method=method,
            path=path[:_MAX_PATH_LENGTH],
            status=status,
            ms=milliseconds,
            key=key,
        )
        sys.stderr.write(line + "\n")


def configuration(level: str) -> dict[str, object]:
    """For `logging.config.dictConfig`, which uvicorn calls in every worker."""
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"json": {"()": f"{__name__}.JsonFormatter"}},
        "handlers": {"json": {"class": "logging.StreamHandler", "formatter": "json"}},
        "loggers": {
            name: {"level": level.upper(), "handlers": [], "propagate": True}
            for name in ("aftercast", "uvicorn")
        },
        "root": {"level": "WARNING", "handlers": ["json"]},
    }

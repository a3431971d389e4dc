"""Who may do what, and how often."""

import base64
import time

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException

from aftercast.store.keys import SCOPES, Key, hashed

_READING = ("GET", "HEAD", "OPTIONS")
#: Bounds the limiter's memory. Beyond it, every client starts again with a full bucket.
_MOST_CLIENTS = 10_000


def _needed_scope(method: str, path: str) -> str:
    if method in _READING:
        return "read"
    posts_data = method == "POST" and path.rstrip("/").endswith(("/forecasts", "/observations"))
    return "write" if posts_data else "admin"


def _secret(method: str, header: str) -> str:
    scheme, _, value = header.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip()
    # A browser asks for the key as a password and then sends it unasked, so it may only read.
    if scheme.lower() == "basic" and method in _READING:
        try:
            user, _, password = base64.b64decode(value).decode().partition(":")
        except ValueError:
            return ""
        return password or user
    return ""


def authorise(method: str, path: str, headers: Headers, keys: dict[str, Key]) -> str | None:
    """The name of the key that permits a request; None while there are no keys at all."""
    if method not in _READING and headers.get("sec-fetch-site") == "cross-site":
        raise HTTPException(403, "a page of another site may not write to this service")
    if not keys:
        return None
    key = keys.get(hashed(_secret(method, headers.get("authorization", ""))))
    if key is None or key.revoked_at is not None:
        scheme = "Bearer" if path.startswith(("/v1", "/metrics")) else "Basic"
        challenge = {"WWW-Authenticate": f'{scheme} realm="Aftercast"'}
        raise HTTPException(401, "send a valid API key as 'Authorization: Bearer KEY'", challenge)
    needed = _needed_scope(method, path)
    if SCOPES.index(key.scope) < SCOPES.index(needed):
        raise HTTPException(403, f"this needs the scope {needed}; the key has {key.scope}")
    return key.name


class RateLimiter:
    """A token bucket for each client, holding one second's worth of requests."""

    def __init__(self, per_second: float) -> None:
        self._rate = per_second
        self._buckets: dict[str, tuple[float, float]] = {}

    def admit(self, client: str) -> None:
        """Take one of the client's tokens, or refuse with 429 and the seconds to wait."""
        if not self._rate:
            return
        now = time.monotonic()
        full = max(self._rate, 1)
        tokens, then = self._buckets.get(client, (full, now))
        tokens = min(full, tokens + (now - then) * self._rate)
        if tokens < 1:
            wait = {"Retry-After": str(int((1 - tokens) / self._rate) + 1)}
            raise HTTPException(429, f"more than {self._rate:g} requests a second", wait)
        if len(self._buckets) > _MOST_CLIENTS:
            self._buckets.clear()
        self._buckets[client] = tokens - 1, now

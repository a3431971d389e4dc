"""API keys. Only their hash is stored."""

import hashlib
import secrets
import time
from dataclasses import dataclass

from sqlalchemy import Connection, insert, select, update

from aftercast.errors import ConflictError, InputError, NotFoundError
from aftercast.store.tables import api_keys

#: Each scope includes those before it.
SCOPES = ("read", "write", "admin")
#: `service.logs` knows a secret by its prefix and length, so the two must change together.
_SECRET_BYTES = 32


@dataclass(frozen=True)
class Key:
    key_hash: str
    name: str
    scope: str
    created_at: int
    revoked_at: int | None


def hashed(secret: str) -> str:
    """The SHA-256 of a secret, under which its key is stored."""
    # A key is 256 random bits, so a slow hash would add nothing but delay to every request.
    return hashlib.sha256(secret.encode()).hexdigest()


def all_keys(connection: Connection) -> list[Key]:
    """Every key, revoked ones included, oldest first."""
    return [
        Key(*row) for row in connection.execute(select(api_keys).order_by("created_at", "name"))
    ]


def create(connection: Connection, name: str, scope: str) -> str:
    """A new key's secret, which cannot be shown again."""
    if scope not in SCOPES:
        raise InputError(f"unknown scope '{scope}'; choose from {', '.join(SCOPES)}")
    if any(key.name == name and key.revoked_at is None for key in all_keys(connection)):
        raise ConflictError(
            f"there is a key named '{name}' already; revoke it or choose another name"
        )
    secret = "ac_" + secrets.token_urlsafe(_SECRET_BYTES)
    row = {"key_hash": hashed(secret), "name": name, "scope": scope, "created_at": int(time.time())}
    connection.execute(insert(api_keys).values(row))
    return secret


def revoke(connection: Connection, name: str) -> None:
    """End the live key of that name. Its row stays, so the service goes on asking for keys."""
    live = (api_keys.c.name == name, api_keys.c.revoked_at.is_(None))
    revocation = update(api_keys).where(*live).values(revoked_at=int(time.time()))
    if connection.execute(revocation).rowcount == 0:
        raise NotFoundError(f"there is no live key named '{name}'")

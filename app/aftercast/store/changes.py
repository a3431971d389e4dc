"""The cheapest way to ask whether any product or key has changed. Every request asks it."""

import asyncio
import sqlite3
from typing import Any

import psycopg

from aftercast.errors import UnavailableError, first_line
from aftercast.store.database import POSTGRES_OPTIONS, Database

_QUERY = (
    "SELECT (SELECT count(*) + coalesce(sum(revision), 0) FROM products), "
    "(SELECT count(*) + count(revoked_at) FROM api_keys)"
)
_TIMEOUT_SECONDS = 10


class ChangeWatcher:
    """It has its own connection and runs on the event loop, past the pool and its threads."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._sqlite: sqlite3.Connection | None = None
        self._postgres: psycopg.AsyncConnection[Any] | None = None

    async def mark(self) -> object:
        """A value that differs after any change."""
        try:
            if self._database.is_sqlite:
                return self._sqlite_mark()
            return await self._postgres_mark()
        except (psycopg.Error, sqlite3.Error, TimeoutError) as error:
            await self.close()
            raise UnavailableError(f"the database is not available: {first_line(error)}") from None

    def _sqlite_mark(self) -> object:
        if self._sqlite is None:
            path = self._database.engine.url.database or ""
            self._sqlite = sqlite3.connect(path, check_same_thread=False)
        # In WAL mode a read never waits for a writer.
        return self._sqlite.execute(_QUERY).fetchall()

    async def _postgres_mark(self) -> object:
        if self._postgres is not None:
            try:
                return await self._ask(self._postgres)
            except psycopg.Error:  # The server may only have restarted.
                await self.close()
        engine = self._database.engine
        _, from_url = engine.dialect.create_connect_args(engine.url)
        options: dict[str, Any] = {**POSTGRES_OPTIONS, **from_url, "autocommit": True}
        self._postgres = await psycopg.AsyncConnection.connect(**options)
        return await self._ask(self._postgres)

    @staticmethod
    async def _ask(connection: psycopg.AsyncConnection[Any]) -> object:
        async with asyncio.timeout(_TIMEOUT_SECONDS):
            cursor = await connection.execute(_QUERY)
            return await cursor.fetchone()

    async def close(self) -> None:
        if self._sqlite:
            self._sqlite.close()
        if self._postgres:
            await self._postgres.close()
        self._sqlite = self._postgres = None

"""The products and keys as they are now, at the cost of a fraction of a query per request.

A request sees a snapshot that was checked against the database after the request arrived. That is
why no worker can serve an answer older than an acknowledged post, whatever happens to Redis.
Requests that arrive during one check share the next.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, cast

from aftercast.store import keys, products
from aftercast.store.changes import ChangeWatcher
from aftercast.store.database import Database
from aftercast.store.keys import Key
from aftercast.store.products import Product


@dataclass(frozen=True)
class Snapshot:
    """Every product, by name, and every key, as they stood at one check."""

    products: dict[str, Product]
    #: By hash, revoked ones included: revoking the last key must not open the service
    keys: dict[str, Key]

    def product(self, name: str) -> Product:
        if name not in self.products:
            raise products.not_found(name, self.products)
        return self.products[name]


class Snapshots:
    """A worker's latest snapshot, which is read anew only when the database has changed."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._watcher = ChangeWatcher(database)
        self._latest: tuple[Any, Snapshot] | None = None
        self._waiting: list[asyncio.Future[Snapshot]] = []
        self._checker: asyncio.Task[None] | None = None
        # Its own thread, so that a pool full of large posts cannot hold up a poll.
        self._thread = ThreadPoolExecutor(1, "snapshots")

    async def current(self) -> Snapshot:
        """A snapshot whose check against the database begins after this call."""
        future = asyncio.get_running_loop().create_future()
        self._waiting.append(future)
        if self._checker is None or self._checker.done():
            self._checker = asyncio.create_task(self._serve_waiting())
        return cast(Snapshot, await future)

    async def _serve_waiting(self) -> None:
        while self._waiting:
            waiting, self._waiting = self._waiting, []
            outcome: Snapshot | Exception
            try:
                outcome = await self._check()
            except Exception as error:  # Handed on to every request that waits.
                outcome = error
            for future in waiting:
                if future.done():
                    continue
                if isinstance(outcome, Exception):
                    future.set_exception(outcome)
                else:
                    future.set_result(outcome)

    async def _check(self) -> Snapshot:
        mark = await self._watcher.mark()
        if self._latest is None or self._latest[0] != mark:
            loop = asyncio.get_running_loop()
            self._latest = mark, await loop.run_in_executor(self._thread, self._read)
        return self._latest[1]

    def _read(self) -> Snapshot:
        with self._database.reading() as connection:
            return Snapshot(
                {product.name: product for product in products.all_products(connection)},
                {key.key_hash: key for key in keys.all_keys(connection)},
            )

    async def close(self) -> None:
        await self._watcher.close()
        self._thread.shutdown()

"""Products, and the lock and revision that every write to one goes through."""

import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, select, update

from aftercast.cases.variables import Variable, variable_named
from aftercast.errors import InputError, NotFoundError, listing
from aftercast.store import tables
from aftercast.store.database import upsert

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
#: `changes` adds up the revisions of all products, and 48 bits leave that sum room in 64.
_REVISION_BITS = 48


@dataclass(frozen=True)
class Product:
    """One variable in one unit, with its own models, runs and observations. See `tables`."""

    name: str
    variable: Variable
    active_version: int | None
    revision: int
    latest_init_time: int | None
    issued: dict[str, int]


def check_name(name: str) -> None:
    """Refuse a name that is not safe in a URL or as a folder's name."""
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(
            f"'{name}' cannot name a product: use up to 64 letters, digits, '_', '-' and '.'"
        )


def _product(row: Any) -> Product:
    variable = variable_named(row.variable, row.unit)
    return Product(
        row.name, variable, row.active_version, row.revision, row.latest_init_time, row.issued
    )


def all_products(connection: Connection) -> list[Product]:
    """Every product, by name."""
    return [_product(row) for row in connection.execute(select(tables.products).order_by("name"))]


def not_found(name: str, known: Iterable[str]) -> NotFoundError:
    """The error for an unknown product, which names the known ones."""
    names = listing(known)
    others = f"the products are {names}" if names else "train one first"
    return NotFoundError(f"there is no product '{name}'; {others}")


def find(connection: Connection, name: str, *, lock: bool = False) -> Product | None:
    """The product, or None. With `lock`, its other writers wait until this transaction ends."""
    query = select(tables.products).where(tables.products.c.name == name)
    if lock:
        query = query.with_for_update(key_share=True)
    row = connection.execute(query).first()
    return None if row is None else _product(row)


def get(connection: Connection, name: str, *, lock: bool = False) -> Product:
    """As `find`, but an unknown product is a `NotFoundError`."""
    product = find(connection, name, lock=lock)
    if product is None:
        raise not_found(name, (each.name for each in all_products(connection)))
    return product


def one_or_all(connection: Connection, name: str | None) -> list[Product]:
    """The named product, or every product if none is named."""
    return [get(connection, name)] if name else all_products(connection)


def touch(connection: Connection, name: str, days: Iterable[int] = (), **values: object) -> None:
    """Record a change to a locked product. It outdates cached answers and the days' digests."""
    revision = secrets.randbits(_REVISION_BITS)
    where = tables.products.c.name == name
    connection.execute(update(tables.products).where(where).values(revision=revision, **values))
    upsert(
        connection,
        tables.days,
        [{"product": name, "day": day, "revision": revision} for day in days],
    )

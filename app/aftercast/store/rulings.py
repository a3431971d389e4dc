"""What admins have ruled on observations. A ruling outranks the checks."""

import time
from dataclasses import replace
from typing import Any

from sqlalchemy import Connection, delete, func, insert, select

from aftercast.cases.checks import station_name_problem
from aftercast.cases.stations import Stations, tidy_name
from aftercast.cases.times import LATEST, iso
from aftercast.errors import InputError, NotFoundError
from aftercast.quality.findings import Ruling
from aftercast.store import products, tables

_TABLE = tables.rulings
#: The most that the 32-bit column `number` holds
_LARGEST_NUMBER = 2**31 - 1


def _rows(connection: Connection, name: str) -> list[Any]:
    query = select(_TABLE).where(_TABLE.c.product == name).order_by(_TABLE.c.number)
    return list(connection.execute(query))


def of_product(connection: Connection, name: str) -> tuple[Ruling, ...]:
    """In the order in which they were made, for observations at the times of their reports."""
    return tuple(
        Ruling(row.station, row.start_time, row.end_time, row.verdict, row.note)
        for row in _rows(connection, name)
    )


def for_cases(connection: Connection, name: str) -> tuple[Ruling, ...]:
    """The same for cases, whose valid times may lie a little off the times of their reports."""
    tolerance = products.get(connection, name).tolerance
    return tuple(
        replace(ruling, start=ruling.start - tolerance, end=ruling.end + tolerance)
        for ruling in of_product(connection, name)
    )


def listed(connection: Connection, name: str) -> list[dict[str, Any]]:
    """As the API and the command line show them."""
    return [
        {
            "number": row.number,
            "station": row.station,
            "start": iso(row.start_time),
            "end": None if row.end_time == LATEST else iso(row.end_time),
            "verdict": row.verdict,
            "note": row.note,
            "ruled_at": iso(row.ruled_at),
        }
        for row in _rows(connection, name)
    ]


def add(
    connection: Connection,
    name: str,
    known: Stations,
    station: str,
    verdict: str,
    start: int,
    end: int | None = None,
    note: str = "",
) -> int:
    """Store a ruling, and give its number. Without an end it holds until it is revoked.

    The station must be among the `known` ones or have reported, so that a slip is not stored.
    """
    if end is not None and end < start:
        raise InputError("end is before start")
    if station_name_problem(station := tidy_name(station)) or "\0" in note:
        raise InputError("the station or the note is empty, too long or holds a control character")
    [station] = known.spelling([station])
    reports = tables.observations.c
    reported = select(reports.station).where(reports.product == name, reports.station == station)
    if station not in known.names and connection.scalar(reported.limit(1)) is None:
        raise NotFoundError(f"the product '{name}' has no station '{station}'")
    products.get(connection, name, lock=True)
    last = connection.scalar(select(func.max(_TABLE.c.number)).where(_TABLE.c.product == name))
    number: int = (last or 0) + 1
    connection.execute(
        insert(_TABLE).values(
            product=name,
            number=number,
            station=station,
            start_time=start,
            end_time=LATEST if end is None else end,
            verdict=verdict,
            note=note,
            ruled_at=int(time.time()),
        )
    )
    return number


def revoke(connection: Connection, name: str, number: int) -> None:
    """Leave the observations of a ruling to the checks again."""
    products.get(connection, name, lock=True)
    mine = delete(_TABLE).where(_TABLE.c.product == name, _TABLE.c.number == number)
    if not 0 < number <= _LARGEST_NUMBER or connection.execute(mine).rowcount == 0:
        raise NotFoundError(f"the product '{name}' has no ruling {number}")

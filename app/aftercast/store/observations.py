"""Observations, which meet their forecasts only when they are read, so their order is free."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, select

from aftercast.cases.stations import Stations
from aftercast.cases.table import Observations
from aftercast.cases.times import DAY, iso
from aftercast.errors import NotFoundError
from aftercast.models.forecasts import Forecasts
from aftercast.store import products, runs, tables
from aftercast.store.database import among, spanning, upsert
from aftercast.store.products import Product

_TABLE = tables.observations


def _select(connection: Connection, name: str, *conditions: ColumnElement[bool]) -> list[Any]:
    query = select(_TABLE.c.station, _TABLE.c.valid_time, _TABLE.c.value)
    return list(connection.execute(query.where(_TABLE.c.product == name, *conditions)))


def _stored_values(
    connection: Connection, name: str, observed: Observations
) -> dict[tuple[str, int], float]:
    """What is stored for the stations and times of these observations, by station and time."""
    times = np.unique(observed.valid_time).tolist()
    rows = _select(
        connection,
        name,
        spanning(_TABLE.c.valid_time, times),
        among(_TABLE.c.valid_time, times),
        among(_TABLE.c.station, observed.stations.names),
    )
    return {(station, time): value for station, time, value in rows}


def record(connection: Connection, name: str, observed: Observations) -> dict[str, int]:
    """Store distinct observations. Returns how many were new, corrected and unchanged."""
    products.get(connection, name, lock=True)
    before = _stored_values(connection, name, observed)
    names = observed.stations.names
    stations = [names[index] for index in observed.station_index.tolist()]
    keys = zip(stations, observed.valid_time.tolist(), strict=True)
    changed = {
        key: value
        for key, value in zip(keys, observed.value.tolist(), strict=True)
        if before.get(key) != value
    }
    if changed:
        rows = [
            {"product": name, "station": station, "valid_time": time, "value": value}
            for (station, time), value in changed.items()
        ]
        upsert(connection, _TABLE, rows)
        products.touch(connection, name, {time // DAY for _, time in changed})
    corrected = len(changed.keys() & before.keys())
    return {
        "new": len(changed) - corrected,
        "corrected": corrected,
        "unchanged": len(observed) - len(changed),
    }


def retract(connection: Connection, name: str, station: str, valid_time: int) -> None:
    """Delete an observation that quality control has rejected."""
    products.get(connection, name, lock=True)
    mine = (
        _TABLE.c.product == name,
        _TABLE.c.station == station,
        _TABLE.c.valid_time == valid_time,
    )
    if connection.execute(delete(_TABLE).where(*mine)).rowcount == 0:
        raise NotFoundError(f"there is no observation of station {station} at {iso(valid_time)}")
    products.touch(connection, name, [valid_time // DAY])


def between(
    connection: Connection, name: str, start: int, end: int, stations: Sequence[str] | None = None
) -> Observations:
    """The observations from `start` to `end`, both included, in seconds since 1970."""
    conditions = [] if stations is None else [among(_TABLE.c.station, stations)]
    rows = _select(connection, name, _TABLE.c.valid_time.between(start, end), *conditions)
    return Observations(
        *Stations.of([row[0] for row in rows]),
        np.array([row[1] for row in rows], np.int64),
        np.array([row[2] for row in rows], np.float64),
    )


def observed_forecasts(
    connection: Connection,
    product: Product,
    start: int,
    end: int,
    stations: Sequence[str] | None = None,
    columns: Sequence[str] = runs.WITH_MEMBERS,
) -> Forecasts:
    """The forecasts valid in a period, as they were issued, with any observations filled in."""
    forecasts = runs.valid_between(connection, product, start, end, stations, columns)
    values = between(connection, product.name, start, end, stations).at(forecasts.cases)
    return replace(forecasts, cases=replace(forecasts.cases, observation=values))

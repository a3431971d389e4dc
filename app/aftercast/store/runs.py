"""Issued forecasts, kept with the cases that they were made from."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, func, select

from aftercast.arrays import Array, joint_key, last_of_each, lookup, padded
from aftercast.cases.checks import same_values
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, iso
from aftercast.errors import NotFoundError
from aftercast.models.forecasts import Forecasts, Source
from aftercast.store import packing, products, tables
from aftercast.store.database import among, spanning, upsert
from aftercast.store.products import Product

_FORECASTS = tables.forecasts
_RUNS = tables.runs
#: Moments are compared to this many decimals, so that rounding does not count as a new input.
_MOMENT_DECIMALS = 9
#: What to read of each row, beside its cases
DISTRIBUTIONS = ("parameters",)
WITH_MEMBERS = ("parameters", "members", "site")
INPUTS = ("members", "site", "predictor_names", "predictors")
EVERYTHING = (*DISTRIBUTIONS, *INPUTS)


@dataclass(frozen=True)
class Run:
    """When a stored run began, what it covers and when it last arrived, in seconds since 1970."""

    init_time: int
    first_valid_time: int
    last_valid_time: int
    received_at: int


def find_run(connection: Connection, product: str, init_time: int | None) -> Run | None:
    """The product's run of that initialisation time, or None."""
    query = select(*(c for c in _RUNS.columns if c.name != "product"))
    row = connection.execute(
        query.where(_RUNS.c.product == product, _RUNS.c.init_time == init_time)
    ).first()
    return None if row is None else Run(*row)


def _select(
    connection: Connection,
    product: Product,
    columns: Sequence[str],
    stations: Sequence[str] | None,
    *conditions: ColumnElement[bool],
) -> Forecasts:
    names = ["init_time", "station", "cases", *columns]
    query = select(*(_FORECASTS.c[name] for name in names))
    query = query.where(_FORECASTS.c.product == product.name, *conditions)
    if stations is not None:
        query = query.where(among(_FORECASTS.c.station, stations))
    rows = sorted(connection.execute(query), key=lambda row: row[:2])
    by_column: dict[str, Sequence[Any]] = {
        name: [row[k] for row in rows] for k, name in enumerate(names)
    }
    return packing.unpack(by_column, product.variable)


def of_run(
    connection: Connection,
    product: Product,
    init_time: int,
    stations: Sequence[str] | None = None,
    columns: Sequence[str] = DISTRIBUTIONS,
) -> Forecasts:
    """One run's forecasts, by station and lead time."""
    forecasts = _select(connection, product, columns, stations, _FORECASTS.c.init_time == init_time)
    return forecasts if stations is None else _of_stations(forecasts, stations)


def _of_stations(forecasts: Forecasts, stations: Sequence[str]) -> Forecasts:
    # `among` leaves a very long list of stations unfiltered.
    wanted = np.isin(forecasts.cases.stations.names, stations)
    return forecasts if wanted.all() else forecasts.take(wanted[forecasts.cases.station_index])


def covering(connection: Connection, name: str, start: int, end: int) -> Sequence[int]:
    """The initialisation times of the runs that reach into a period."""
    overlap = (_RUNS.c.last_valid_time >= start, _RUNS.c.first_valid_time <= end)
    return connection.scalars(
        select(_RUNS.c.init_time).where(_RUNS.c.product == name, *overlap)
    ).all()


def valid_between(
    connection: Connection,
    product: Product,
    start: int,
    end: int,
    stations: Sequence[str] | None = None,
    columns: Sequence[str] = DISTRIBUTIONS,
) -> Forecasts:
    """The forecasts of all runs that are valid from `start` to `end`, both included."""
    init_times = covering(connection, product.name, start, end)
    within = spanning(_FORECASTS.c.init_time, init_times)
    forecasts = _select(
        connection, product, columns, stations, within, among(_FORECASTS.c.init_time, init_times)
    )
    valid = forecasts.cases.valid_time
    forecasts = forecasts.take((valid >= start) & (valid <= end))
    return forecasts if stations is None else _of_stations(forecasts, stations)


def newest(forecasts: Forecasts) -> Forecasts:
    """For each station and valid time, the newest run's forecast, passing over empty ones."""
    cases = forecasts.cases
    has_forecast = forecasts.source_code != Source.NONE
    best_last = np.lexsort((cases.init_time, has_forecast))
    station_and_time = joint_key(cases.station_index, cases.valid_time)
    return forecasts.take(best_last[last_of_each(station_and_time[best_last])])


def _positions(stored: Cases, cases: Cases) -> Array:
    """Where each of a run's cases is among the stored ones of that run, or -1."""
    station = stored.stations.index(cases.stations.names)[cases.station_index]
    key = joint_key(
        np.append(stored.station_index, station), np.append(stored.lead_seconds, cases.lead_seconds)
    )
    return lookup(key[: len(stored)], key[len(stored) :])


def _same_inputs(first: Cases, second: Cases) -> bool:
    width = max(first.members.shape[1], second.members.shape[1])
    names = sorted({*first.predictors, *second.predictors})

    def inputs(cases: Cases) -> Array:
        moments = np.column_stack([cases.ensemble_mean, cases.ensemble_sd]).round(_MOMENT_DECIMALS)
        return np.hstack(
            [padded(cases.members, width), moments, packing.predictor_matrix(cases, names)]
        )

    return bool(same_values(inputs(first), inputs(second)).all())


def issue(
    connection: Connection, name: str, forecasts: Forecasts, *, again: bool = False
) -> Forecasts:
    """Store the forecasts of one run, or of part of one, and return them as they stand issued.

    If every case is stored already with the same inputs, by one version, nothing changes and the
    stored forecasts are returned, unless `again` is set. Otherwise these replace them.
    """
    product = products.get(connection, name, lock=True)
    cases = forecasts.cases
    init_time = int(cases.init_time[0])
    fresh = forecasts.take(last_of_each(cases.key()))
    to_store = fresh
    earlier = find_run(connection, name, init_time)
    if earlier:
        stored = of_run(connection, product, init_time, cases.stations.names, EVERYTHING)
        found = _positions(stored.cases, cases)
        if not again and (found >= 0).all():
            repeated = stored.take(found)
            by_one_version = np.ptp(repeated.version) == 0
            if by_one_version and _same_inputs(repeated.cases, cases):
                return repeated
        # A row holds all lead times of a station, so those not posted again are written back.
        untouched = ~np.isin(np.arange(len(stored)), found)
        to_store = Forecasts.concat([fresh, stored.take(untouched)])
    upsert(connection, _FORECASTS, [{"product": name, **row} for row in packing.pack(to_store)])

    valid_time = cases.valid_time
    run = _run_covering(init_time, valid_time, earlier)
    upsert(connection, _RUNS, [{"product": name, **asdict(run)}])
    products.touch(
        connection,
        name,
        days=np.unique(valid_time // DAY).tolist(),
        latest_init_time=max(init_time, product.latest_init_time or init_time),
        issued=_issued_with(product.issued, fresh),
    )
    return forecasts


def _run_covering(init_time: int, valid_time: Array, earlier: Run | None) -> Run:
    first = int(valid_time.min())
    last = int(valid_time.max())
    if earlier:
        first = min(first, earlier.first_valid_time)
        last = max(last, earlier.last_valid_time)
    return Run(init_time, first, last, received_at=int(time.time()))


def _issued_with(issued: dict[str, int], fresh: Forecasts) -> dict[str, int]:
    """The counts of forecasts by source, with the fresh ones added."""
    counts = np.bincount(fresh.source_code, minlength=len(Source))
    totals = {}
    for source in Source:
        name = source.name.lower()
        totals[name] = issued.get(name, 0) + int(counts[source])
    return totals


def withdraw(connection: Connection, name: str, init_time: int) -> None:
    """Delete a run that should never have been posted."""
    products.get(connection, name, lock=True)
    run = find_run(connection, name, init_time)
    if run is None:
        raise NotFoundError(f"the product '{name}' has no run at {iso(init_time)}")
    for table in (_FORECASTS, _RUNS):
        connection.execute(
            delete(table).where(table.c.product == name, table.c.init_time == init_time)
        )
    days = range(run.first_valid_time // DAY, run.last_valid_time // DAY + 1)
    products.touch(connection, name, days, latest_init_time=latest_init_time(connection, name))


def last_valid_time(connection: Connection, name: str) -> int | None:
    """How far any run reaches."""
    last: int | None = connection.scalar(
        select(func.max(_RUNS.c.last_valid_time)).where(_RUNS.c.product == name)
    )
    return last


def latest_init_time(connection: Connection, name: str) -> int | None:
    """The initialisation time of the newest stored run, or None without any."""
    latest: int | None = connection.scalar(
        select(func.max(_RUNS.c.init_time)).where(_RUNS.c.product == name)
    )
    return latest

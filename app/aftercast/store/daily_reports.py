"""The stored observations beside their forecasts, for the checks, as a digest for each day."""

import numpy as np

from aftercast.arrays import last_of_each
from aftercast.cases.stations import Stations
from aftercast.cases.times import DAY
from aftercast.quality.reports import Reports
from aftercast.store import digests, observations, pairing, runs
from aftercast.store.database import Database
from aftercast.store.products import Product

_NAME = "reports"
#: Raise this when the payload changes, so that kept digests are made anew.
_EDITION = "1"
#: One row of `Reports.columns`
_RECORD = np.dtype("<i4,<i8,<f8,<f4,<i4")


def _of_day(database: Database, product: Product, day: int) -> dict[str, bytes]:
    start = day * DAY
    end = start + DAY - 1
    with database.reading() as connection:
        observed = observations.between(connection, product.name, start, end)
        forecast = np.full(len(observed), np.nan, np.float32)
        lead_seconds = np.zeros(len(observed), np.int32)
        if len(observed):
            period = start - product.tolerance, end + product.tolerance
            cases = runs.valid_between(connection, product, *period, columns=()).cases
            found = pairing.positions(connection, product, observed, cases)
            rows = np.flatnonzero((found >= 0) & np.isfinite(cases.ensemble_mean))
            rows = rows[np.argsort(-cases.lead_seconds[rows], kind="stable")]
            shortest = rows[last_of_each(found[rows])]
            forecast[found[shortest]] = cases.ensemble_mean[shortest]
            lead_seconds[found[shortest]] = cases.lead_seconds[shortest]
    columns = observed.station_index, observed.valid_time, observed.value, forecast, lead_seconds
    order = np.argsort(observed.valid_time, kind="stable")
    return {_NAME: digests.packed(observed.stations, [each[order] for each in columns], _RECORD)}


def of_days(database: Database, product: Product, days: tuple[int, int]) -> Reports:
    """Every observation from the first day to the last, with the freshest forecast of it."""
    found = digests.of_days(
        database, product.name, _NAME, _EDITION, days, lambda day: _of_day(database, product, day)
    )
    nothing = digests.packed(
        Stations.named(()), [np.empty(0) for _ in _RECORD.names or ()], _RECORD
    )
    parts = [digests.unpacked(payload, _RECORD) for payload in (nothing, *found.values())]
    return Reports.concat([Reports(product.variable, table, *columns) for table, columns in parts])

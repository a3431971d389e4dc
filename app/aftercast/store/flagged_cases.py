"""The cases that flags keep out of the scores, as a digest for each day."""

from collections.abc import Sequence

import numpy as np

from aftercast.cases.times import DAY
from aftercast.models.forecasts import Source
from aftercast.store import digests, flags, pairing, runs
from aftercast.store.database import Database
from aftercast.store.products import Product

_NAME = "flagged cases"
#: Raise this when the payload changes, so that kept digests are made anew.
_EDITION = "1"
#: A case's station, valid time and lead time
_RECORD = np.dtype("<i4,<i8,<i4")


def _of_day(database: Database, product: Product, day: int) -> dict[str, bytes]:
    start = day * DAY
    end = start + DAY - 1
    with database.reading() as connection:
        near = flags.between(
            connection, product.name, start - product.tolerance, end + product.tolerance
        )
        stations = sorted({station for station, _ in near})
        forecasts = runs.valid_between(connection, product, start, end, stations, ())
        is_flagged = pairing.paired(connection, product, forecasts.cases, stations).is_flagged
    cases = forecasts.cases.take(is_flagged & (forecasts.source_code != Source.NONE))
    columns = cases.station_index, cases.valid_time, cases.lead_seconds
    return {_NAME: digests.packed(cases.stations, columns, _RECORD)}


def count(
    database: Database,
    product: Product,
    period: tuple[int, int],
    stations: Sequence[str] | None,
    lead_seconds: int | None,
) -> int:
    """How many forecasts that are valid in a period have a flagged observation."""
    start, end = period
    with database.reading() as connection:
        span = flags.span(
            connection, product.name, start - product.tolerance, end + product.tolerance
        )
    if span is None:
        return 0
    days = (span[0] - product.tolerance) // DAY, (span[1] + product.tolerance) // DAY
    found = digests.of_days(
        database, product.name, _NAME, _EDITION, days, lambda day: _of_day(database, product, day)
    )
    total = 0
    for payload in found.values():
        table, (station, valid_time, lead) = digests.unpacked(payload, _RECORD)
        chosen = (valid_time >= start) & (valid_time <= end)
        if stations is not None:
            chosen &= np.isin(station, table.index(stations))
        if lead_seconds is not None:
            chosen &= lead == lead_seconds
        total += int(chosen.sum())
    return total

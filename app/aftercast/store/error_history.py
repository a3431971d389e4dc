"""The recent errors that the store knows of, kept as a digest for each day."""

import json

import numpy as np

from aftercast.cases.recent_errors import HORIZON, ErrorHistory
from aftercast.cases.stations import Stations
from aftercast.cases.times import DAY
from aftercast.store import digests, observations
from aftercast.store.database import Database
from aftercast.store.products import Product

_NAME = "errors"
#: Raise this when the payload changes, so that kept digests are made anew.
_EDITION = "1"
#: One row of `ErrorHistory.columns`. A payload is a line of station names in JSON, then these.
_RECORD = np.dtype("<i4,<i8,<i4,<f8,<f8")


def _packed(history: ErrorHistory) -> bytes:
    records = np.rec.fromarrays(history.columns(), _RECORD)
    return json.dumps(history.stations.names).encode() + b"\n" + records.tobytes()


def _unpacked(payload: bytes) -> ErrorHistory:
    end = payload.index(b"\n")
    records = np.frombuffer(payload, _RECORD, offset=end + 1)
    stations = Stations.named(json.loads(payload[:end]))
    columns = [records[field] for field in _RECORD.names or ()]
    return ErrorHistory(stations, *columns)


def before(database: Database, product: Product, init_time: int) -> list[ErrorHistory]:
    """The errors of the stored forecasts, for each day within the horizon of a run."""

    def compute(day: int) -> dict[str, bytes]:
        with database.reading() as connection:
            forecasts = observations.observed_forecasts(
                connection, product, day * DAY, (day + 1) * DAY - 1, columns=()
            )
        return {_NAME: _packed(ErrorHistory.of(forecasts.cases))}

    days = (init_time - HORIZON - 1) // DAY, init_time // DAY
    found = digests.of_days(database, product.name, _NAME, _EDITION, days, compute)
    return [_unpacked(payload) for payload in found.values()]

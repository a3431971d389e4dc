"""The state of each station of a product, from its audits and its scores."""

import time
from collections.abc import Mapping

from aftercast.cases.times import DAY
from aftercast.models.model import Model
from aftercast.quality.runs import present
from aftercast.quality.states import StationState, station_states
from aftercast.store import audits, observations, runs
from aftercast.store.database import Database
from aftercast.store.products import Product
from aftercast.verification.summary import Summary


def of_product(
    database: Database, product: Product, model: Model, recent: Summary
) -> list[StationState]:
    """Each station's state. `recent` is `LiveVerification.recent`, which refreshes the audits."""
    with database.reading() as connection:
        last = observations.last_time(connection, product.name, present())
        block = (present() if last is None else last) // DAY // audits.BLOCK_DAYS
        outcome = audits.outcome(connection, product.name, block)
        newest = runs.find_run(connection, product.name, product.latest_init_time)
        delay = observations.reporting_delay(connection, product.name)

    # The feed's own clock, so that a replay of past weeks is judged as it would have been then.
    # It keeps running when runs stop to arrive.
    now = last or 0
    if newest:
        now = max(now, newest.init_time + int(time.time()) - newest.received_at - delay)
    return station_states(
        model.manifest.stations, outcome.rhythms, outcome.findings, _miscalibrated(recent), now
    )


def _miscalibrated(summary: Summary) -> Mapping[str, str]:
    return {each["station"]: each["state"] for each in summary["calibration"]["stations"]}

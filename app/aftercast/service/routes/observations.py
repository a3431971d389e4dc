"""Posting and retracting observations."""

import time
from dataclasses import replace

import numpy as np
from fastapi import APIRouter, Request, Response

from aftercast.cases.checks import distinct_observations
from aftercast.cases.stations import Stations
from aftercast.cases.times import HOUR, iso
from aftercast.errors import listing
from aftercast.notes import collecting, note
from aftercast.readers import files, frames
from aftercast.readers.options import ReadOptions
from aftercast.service import answers, bodies
from aftercast.service.context import Call
from aftercast.service.queries import RetractionQuery, UnitQuery
from aftercast.service.routes import posting
from aftercast.service.schemas import ObservationsAnswer, ObservationsBody
from aftercast.store import observations

router = APIRouter(prefix="/v1/products/{product}", tags=["observations"])


def _record(request: Request, name: str, body: bytes) -> Response:
    call, query = Call.of(request), UnitQuery.parse(request.query_params)
    product, _, model = call.active(name)
    variable, limit = product.variable, call.worker.settings.max_cases
    options = ReadOptions(variable, variable.in_unit(query.unit).unit)
    with collecting() as warnings:
        table = posting.table_in(request, body, options, limit)
        if table is None:
            posted = ObservationsBody.model_validate_json(posting.json_text(body))
            posting.check_count(len(posted.observations), limit)
            received = bodies.posted_observations(posted, variable, query.with_body(posted).unit)
        else:
            with files.naming("the body"):
                received = frames.observations_of(table, options)
        observed = distinct_observations(received.take(np.isfinite(received.value)))
        names = model.stations.spelling(observed.stations.names)
        observed = replace(observed, stations=Stations.named(names))
        if unknown := sorted(set(names) - set(model.stations.names)):
            note(f"the model does not know the station(s) {listing(unknown, 4)}")
        if len(observed) and (last := observed.valid_time.max()) > time.time() + HOUR:
            note(f"some observations lie in the future, up to {iso(last)}")
    with call.worker.database.writing() as connection:
        counts = observations.record(connection, name, observed)
    skipped = len(received) - len(observed)
    return answers.json_response(
        {
            "product": name,
            "received": len(received),
            **counts,
            "skipped": skipped,
            "warnings": warnings,
        }
    )


@router.post(
    "/observations",
    response_model=ObservationsAnswer,
    openapi_extra=posting.documented_body(ObservationsBody) | UnitQuery.documented(),
)
async def post_observations(product: str, request: Request) -> Response:
    """Store observations, before or after their forecasts. A new value replaces the earlier."""
    call, body = Call.of(request), await request.body()
    response = await call.posting(lambda: _record(request, product, body))
    call.worker.warmer.schedule(call.snapshot.product(product))
    return response


@router.delete("/observations", status_code=204, openapi_extra=RetractionQuery.documented())
def retract_observation(product: str, request: Request) -> None:
    """Delete observations that quality control has rejected, and with them their scores."""
    call, query = Call.of(request), RetractionQuery.parse(request.query_params)
    stations = query.stations(call.active(product)[2].stations) or []
    with call.worker.database.writing() as connection:
        for station in stations:
            observations.retract(connection, product, station, query.valid_time)

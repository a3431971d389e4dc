"""The states of stations, the flags on observations, and an admin's rulings on them."""

from fastapi import APIRouter, Request, Response

from aftercast.cases.times import EARLIEST, LATEST
from aftercast.service.answers import json_response, optional_iso
from aftercast.service.context import Call
from aftercast.service.queries import FlagsQuery, Query
from aftercast.service.schemas import FlagsAnswer, RulingAnswer, RulingBody, StationsAnswer
from aftercast.store import audits, flags, rulings, station_states
from aftercast.store.live_verification import LiveVerification

router = APIRouter(prefix="/v1/products/{product}", tags=["quality"])


@router.get("/stations", response_model=StationsAnswer)
def get_stations(product: str, request: Request) -> Response:
    """Whether each station's reports are sound, in doubt, or have stopped."""
    call = Call.of(request)
    Query.parse(request.query_params)
    found, _, model = call.active(product)
    recent = LiveVerification(call.worker.database, found, model).recent()
    stations = [
        {
            "station": each.station,
            "state": each.state,
            "reason": each.reason,
            "last_observation": optional_iso(each.last_observation),
        }
        for each in station_states.of_product(call.worker.database, found, model, recent)
    ]
    return json_response({"product": product, "stations": stations})


@router.get("/flags", response_model=FlagsAnswer, openapi_extra=FlagsQuery.documented())
def get_flags(product: str, request: Request) -> Response:
    """The flagged observations, newest first, and all rulings."""
    call = Call.of(request)
    query = FlagsQuery.parse(request.query_params)
    found, _, model = call.active(product)
    start = EARLIEST if query.start is None else query.start
    end = LATEST if query.end is None else query.end
    stations = query.stations(model.stations)
    audits.refresh(call.worker.database, found, model)
    with call.worker.database.reading() as connection:
        flagged = flags.listed(connection, product, (start, end), stations, query.limit)
        ruled = rulings.listed(connection, product)
    answer = {"product": product, "unit": found.variable.unit, "flags": flagged, "rulings": ruled}
    return json_response(answer)


@router.post("/rulings")
def post_ruling(product: str, body: RulingBody, request: Request) -> RulingAnswer:
    """Overrule the checks for a station and period. Scores and recent errors follow."""
    call = Call.of(request)
    _, _, model = call.active(product)
    with call.worker.database.writing() as connection:
        number = rulings.add(connection, product, model.stations, **dict(body))
    return {"product": product, "number": number}


@router.delete("/rulings/{number}", status_code=204)
def revoke_ruling(product: str, number: int, request: Request) -> None:
    """Leave the observations of a ruling to the checks again."""
    call = Call.of(request)
    with call.worker.database.writing() as connection:
        rulings.revoke(connection, call.snapshot.product(product).name, number)

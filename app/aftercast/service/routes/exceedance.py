"""The route that warning systems poll."""

import time
from collections.abc import Awaitable
from typing import Any

import numpy as np
import orjson
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from aftercast import __version__
from aftercast.arrays import groups
from aftercast.cases.times import HOUR, iso_list
from aftercast.cases.units import conversion
from aftercast.errors import InputError
from aftercast.models.dependence import Dependence
from aftercast.models.forecasts import Forecasts, Source
from aftercast.quality.runs import present
from aftercast.service.answers import optional_iso
from aftercast.service.context import Call
from aftercast.service.queries import ExceedanceQuery
from aftercast.service.schemas import Combined, ExceedanceAnswer
from aftercast.store import runs

router = APIRouter(tags=["forecasts"])
_MINUTE = 60
#: Our own bound on the stored rows, and so on the memory, that one poll may read
_MOST_STATION_RUNS = 250_000
#: It ends before it starts, so no run covers it.
_EMPTY_PERIOD = (0, -1)


def _period(
    query: ExceedanceQuery, current: tuple[int, int] | None
) -> tuple[int | None, int | None]:
    """The period asked for. An end that is left open is that of the `current` forecasts."""
    if query.hours is not None:
        first = int(time.time()) // _MINUTE * _MINUTE if query.start is None else query.start
        return first, first + round(query.hours * HOUR)
    if current is None:
        return query.start, query.end
    first, last = current
    start = first if query.start is None else query.start
    end = max(last, start) if query.end is None else query.end
    return min(start, end), end


def _rows(forecasts: Forecasts, threshold: float, least: float) -> list[dict[str, Any]]:
    probability = forecasts.distribution.exceedance(threshold)
    shown = ~(probability < least)  # A case without a forecast is never hidden as a quiet one.
    cases = forecasts.cases.take(shown)
    columns = zip(
        cases.station.tolist(),
        iso_list(cases.valid_time),
        iso_list(cases.init_time),
        probability[shown].tolist(),
        forecasts.source[shown].tolist(),
        strict=True,
    )
    return [
        {
            "station": station,
            "valid_time": valid,
            "init_time": init,
            "probability": chance,
            "source": source,
        }
        for station, valid, init, chance, source in columns
    ]


def _combined(forecasts: Forecasts, threshold: float, dependence: Dependence) -> Combined:
    forecasts = forecasts.take(forecasts.source_code != Source.NONE)
    cases = forecasts.cases
    probability = forecasts.distribution.exceedance(threshold)
    each = {
        cases.stations.names[station]: dependence.any_exceeds(cases.take(rows), probability[rows])
        for station, rows in groups(cases.station_index)
    }
    whole = None
    if each:  # The estimates are drawn apart, so the region's is held to its stations'.
        estimate = dependence.any_exceeds(cases, probability)
        whole = float(np.clip(estimate, max(each.values()), sum(each.values())))
    return {
        "probability": whole,
        "cases": len(cases),
        "stations": [{"station": name, "probability": chance} for name, chance in each.items()],
    }


def _answer(call: Call, name: str, query: ExceedanceQuery, status: str) -> bytes:
    product, _, model = call.active(name)
    unit = product.variable.in_unit(query.unit).unit
    stations = query.stations(model.stations)
    threshold = conversion(unit, product.variable.unit)(query.threshold)
    expected = stations or model.manifest.stations
    with call.worker.database.reading() as connection:
        current = runs.current_period(connection, product)
        start, end = _period(query, current)
        period = _EMPTY_PERIOD if start is None or end is None else (start, end)
        if len(runs.covering(connection, name, *period)) * len(expected) > _MOST_STATION_RUNS:
            raise InputError("the period covers too many runs; shorten it or name fewer stations")
        columns = (*runs.DISTRIBUTIONS, "site") if query.combine else runs.DISTRIBUTIONS
        forecasts = runs.newest(
            runs.valid_between(connection, product, *period, stations, columns, begun_by=present())
        )
    answered = set(forecasts.cases.station[forecasts.source_code != Source.NONE])
    answer: dict[str, object] = {
        "product": name,
        "threshold": query.threshold,
        "unit": unit,
        "status": status if answered else "missing",
        "latest_init_time": optional_iso(product.latest_init_time),
        "start": optional_iso(start),
        "end": optional_iso(end),
        "available_until": optional_iso(current[1] if current else None),
        "missing_stations": [station for station in expected if station not in answered],
        "exceedances": _rows(forecasts, threshold, query.min_probability),
    }
    if query.combine:
        answer["combined"] = _combined(forecasts, threshold, model.dependence)
    return orjson.dumps(answer)


@router.get(
    "/v1/products/{product}/exceedance",
    response_model=ExceedanceAnswer,
    responses={304: {"description": "The answer still has the ETag in If-None-Match"}},
    openapi_extra=ExceedanceQuery.documented(),
)
async def get_exceedance(product: str, request: Request) -> Response:
    """For each station and valid time, the newest run's probability of exceeding a threshold."""
    call = Call.of(request)
    found = call.snapshot.product(product)
    status = call.worker.status(found)
    # The query is parsed only on a miss. Errors are not cached, so a hit has passed once.
    key = (
        f"{__version__} {product} {found.revision} {found.latest_init_time} {status} ".encode()
        + request.scope["query_string"]
    )
    if b"hours" in key:  # The period may begin now.
        key += b" %d" % (time.time() // _MINUTE)

    def compute() -> Awaitable[bytes]:
        query = ExceedanceQuery.parse(request.query_params)
        return run_in_threadpool(_answer, call, product, query, status)

    answer = await call.worker.cache.get(key, compute)
    headers = {"etag": answer.etag, "cache-control": "no-cache"}
    if answer.etag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(answer.body, headers=headers, media_type="application/json")

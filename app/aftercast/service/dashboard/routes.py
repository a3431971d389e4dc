"""The page, its files, and its data. The data's shape is the page's own, and no public API."""

import time
from dataclasses import asdict
from functools import cache, partial
from importlib import resources
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response

from aftercast.cases.times import DAY, HOUR
from aftercast.errors import NotFoundError
from aftercast.models.model import Model
from aftercast.quality.runs import present
from aftercast.service.answers import json_response
from aftercast.service.context import Call
from aftercast.service.dashboard import panels
from aftercast.service.queries import StationQuery
from aftercast.service.routes.products import described
from aftercast.service.schemas import Threshold
from aftercast.store import flags, observations, registry, runs, station_states
from aftercast.store.live_verification import LiveVerification
from aftercast.store.products import Product
from aftercast.verification import figures
from aftercast.verification.report import plotly_script

router = APIRouter(include_in_schema=False)
_FILES = {
    "dashboard.js": "text/javascript",
    "dashboard.css": "text/css",
    "plotly.js": "text/javascript",
}
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"
#: How far the fan chart looks back before the newest run
_PAST_DAYS = 3


class _View(StationQuery):
    threshold: Threshold | None = None


@cache
def _file(name: str) -> str:
    if name == "plotly.js":
        return plotly_script()
    return resources.files(__package__).joinpath(name).read_text("utf-8")


@router.get("/")
def page() -> Response:
    return Response(
        _file("index.html"), media_type="text/html", headers={"content-security-policy": _POLICY}
    )


@router.get("/static/{name}")
def static(name: str) -> Response:
    if name not in _FILES:
        raise NotFoundError(f"there is no file '{name}'")
    caching = "max-age=86400" if name == "plotly.js" else "no-cache"
    return Response(_file(name), media_type=_FILES[name], headers={"cache-control": caching})


def _newest_run(call: Call, product: Product, model: Model, view: _View) -> dict[str, Any]:
    threshold = view.threshold
    if threshold is None:
        threshold = next(iter(product.variable.thresholds), round(model.climate.typical_mean, 1))
    with call.worker.database.reading() as connection:
        period = runs.current_period(connection, product)
        if period is None:
            return {"threshold": threshold}
        start, end = period
        current = partial(runs.valid_between, connection, product, begun_by=present())
        forecasts = runs.newest(current(start, end, columns=("parameters", "site")))
        names = forecasts.cases.stations.names
        highest = panels.highest_by_station(forecasts, threshold)
        most_at_risk = names[np.nan_to_num(highest).argmax()]
        station = next((name for name in view.station or () if name in names), most_at_risk)
        since = start - _PAST_DAYS * DAY
        own = runs.newest(current(since, end, [station], runs.WITH_MEMBERS))
        observed = observations.between(connection, product.name, since, end, [station])
        observed = observed.take(~flags.on(connection, product.name, observed))
    return {
        "threshold": threshold,
        "age_hours": max(time.time() - (product.latest_whole_init_time or 0), 0) / HOUR,
        "stations": list(zip(names, highest.tolist(), strict=True)),
        "station": station,
        "map": panels.station_figure(forecasts, highest),
        "fan": panels.fan_chart(own, observed, threshold),
    }


@router.get("/dashboard/{name}")
def product_view(name: str, request: Request) -> Response:
    call = Call.of(request)
    view = _View.parse(request.query_params)
    product = call.snapshot.product(name)
    with call.worker.database.reading() as connection:
        versions = [each.as_json() for each in registry.versions(connection, name)]
    for each in versions:
        each["manifest"] = {
            key: each["manifest"].get(key) for key in ("training_cases", "last_init_time")
        }
    answer: dict[str, Any] = {**described(call, product), "models": versions[::-1]}
    if product.active_version is not None:
        _, _, model = call.active(name)
        summary = LiveVerification(call.worker.database, product, model).recent("day")
        answer |= _newest_run(call, product, model, view)
        answer |= {
            key: summary[key]
            for key in ("count", "flagged", "crps", "raw_crps", "crpss", "calibration")
        }
        states = station_states.of_product(call.worker.database, product, model, summary)
        answer["troubled"] = [asdict(each) for each in states if each.state != "ok"]
        answer["observed"] = any(each.last_observation for each in states)
        answer["pit"] = figures.histogram(summary["pit_histogram"]) if summary["count"] else None
        answer["history"] = panels.crps_over_time(summary)
    return json_response(answer)

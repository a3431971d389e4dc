"""Prometheus metrics.

Request figures are added up over a replica's workers through files. All others are read from the
store at each scrape, so every worker and replica gives the same.
"""

import os
import time
from collections.abc import Iterator
from functools import cache

from prometheus_client import CollectorRegistry, Histogram, generate_latest, multiprocess
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from aftercast.errors import ArtefactError
from aftercast.service.context import Call
from aftercast.store.live_verification import LiveVerification
from aftercast.store.products import Product
from aftercast.verification.drift import STATES

_OWN = CollectorRegistry()
_REQUESTS = Histogram(
    "aftercast_request_duration_seconds",
    "Time to answer a request",
    ["method", "route", "status"],
    buckets=(0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60),
    registry=_OWN,
)
_GAUGES = {
    "active_version": "The active model version",
    "model_refused": "1 while the active version cannot be loaded",
    "last_run_age_seconds": "Time since the newest run's initialisation",
    "verified_cases": "Cases verified in the 60 days up to the newest run",
    "crps": "Their mean CRPS",
    "raw_crps": "The raw ensemble's mean CRPS on them",
}


@cache
def _histogram(method: str, route: str, status: int) -> Histogram:
    return _REQUESTS.labels(method, route, str(status))


def observe_request(method: str, route: str, status: int, seconds: float) -> None:
    """Count a request. Unusual methods share a label, so that clients cannot add series."""
    label = method if method in ("GET", "POST", "DELETE") else "other"
    _histogram(label, route, status).observe(seconds)


class _FromStore(Collector):
    def __init__(self, call: Call) -> None:
        self._call = call

    def _figures(self, product: Product) -> tuple[dict[str, float | None], str | None]:
        worker = self._call.worker
        latest = product.latest_init_time
        figures: dict[str, float | None] = {
            "active_version": product.active_version,
            "last_run_age_seconds": None if latest is None else time.time() - latest,
        }
        if product.active_version is None:
            return figures, None
        try:
            version, model = worker.models.get(product)
        except ArtefactError:
            return figures | {"model_refused": 1}, None
        summary = LiveVerification(worker.database, product, model).recent()
        figures |= {
            "model_refused": version != product.active_version,
            "verified_cases": summary["count"],
            "crps": summary["crps"],
            "raw_crps": summary["raw_crps"],
        }
        return figures, summary["calibration"]["state"]

    def collect(self) -> Iterator[Metric]:
        gauges = {
            n: GaugeMetricFamily(f"aftercast_{n}", text, labels=["product"])
            for n, text in _GAUGES.items()
        }
        cases = CounterMetricFamily(
            "aftercast_cases", "Forecasts issued", labels=["product", "source"]
        )
        states = GaugeMetricFamily(
            "aftercast_calibration_state", "1 for the present state", labels=["product", "state"]
        )
        for name, product in self._call.snapshot.products.items():
            figures, state = self._figures(product)
            for figure, value in figures.items():
                if value is not None:
                    gauges[figure].add_metric([name], value)
            for source, count in product.issued.items():
                cases.add_metric([name, source], count)
            if state:
                for each in STATES:
                    states.add_metric([name, each], each == state)
        yield from (*gauges.values(), cases, states)


def exposition(call: Call) -> bytes:
    """All metrics, in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_FromStore(call))
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry)
    return generate_latest(registry) + generate_latest(_OWN)

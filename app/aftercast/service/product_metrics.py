"""Each product's metrics. They are read from the store, so every replica gives the same."""

import time
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from aftercast.errors import ArtefactError
from aftercast.quality.runs import present
from aftercast.service.context import Call
from aftercast.store import observations, registry, retrainings, station_states
from aftercast.store.live_verification import LiveVerification
from aftercast.store.products import Product
from aftercast.verification.drift import STATES

#: Each gauge's help, and its labels beside `product`
_GAUGES: dict[str, tuple[str, ...]] = {
    "active_version": ("The active model version",),
    "model_refused": ("1 while the active version cannot be loaded",),
    "model_pinned": ("1 while retraining may not replace the active version",),
    "model_age_seconds": ("Time since the active version was stored",),
    "last_run_age_seconds": ("Time since the newest whole run's initialisation",),
    "last_observation_age_seconds": ("Time since the newest observation was made",),
    "last_retraining_age_seconds": ("Time since a challenger was last judged, or the first try",),
    "last_retraining_job_age_seconds": ("Time since the job last had no fault, or the first try",),
    "verified_cases": ("Cases verified in the 60 days up to the newest run",),
    "flagged_cases": ("Cases of those days that are left out for a flagged observation",),
    "crps": ("The mean CRPS of the verified cases",),
    "raw_crps": ("The raw ensemble's mean CRPS on them",),
    "calibration_state": ("1 for the present state", "state"),
    "suspect_stations": ("Stations whose reports are in doubt",),
    "silent_stations": ("Stations whose reports have stopped",),
    "station_state": ("1 for each station that is suspect or silent", "station", "state"),
}
#: Of each state. An outage of a large network must not add thousands of series.
_MOST_NAMED_STATIONS = 100

#: A gauge's name, its value or None if it has none, and the values of its further labels
Sample = tuple[str, float | None, tuple[str, ...]]


def _age(moment: int | None) -> float | None:
    return None if moment is None else max(time.time() - moment, 0)


class ProductMetrics(Collector):
    def __init__(self, call: Call) -> None:
        self._worker = call.worker
        self._products = call.snapshot.products

    def _of_store(self, product: Product) -> Iterator[Sample]:
        with self._worker.database.reading() as connection:
            observed = observations.last_time(connection, product.name, present())
            retrained = retrainings.last_time(connection, product.name, retrainings.DECIDED)
            job_ran = retrainings.last_time(connection, product.name, retrainings.FAULTLESS)
            stored = registry.stored_at(connection, product.name, product.active_version)
        yield "active_version", product.active_version, ()
        yield "model_pinned", product.pinned_by is not None, ()
        yield "model_age_seconds", _age(stored), ()
        yield "last_run_age_seconds", _age(product.latest_whole_init_time), ()
        yield "last_observation_age_seconds", _age(observed), ()
        yield "last_retraining_age_seconds", _age(retrained), ()
        yield "last_retraining_job_age_seconds", _age(job_ran), ()

    def _of_model(self, product: Product) -> Iterator[Sample]:
        if product.active_version is None:
            return
        try:
            version, model = self._worker.models.get(product)
        except ArtefactError:
            yield "model_refused", 1, ()
            return
        yield "model_refused", version != product.active_version, ()

        summary = LiveVerification(self._worker.database, product, model).recent()
        yield "verified_cases", summary["count"], ()
        yield "flagged_cases", summary["flagged"], ()
        yield "crps", summary["crps"], ()
        yield "raw_crps", summary["raw_crps"], ()
        for state in STATES:
            yield "calibration_state", state == summary["calibration"]["state"], (state,)

        states = station_states.of_product(self._worker.database, product, model, summary)
        for trouble in ("suspect", "silent"):
            names = [each.station for each in states if each.state == trouble]
            yield f"{trouble}_stations", len(names), ()
            for name in names[:_MOST_NAMED_STATIONS]:
                yield "station_state", 1, (name, trouble)

    def collect(self) -> Iterator[Metric]:
        gauges = {
            name: GaugeMetricFamily(f"aftercast_{name}", text, labels=["product", *labels])
            for name, (text, *labels) in _GAUGES.items()
        }
        cases = CounterMetricFamily(
            "aftercast_cases", "Forecasts issued", labels=["product", "source"]
        )
        for name, product in self._products.items():
            for gauge, value, labels in (*self._of_store(product), *self._of_model(product)):
                if value is not None:
                    gauges[gauge].add_metric([name, *labels], value)
            for source, count in product.issued.items():
                cases.add_metric([name, source], count)
        yield from (*gauges.values(), cases)

"""What is worth trying for a variable and an amount of data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast_training.recipes.catalogue import METHODS, build_recipe
from aftercast_training.recipes.options import AutoRecipe, PredictorOptions, Recipe

_OTHER_FAMILY = {
    "truncated_logistic": "truncated_normal",
    "censored_logistic": "censored_normal",
    "normal": "logistic",
}
_FOR_A_NETWORK = 400
#: The options that a candidate's name shows
_SHOWN = ("pooling", "window", "family")


@dataclass(frozen=True)
class Candidate:
    name: str
    recipe: Recipe
    #: A guess at the seconds that one fit takes on two cores, before any is measured
    seconds: float


def candidates(cases: Cases, auto: AutoRecipe) -> list[Candidate]:
    """The quick ones first, so that a short budget still gets the most that it can."""
    count, stations, leads = len(cases), len(cases.stations), len(np.unique(cases.lead_seconds))
    per_station, years = count / stations / leads, np.ptp(cases.valid_time) / (365 * DAY)
    width, other = 10 + len(cases.predictors), _OTHER_FAMILY[cases.variable.family]
    linear, boosting = 1e-5 * count, 1.5e-6 * count * (width + 20)
    forest, network = 5e-6 * min(count, 30_000) * width, min(2 + 2e-4 * count, 8)
    pooled = {"pooling": "global", "leads": "joint", "anchor": True}
    leads_of_global = "separate" if count / leads >= 100 else "joint"
    clustered = {"pooling": "cluster", "clusters": max(stations // 30, 3)}
    seasonal = {"pooling": "local", "window": "seasonal", "family": other}
    local, trees = {"pooling": "local"}, {"trees": 120, "leaf_size": 5, "importance": False}
    # Whether it suits the data, the method, its options and its seconds
    listed: list[tuple[bool, str, Mapping[str, object], float]] = [
        (True, "emos", {"pooling": "global", "leads": leads_of_global}, linear),
        (stations > 1 and per_station >= 40, "emos", local, linear),
        (stations > 20 and per_station >= 10, "emos", clustered, linear),
        (years >= 2 and per_station >= 500, "emos", seasonal, 3 * linear),
        (count >= 100, "boosting", pooled, boosting),
        (count >= 100, "boosting", pooled | {"family": other}, 2 * boosting),
        (
            stations * leads > 1 and per_station >= 365,
            "boosting",
            local | {"anchor": True},
            boosting,
        ),
        (count >= _FOR_A_NETWORK, "drn", {"networks": 6}, network),
        (count >= 200, "forest", pooled | trees, forest),
        (count >= _FOR_A_NETWORK, "bqn", {"networks": 6}, 1.5 * network),
    ]
    shared = auto.model_dump(include=set(PredictorOptions.model_fields) - {"leads", "by_run_hour"})
    found = []
    for suits, method, options, seconds in listed:
        if suits:
            own = {k: v for k, v in shared.items() if k in METHODS[method][0].model_fields}
            name = " ".join([method, *(f"{k}={options[k]}" for k in _SHOWN if k in options)])
            found.append(Candidate(name, build_recipe(method, {**own, **options}), seconds))
    return found

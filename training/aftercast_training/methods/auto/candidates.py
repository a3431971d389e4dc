"""What is worth trying for a variable and an amount of data."""

from dataclasses import dataclass

import numpy as np

from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast_training.options import AutoRecipe, PredictorOptions, Recipe
from aftercast_training.recipes import METHODS, build_recipe

_OTHER_FAMILY = {
    "truncated_logistic": "truncated_normal",
    "censored_logistic": "censored_normal",
    "normal": "logistic",
}
_FOR_A_NETWORK = 400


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
    linear, forest, network = (
        1e-5 * count,
        5e-6 * min(count, 30_000) * width,
        min(2 + 2e-4 * count, 8),
    )
    boosting = 1.5e-6 * count * (width + 20)
    pooled = {"pooling": "global", "leads": "joint", "anchor": True}
    listed: list[tuple[bool, str, dict[str, object], float]] = [
        (
            True,
            "emos",
            {"pooling": "global", "leads": "separate" if count / leads >= 100 else "joint"},
            linear,
        ),
        (stations > 1 and per_station >= 40, "emos", {"pooling": "local"}, linear),
        (
            stations > 20 and per_station >= 10,
            "emos",
            {"pooling": "cluster", "clusters": max(stations // 30, 3)},
            linear,
        ),
        (
            years >= 2 and per_station >= 500,
            "emos",
            {"pooling": "local", "window": "seasonal", "family": other},
            3 * linear,
        ),
        (count >= 100, "boosting", pooled, boosting),
        (count >= 100, "boosting", pooled | {"family": other}, 2 * boosting),
        (
            stations * leads > 1 and per_station >= 365,
            "boosting",
            {"pooling": "local", "anchor": True},
            boosting,
        ),
        (count >= _FOR_A_NETWORK, "drn", {"networks": 6}, network),
        (
            count >= 200,
            "forest",
            pooled | {"trees": 120, "leaf_size": 5, "importance": False},
            forest,
        ),
        (count >= _FOR_A_NETWORK, "bqn", {"networks": 6}, 1.5 * network),
    ]
    shared = {
        name: getattr(auto, name)
        for name in PredictorOptions.model_fields
        if name not in ("leads", "by_run_hour")
    }
    found = []
    for suits, method, options, seconds in listed:
        if suits:
            own = {
                key: value
                for key, value in shared.items()
                if key in METHODS[method][0].model_fields
            }
            shown = [
                f"{key}={options[key]}" for key in ("pooling", "window", "family") if key in options
            ]
            found.append(
                Candidate(" ".join([method, *shown]), build_recipe(method, own | options), seconds)
            )
    return found

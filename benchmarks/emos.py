"""Local seasonal EMOS against the yardstick, on one core, with the selection of cases included."""

import numpy as np

from aftercast.cases.times import month
from aftercast.models.methods.emos import Emos
from aftercast_training.archive.training_cases import prepared
from aftercast_training.methods import emos
from aftercast_training.recipes.options import EmosRecipe
from aftercast_training.simulation.weather import Simulation
from benchmarks.harness import (
    one_core,
    scipy_fit,
    seconds,
    table,
    truncated_logistic_crps,
    yardstick,
)


def main() -> None:
    cases = Simulation(175, 1880, 1, 20, 0).cases()
    recipe = EmosRecipe(pooling="local", window="seasonal")

    def fit() -> Emos:
        return emos.fit(prepared(cases, np.arange(len(cases))), recipe)

    with one_core():
        per_fit = seconds(fit) / len(fit().location)
    excess = []
    for row in list(fit().coefficients())[::21]:
        away = (month(cases.valid_time) - (row.season or 0) + 2) % 12
        own = cases.take((cases.station == row.station) & (away <= 2))
        data = own.ensemble_mean, np.log(own.ensemble_sd), own.observation
        excess.append(
            truncated_logistic_crps(np.array([*row.terms.values()]), *data) - scipy_fit(own)
        )
    table(
        "Local seasonal EMOS: 2,100 fits of about 470 simulated cases",
        ("Yardstick (ms)", "Ours (ms a fit)", "Times faster", "Largest excess CRPS in 100 fits"),
        [(1000 * yardstick(), 1000 * per_fit, round(yardstick() / per_fit), f"{max(excess):.1e}")],
    )


if __name__ == "__main__":
    main()

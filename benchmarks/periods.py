"""The chance of any exceedance in a period or region, by Brier score against two shortcuts."""

import logging
from collections.abc import Iterator

import numpy as np

from aftercast.arrays import Array, groups
from aftercast.cases.stations import kilometres
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.models.model import Model
from aftercast_training import fit
from aftercast_training.simulation.weather import Simulation
from benchmarks.harness import table
from tests.data import real


def _sets(cases: Cases, neighbours: int) -> Iterator[Array]:
    """For each run and station, all lead times at that station and its nearest neighbours."""
    nearest = np.argsort(kilometres(cases.stations.sites), axis=1, kind="stable")[:, :neighbours]
    for _, rows in groups(cases.init_time):
        for station in np.unique(cases.station_index[rows]):
            yield rows[np.isin(cases.station_index[rows], nearest[station])]


def brier_scores(
    model: Model, test: Cases, threshold: float, neighbours: int
) -> tuple[int, list[float]]:
    """The number of events, and the scores of the copula, of independence and of the maximum."""
    test = model.adopt(test.take(np.isfinite(test.observation + test.ensemble_mean)))
    chance, answers, events = model.predict(test).distribution.exceedance(threshold), [], []
    for rows in _sets(test, neighbours):
        own = chance[rows]
        answers.append(
            (model.dependence.any_exceeds(test.take(rows), own), 1 - np.prod(1 - own), own.max())
        )
        events.append([(test.observation[rows] > threshold).any()])
    return int(np.sum(events)), np.mean((np.array(answers) - events) ** 2, axis=0).tolist()


def main() -> None:
    logging.disable(logging.WARNING)
    simulation = Simulation(12, 600, 6, 20, 3)
    storms = simulation.cases()
    late = storms.init_time >= simulation.start + 365 * DAY
    problems = {
        "meps_gust": (real("meps_gust", "train"), real("meps_gust", "test"), 12),
        "meps_wind": (real("meps_wind", "train"), real("meps_wind", "test"), 8),
        "simulated storms": (storms.take(~late), storms.take(late), 16),
    }
    table(
        "Brier score of any exceedance during a run, by auto",
        ("Set", "Threshold (m/s)", "Stations", "Events", "Copula", "Independence", "Maximum"),
        (
            (name, threshold, stations, events, *scores)
            for name, (train, test, threshold) in problems.items()
            for model in [fit(train)]
            for stations in (1, 6)
            for events, scores in [brier_scores(model, test, threshold, stations)]
        ),
    )


if __name__ == "__main__":
    main()

"""The demo: simulate, train, score, and replay recent weeks into a store of its own."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from aftercast import progress
from aftercast.arrays import groups
from aftercast.cases.table import Cases, Observations
from aftercast.cases.times import DAY
from aftercast.models.model import Model
from aftercast.readers.archive import Archive
from aftercast.readers.options import ReadOptions
from aftercast.store import issuing, observations, registry
from aftercast.store.database import Database
from aftercast.verification.scores import ScoreOptions
from aftercast.verification.verify import verify
from aftercast.writers.tables import write_table
from aftercast_training.archive.source import Source
from aftercast_training.pipeline.train import train
from aftercast_training.recipes.catalogue import build_recipe
from aftercast_training.simulation.weather import Simulation

PRODUCT = "gust"
_TRAINING_DAYS = 550
_REPLAYED_DAYS = 60
# So that the dashboard has something to warn of, a tenth of today's gusts should pass 15 m/s,
# which is just above the lowest default threshold.
_WINDY_LEVEL = 0.9
_WINDY_GUST = 15
_MOST_SEEDS = 12
_RECIPES: dict[str, dict[str, object]] = {
    "emos": {"pooling": "local", "window": "seasonal"},
    "drn": {"epochs": 3, "networks": 5},
}


def _stormy_archive(today: int) -> tuple[Simulation, Cases]:
    """Simulated weather up to today's run, from the first seed that makes today a windy day."""
    days = _TRAINING_DAYS + _REPLAYED_DAYS
    start = today - (days - 1) * DAY
    for seed in range(_MOST_SEEDS):
        simulation = Simulation(
            stations=40,
            days=days,
            leads=8,
            members=20,
            predictors=6,
            seed=seed,
            start=start,
            lead_step=3,
        )
        cases = simulation.cases()
        if np.quantile(cases.observation[cases.init_time == today], _WINDY_LEVEL) > _WINDY_GUST:
            break
    return simulation, cases


@dataclass(frozen=True)
class Demo:
    """The demo's work, with the folder for its files and the store that it fills."""

    folder: Path
    database: Database

    def run(self) -> list[tuple[str, dict[str, Any]]]:
        """Fill the store. Returns each method's scores on the replayed weeks."""
        now = int(time.time())
        simulation, cases = _stormy_archive(now // DAY * DAY)
        first_replayed = simulation.start + _TRAINING_DAYS * DAY
        past = cases.take(cases.valid_time <= first_replayed)
        recent = cases.take(cases.init_time >= first_replayed)
        observed_so_far = np.where(recent.valid_time <= now, recent.observation, np.nan)
        recent = replace(recent, observation=observed_so_far)
        archive = self._write_files(simulation, past, recent)

        scores = []
        for method, options in _RECIPES.items():
            model = train(Source(archive), build_recipe(method, options))
            with self.database.writing() as connection:
                version = registry.add(connection, PRODUCT, model, promote=True)
            scores.append((method, verify(model.predict(recent), ScoreOptions.of(model))))
        self._replay(model, version, recent)
        return scores

    def _write_files(self, simulation: Simulation, past: Cases, recent: Cases) -> Archive:
        """Write files for the user to try commands on. Returns the archive to train on."""
        archive_file = self.folder / "archive.parquet"
        station_file = self.folder / "stations.csv"
        write_table(past.to_frame(), archive_file)
        write_table(recent.to_frame(), self.folder / "recent.csv")
        write_table(simulation.station_frame(), station_file)
        return Archive((str(archive_file),), ReadOptions(past.variable), str(station_file))

    def _replay(self, model: Model, version: int, recent: Cases) -> None:
        for _, rows in progress.track(groups(recent.init_time), "Replaying runs", _REPLAYED_DAYS):
            forecasts = model.issue(recent.take(rows), version=version)
            with self.database.writing() as connection:
                issuing.issue(connection, PRODUCT, forecasts)
                observations.record(connection, PRODUCT, Observations.of(forecasts.cases))

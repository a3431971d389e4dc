"""Simulated wind gusts with an ensemble that is worth calibrating.

The weather is generated hour by hour, so that runs which overlap share their observations. The
ensemble misses each station's exposure, the daily and yearly cycle of gustiness, and the effects of
the `PLANTED` predictors. It is too narrow, and its four sub-ensembles have their own biases.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter

from aftercast import progress
from aftercast.arrays import Array
from aftercast.cases.stations import SITE_COLUMNS, Stations
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, HOUR, MAX_LEAD_HOURS
from aftercast.cases.variables import variable_named
from aftercast.errors import InputError
from aftercast.writers.tables import TIME_FORMAT, replacing

#: The predictors that matter, all of them non-linearly. The others are named `noise_...`.
PLANTED = ("stability", "convection", "wind_direction")
_CELLS_AT_ONCE = 3_000_000
_WAVES = 12
#: For each weather field: its memory in hours, its reach in degrees, and its purely local share
_FIELDS = {
    "flow": (40, 5.0, 0.03),
    "uncertainty": (18, 3.0, 0.2),
    "stability": (10, 2.0, 0.3),
    "convection": (6, 1.0, 0.4),
    "wind_direction": (24, 4.0, 0.1),
    "error": (5, 1.2, 0.55),
    "slow_error": (300, 1.0, 0.8),
}


@dataclass(frozen=True)
class Simulation:
    """One run a day at 00 UTC, with lead times of 1 to `leads` times `lead_step` hours."""

    stations: int = 30
    days: int = 730
    leads: int = 6
    members: int = 20
    predictors: int = 8
    seed: int = 0
    start: int = 1577836800  # 2020-01-01
    lead_step: int = 1

    def __post_init__(self) -> None:
        if self.leads * self.lead_step > MAX_LEAD_HOURS:
            raise InputError(f"lead times end at {MAX_LEAD_HOURS} hours")

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])

    @cached_property
    def station_table(self) -> Stations:
        random = self._random(0)
        latitude, longitude = random.uniform((47.5, 6), (55, 15), (self.stations, 2)).T
        altitude = (55 - latitude) * 40 * random.lognormal(0, 0.7, self.stations)
        smoothed = 0.6 * altitude + (55 - latitude) * 20
        sites = np.column_stack([latitude, longitude, altitude.round(), smoothed.round()]).round(3)
        digits = max(len(str(self.stations)), 3)
        return Stations(tuple(f"S{k + 1:0{digits}d}" for k in range(self.stations)), sites)

    def _weather(self) -> Iterator[dict[str, Array]]:
        """For each day in turn, standard normal fields of shape (24 hours, stations)."""
        random, count = self._random(1), self.stations
        loadings, states = {}, {}
        for name, (_, reach, local) in _FIELDS.items():
            phase = self.station_table.sites[:, :2] @ random.normal(0, 1 / reach, (2, _WAVES))
            loadings[name] = np.hstack([np.cos(phase), np.sin(phase)]).T * np.sqrt(
                (1 - local) / _WAVES
            )
            states[name] = random.standard_normal((1, 2 * _WAVES + count))
        while True:
            day = {}
            for name, (memory, _, local) in _FIELDS.items():
                rho, shocks = np.exp(-1 / memory), random.standard_normal((24, 2 * _WAVES + count))
                series = lfilter(
                    [np.sqrt(1 - rho**2)], [1, -rho], shocks, axis=0, zi=rho * states[name]
                )[0]
                states[name] = series[-1:]
                day[name] = (
                    series[:, : 2 * _WAVES] @ loadings[name]
                    + np.sqrt(local) * series[:, 2 * _WAVES :]
                )
            yield day

    def _run(self, init_time: int, weather: dict[str, Array], random: np.random.Generator) -> Cases:
        """The run's cases from its fields (stations, leads)."""
        lead = np.arange(1, self.leads + 1) * self.lead_step
        valid, shape = init_time + lead * HOUR, (self.stations, self.leads)
        winter, noon = (
            np.cos(2 * np.pi * valid / (365.2425 * DAY)),
            -np.cos(2 * np.pi * (valid / DAY - 1 / 24)),
        )
        latitude, _, altitude, smoothed = self.station_table.sites.T[:, :, None]
        exposure, sheltered_side = self._random(2).standard_normal((self.stations, 2)).T[:, :, None]

        storm = np.maximum(weather["flow"] - 1.6 + 0.3 * winter, 0)
        wind = (6.5 + 0.25 * (latitude - 51)) * np.exp(
            0.33 * weather["flow"] + 0.12 * winter
        ) + 5 * storm
        stability, convection, direction = (weather[name] for name in PLANTED)
        factor = (
            0.1 * exposure
            + 0.15 * np.tanh((altitude - smoothed) / 150)
            + noon * (0.07 - 0.04 * winter)
            - 0.13 * np.tanh(1.5 * stability)
            + 0.12 * np.cos(2 * direction + 0.6 * sheltered_side)
            + 0.04 * weather["slow_error"]
        )
        shower = 1.6 * np.maximum(convection - 0.3, 0) * (1 + 0.6 * np.tanh(-2 * stability))
        spread = (0.35 + 0.07 * wind) * np.exp(0.3 * weather["uncertainty"])
        truth = wind * np.exp(factor) + shower + (spread + 0.2 * shower) * weather["error"]
        observation = np.logaddexp(0, 2 * truth) / 2

        drift = random.standard_normal((self.stations, 1)) + random.standard_normal()
        centre = 0.6 + 1.02 * wind + drift * spread * 0.08 * np.sqrt(lead)
        # Each member keeps its character over the run, and in part over the region.
        family = np.arange(self.members) * 4 // self.members
        departure = (
            0.5 * (random.standard_normal(4) + np.array([-0.5, 0.1, 0.6, -0.2]))[family]
            + 0.4 * random.standard_normal(self.members)
            + 0.5 * random.standard_normal((self.stations, 1, self.members))
            + 0.5 * random.standard_normal((*shape, self.members))
        )
        members = np.maximum(
            centre[..., None] + (spread * (0.7 + 0.06 * np.sqrt(lead)))[..., None] * departure, 0
        )

        columns = {
            name: weather[name] + 0.15 * random.standard_normal(shape)
            for name in PLANTED[: self.predictors]
        }
        for k in range(len(PLANTED), self.predictors):
            columns[f"noise_{k + 1:02d}"] = random.standard_normal(shape) + random.standard_normal()
        return Cases(
            variable_named("wind_gust"),
            self.station_table,
            np.repeat(np.arange(self.stations, dtype=np.int32), self.leads),
            np.full(observation.size, init_time),
            np.tile(lead * HOUR, self.stations).astype(np.int32),
            observation.ravel().round(1),
            members.reshape(-1, self.members).round(2),
            predictors={name: values.ravel().round(2) for name, values in columns.items()},
        )

    def runs(self) -> Iterator[Cases]:
        """One run after another."""
        weather, random = self._weather(), self._random(3)
        hours = np.arange(1, self.leads + 1) * self.lead_step
        ahead = [next(weather) for _ in range(hours[-1] // 24)]
        for day in range(self.days):
            ahead.append(next(weather))
            fields = {
                name: np.concatenate([each[name] for each in ahead])[hours].T for name in _FIELDS
            }
            yield self._run(self.start + day * DAY, fields, random)
            del ahead[0]

    def cases(self) -> Cases:
        return Cases.concat(list(self.runs()))

    def station_frame(self) -> pl.DataFrame:
        sites = dict(zip(SITE_COLUMNS, self.station_table.sites.T, strict=True))
        return pl.DataFrame({"station": self.station_table.names, **sites})

    def write(self, path: Path) -> None:
        """The case table as CSV or Parquet, holding only a few runs in memory at a time."""
        cells = self.stations * self.leads * (self.members + self.predictors + 4)
        runs = progress.track(self.runs(), "Simulating", self.days)
        with (
            replacing(path) as scratch,
            tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder,
        ):
            parts: list[Path] = []
            while some := list(islice(runs, max(_CELLS_AT_ONCE // cells, 1))):
                frame = Cases.concat(some).to_frame()
                if path.suffix.lower() == ".csv":
                    with scratch.open("ab") as file:
                        frame.write_csv(
                            file, include_header=file.tell() == 0, datetime_format=TIME_FORMAT
                        )
                else:
                    parts.append(Path(folder) / f"{len(parts)}.parquet")
                    frame.write_parquet(parts[-1], compression="lz4")
            if parts:
                pl.scan_parquet(parts, glob=False).sink_parquet(scratch, row_group_size=100_000)

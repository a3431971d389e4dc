"""Quality control against faults put into real and simulated records, and what it costs."""

import argparse
import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY, HOUR
from aftercast.cases.units import conversion
from aftercast.quality.audit import audit
from aftercast.quality.reports import Reports
from aftercast_training import fit
from aftercast_training.simulation.weather import Simulation
from benchmarks import checking_cost
from benchmarks.harness import table
from tests import faults
from tests.data import ALL_SETS, real
from tests.quality.weather import day, record

_MARKED_SHARE = 0.02
_STUCK_DAYS = 28
#: Of the record, at its end, where a fault also reaches the recent errors
_FAULTY_SHARE = 0.25
_TRAINING_SHARE = 0.8
_HIGHEST = 30
_STICKS_AT = day(30)
#: In m/s: the top of Beaufort 2, a light breeze, and the gusts that come with it
_LIGHT_WIND = {"wind_gust": 5.5, "wind_speed": 3.3}
_SIMULATED: dict[str, Callable[[], Cases]] = {
    "simulated gusts": lambda: Simulation(8, 400, 4, 8, 0, lead_step=12).cases(),
    "simulated temperature": lambda: record("temperature", days=400, hours=6),
    "simulated rain": lambda: record("precipitation", days=400, hours=6),
}


class Split(NamedTuple):
    train: Cases
    test: Cases

    @classmethod
    def of(cls, name: str) -> "Split":
        if name in ALL_SETS:
            return cls(real(name, "train"), real(name, "test"))
        cases = _SIMULATED[name]()
        parting = np.quantile(cases.init_time, _TRAINING_SHARE)
        return cls(cases.take(cases.valid_time < parting), cases.take(cases.init_time >= parting))

    def busiest_station(self) -> str:
        """The one with the most observations in the smaller of its two parts."""
        shared = np.intersect1d(self.train.stations.names, self.test.stations.names).tolist()
        return str(max(shared, key=lambda name: min(faults.at(part, name).sum() for part in self)))


def _last_days(cases: Cases, station: str, most_days: float = np.inf) -> Array:
    span = min(_FAULTY_SHARE * np.ptp(cases.valid_time), most_days * DAY)
    return np.asarray(faults.at(cases, station, cases.valid_time.max() - span))


def with_marks(cases: Cases, _station: str) -> Cases:
    """At all stations: 99.9 in wind and rain, and -99.9 in anything else."""
    mark = 99.9 if cases.variable.non_negative else -99.9
    marked: Cases = faults.changed(cases, faults.at_random(cases, _MARKED_SHARE), mark)
    return marked


def with_stuck_sensor(cases: Cases, station: str) -> Cases:
    """A thermometer keeps its last value, and any other sensor reports 0."""
    value = None if cases.variable.name == "temperature" else 0.0
    stuck: Cases = faults.stuck(cases, _last_days(cases, station, _STUCK_DAYS), value)
    return stuck


def with_other_unit(cases: Cases, station: str) -> Cases:
    """Knots for wind, °F for temperature, and tenths for anything else."""
    unit = {"wind_gust": "knots", "wind_speed": "knots", "temperature": "degF"}
    values = 10 * cases.observation
    if cases.variable.name in unit:
        values = conversion(cases.variable.unit, unit[cases.variable.name])(cases.observation)
    changed: Cases = faults.changed(cases, _last_days(cases, station), values.round(1))
    return changed


_FAULTS = {"marks": with_marks, "stuck": with_stuck_sensor, "unit": with_other_unit}


def _test_crps(train: Cases, test: Cases) -> Array:
    return np.asarray(fit(train).predict(test).distribution.crps(test.observation))


def _skill_row(name: str) -> Iterator[str]:
    split = Split.of(name)
    station = split.busiest_station()
    own = split.test.station == station
    clean = _test_crps(*split)
    yield name
    for inject in _FAULTS.values():
        faulty = inject(split.train, station)
        is_changed = np.isfinite(faulty.observation) & (
            faulty.observation != split.train.observation
        )
        is_flagged = audit(Reports.of(faulty)).flags.positions(faulty) >= 0
        crps = _test_crps(faulty, split.test)
        overall = np.nanmean(crps) / np.nanmean(clean)
        at_station = np.nanmean(crps[own]) / np.nanmean(clean[own])
        yield f"{overall:.3f}, {at_station:.3f} ({is_flagged[is_changed].mean():.0%})"


def skill(names: list[str]) -> None:
    """Every test case is scored, flagged or not."""
    table(
        "The default's test CRPS over the clean archive's: overall, at the station (share flagged)",
        ("Set", *_FAULTS),
        (list(_skill_row(name)) for name in names),
    )


def _sound_row(name: str) -> tuple[object, ...]:
    checked = flagged = among_highest = warnings = 0
    for cases in Split.of(name):
        found = audit(Reports.of(cases))
        reports = Reports.of(cases).distinct()
        highest = reports.take(np.argsort(-reports.value, kind="stable")[:_HIGHEST])
        checked += found.checked
        flagged += len(found.flags)
        among_highest += int((found.flags.on(highest) >= 0).sum())
        warnings += sum(not finding.flagged for finding in found.findings)
    return name, f"{checked:,}", flagged, f"{flagged / checked:.3%}", among_highest, warnings


def sound(names: list[str]) -> None:
    table(
        "Records as they are, with the training and the test part each checked alone",
        ("Set", "Observations", "Flagged", "Share", f"Of the {_HIGHEST} highest", "Warnings"),
        map(_sound_row, names),
    )


def _hours_until_flagged(cases: Cases, value: float | None) -> float:
    """The checks get only the reports so far, one more hour at a time."""
    broken = faults.stuck(cases, faults.at(cases, "C", _STICKS_AT), value)
    for hours in range(1, (cases.valid_time.max() - _STICKS_AT) // HOUR):
        arrived = broken.take(broken.valid_time <= _STICKS_AT + hours * HOUR)
        if len(audit(Reports.of(arrived)).flags):
            return hours
    return np.inf


def _is_light(cases: Cases) -> bool:
    """Whether the first day's forecast is so light that the wind might truly have dropped."""
    forecast = cases.ensemble_mean[faults.at(cases, "C", _STICKS_AT, 1)]
    return bool(forecast.mean() < _LIGHT_WIND[cases.variable.name])


def detection(_names: list[str]) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        for variable in _LIGHT_WIND:
            records = [record(variable, days=35, seed=seed) for seed in range(100)]
            for label, chosen, value in (
                ("its last value", records, None),
                ("0", [each for each in records if not _is_light(each)], 0.0),
                ("0, in a light wind", [each for each in records if _is_light(each)], 0.0),
            ):
                hours = np.array([_hours_until_flagged(each, value) for each in chosen])
                within_a_day = f"{np.mean(hours <= DAY / HOUR):.0%}"
                typical, longest = f"{np.median(hours):g}", f"{hours.max():g}"
                yield variable, label, len(chosen), typical, within_a_day, longest

    table(
        "Hours until a stuck sensor is flagged, in simulated hourly records",
        ("Variable", "Stuck at", "Records", "Median", "Within 24", "Longest"),
        rows(),
    )


def main() -> None:
    tables: dict[str, Callable[[list[str]], None]] = {
        "skill": skill,
        "sound": sound,
        "detection": detection,
        "cost": lambda _names: checking_cost.main(),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=tables, help="Default: all")
    parser.add_argument("--sets", nargs="+", default=[*ALL_SETS, *_SIMULATED])
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in [given.table] if given.table else tables:
        tables[name](given.sets)


if __name__ == "__main__":
    main()

"""The storm probe. Most trials are calm, so the models are also asked about made-up storms.

A storm is a real case whose ensemble is raised to near the record. For rain that is a downpour,
and for temperature a hot day.
"""

from dataclasses import dataclass, replace

import numpy as np

from aftercast.arrays import Array, joint_key, last_of_each, lookup
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.models.model import Model
from aftercast_training.lifecycle.trial import Trial

# The limits are our judgement. docs/benchmarks.md says how often they stop a sound challenger.

#: A storm lies this share of the way from the typical ensemble mean to the record. It stays below
#: the record, beyond which the fallback would answer for a method that has collapsed.
_STORM_STRENGTH = 0.9
#: Real weather says something about storms from this share of that way on.
_STORMY_STRENGTH = 0.5
#: A probability has collapsed if it falls from the first of these to below the second.
SURE = 0.9
_COLLAPSED = 0.5
#: Where the old model doubts that it rains at all, its threshold is 0 and it stays below this.
_NEARLY_SURE = 0.8
#: With a mean probability below this over all stations, their scatter excuses none of them.
_COLLAPSED_ON_AVERAGE = 0.6
#: Among fewer stations, the scatter of two fits cannot be told from a fault.
_LEAST_STATIONS_FOR_SCATTER = 8
#: The standard deviation of a normal distribution over its median absolute deviation
_SD_PER_MAD = 1.4826


@dataclass(frozen=True)
class Collapse:
    """A station where one model gives a low probability to what the other is sure of."""

    station: str
    threshold: float
    probability: float


def storms(trial: Trial, model: Model) -> Cases:
    """A storm on the trial's last day, at each of the model's stations and each recent lead time.

    Its predictors are those of the station's stormiest recent case, or else of any station's.
    """
    recent = model.adopt(trial.recent.take(np.isfinite(trial.recent.ensemble_mean)))
    leads, lead_index = np.unique(recent.lead_seconds, return_inverse=True)
    stations = model.stations.index(model.manifest.stations)
    own_station = model.stations.index(recent.stations.names)[recent.station_index]
    storm_station = np.repeat(stations, len(leads))
    storm_lead = np.tile(np.arange(len(leads)), len(stations))

    key = joint_key(np.append(own_station, storm_station), np.append(lead_index, storm_lead))
    own_key, storm_key = key[: len(recent)], key[len(recent) :]
    ascending = np.argsort(recent.ensemble_mean, kind="stable")
    stormiest_of_station = ascending[last_of_each(own_key[ascending])]
    stormiest_of_lead = ascending[last_of_each(lead_index[ascending])]
    found = lookup(own_key[stormiest_of_station], storm_key)
    rows = np.where(found >= 0, stormiest_of_station[found], stormiest_of_lead[storm_lead])

    cases = recent.take(rows)
    days_ago = (trial.cases.init_time.max() - cases.init_time) // DAY
    moved = replace(
        cases,
        stations=model.stations,
        station_index=storm_station,
        init_time=cases.init_time + days_ago * DAY,
        observation=np.full(len(cases), np.nan),
    )
    # Temperature has seasons and differs with height, so its record is the station's recent one.
    if not cases.variable.non_negative:
        return moved
    return _raised(moved, _level(model, _STORM_STRENGTH))


def _level(model: Model, strength: float) -> float:
    climate = model.climate
    return climate.typical_mean + strength * (climate.highest_mean - climate.typical_mean)


def _raised(cases: Cases, level: float) -> Cases:
    """The cases with this ensemble mean. Their members keep their distances from it."""
    rise = level - cases.ensemble_mean
    return replace(
        cases,
        members=np.maximum(cases.members + rise[:, None], 0).astype(cases.members.dtype),
        moments=(np.full(len(cases), level), cases.ensemble_sd),
    )


def collapses(trial: Trial, old: Model, new: Model, *, heed_trial: bool) -> list[Collapse]:
    """The stations where the new model misses a storm of which the old one is sure, worst first.

    The threshold is what the old model and its fallback both exceed with the probability `SURE`,
    so an old model that is far too high or too low at a station demands nothing wrong there.
    The new model's probability is averaged over the lead times.

    Args:
        trial: Gives the storms their predictors and recent errors.
        old: The model to hold the new one against.
        new: The model in question.
        heed_trial: Whether thresholds fall as far as the trial shows the old model to be too high.
    """
    cases = storms(trial, old)
    names = old.manifest.stations
    by_station = (len(names), -1)
    before, after = trial.forecast_of(old, cases), trial.forecast_of(new, cases)

    threshold = before.quantile(1 - SURE)
    if old.fallback:
        by_fallback = trial.forecast_of(replace(old, forecaster=old.fallback), cases)
        threshold = np.minimum(threshold, by_fallback.quantile(1 - SURE))
        if not cases.variable.non_negative:
            # A temperature's bias moves with the season, by about one usual error.
            threshold -= by_fallback.quantile(0.5) - by_fallback.quantile(1 - SURE)
    threshold = threshold.reshape(by_station)
    if heed_trial:
        threshold = _as_observed(threshold, trial, old)
    if after.exceedance(threshold.ravel()).mean() >= _COLLAPSED_ON_AVERAGE:
        change = (after.quantile(0.5) - before.quantile(0.5)).reshape(by_station).mean(axis=1)
        threshold = threshold - chance_extreme(change)

    probability = after.exceedance(threshold.ravel()).reshape(by_station).mean(axis=1)
    is_sure = before.exceedance(threshold.ravel()).reshape(by_station).mean(axis=1) > _NEARLY_SURE
    return [
        Collapse(names[station], float(threshold[station].mean()), float(probability[station]))
        for station in np.argsort(probability, kind="stable")
        if is_sure[station] and probability[station] < _COLLAPSED
    ]


def chance_extreme(change: Array) -> float:
    """How far the most extreme of n stations' changes lies out by chance: about sd sqrt(2 ln n).

    Two sound fits differ at every station, the more so the fewer cases each has. The sd comes from
    the median absolute deviation, which a few faulty stations do not move.
    """
    if len(change) < _LEAST_STATIONS_FOR_SCATTER:
        return 0.0
    sd = _SD_PER_MAD * np.median(np.abs(change - np.median(change)))
    return float(sd * np.sqrt(2 * np.log(len(change))))


def _as_observed(threshold: Array, trial: Trial, model: Model) -> Array:
    """Thresholds (stations, leads), lowered as far as the trial fell short of a model's forecasts.

    A real change may be at one station or at all, and in all weather or in storms alone. Of these
    four, the one that lowers a threshold most counts. What may come from a sensor that is stuck
    or saturated is no evidence.
    """
    cases = trial.cases
    forecast = trial.forecast(model).mean()
    position = {name: index for index, name in enumerate(model.manifest.stations)}
    station = np.array([position.get(name, -1) for name in cases.stations.names])
    station = station[cases.station_index]

    is_evidence = ~_at_ceiling(cases) & (station >= 0)
    is_stormy = cases.ensemble_mean >= _level(model, _STORMY_STRENGTH)

    lowered = [threshold]
    terms = np.array([cases.observation - forecast, forecast, np.ones(len(cases))])
    for rows in (is_evidence, is_evidence & is_stormy):
        sums = np.array([np.bincount(station[rows], term[rows], len(position)) for term in terms])
        for error, total, count in (sums[..., None], sums.sum(axis=1)):
            # One further case, a storm that came as forecast, keeps a few cases from weighing much.
            if cases.variable.non_negative:
                weight = total + threshold + cases.variable.least_spread
                lowered.append(threshold * (1 + error / weight))
            else:
                lowered.append(threshold + error / (count + 1))
    return np.asarray(np.min(lowered, axis=0))


def _at_ceiling(cases: Cases) -> Array:
    """(cases,): which have their station's highest observation, if it came at several times."""
    station = cases.station_index
    highest = np.full(len(cases.stations.names), -np.inf)
    np.maximum.at(highest, station, cases.observation)
    is_highest = cases.observation == highest[station]

    reports = last_of_each(joint_key(station, cases.valid_time))
    times = np.bincount(station[reports], is_highest[reports], len(highest))
    return np.asarray(is_highest & (times[station] > 1))

"""What speaks against a model beside its mean CRPS, which hides one station and the rare storm."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aftercast.arrays import Array, joint_key, last_of_each
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.distributions.base import Distribution
from aftercast.errors import listing
from aftercast.models import artefact
from aftercast.models.model import Model
from aftercast_training.lifecycle.storms import SURE, chance_extreme, collapses, storms
from aftercast_training.lifecycle.trial import Trial

# The limits are our judgement. docs/benchmarks.md says how often they stop a sound challenger.

#: How many times the old model's score the new one may have: at a station, and in the upper tail
_MOST_STATION_RATIO = 1.7
_MOST_TAIL_RATIO = 1.3
#: The level of the quantile that stands for the upper tail
_TAIL_LEVEL = 0.95
#: A loss counts from this many standard errors on, so that one unlucky day is not enough.
_LEAST_STANDARD_ERRORS = 3.0
#: Fewer days give no standard error worth the name, so the ratio alone decides. A challenger
#: that is stopped by mistake gets a longer trial the next time.
_LEAST_DAYS_FOR_STANDARD_ERROR = 5
#: Both scores of a ratio get at least this many average days added, which tames a short trial.
_STEADYING_DAYS = 3
_STEADYING_PER_LOG_GROUPS = 1.5
#: A sensor may be stuck if one value makes up most of its reports, and at least this many.
_LEAST_REPEATS = 3
#: The limit there. It is lower, since expected scores owe nothing to the luck of the outcomes.
_MOST_EXPECTED_RATIO = 1.3
#: Quantiles at these levels stand in for the outcomes that a forecast expects.
_OUTCOME_LEVELS = np.linspace(0.05, 0.95, 10)
#: Another seed moves a network's CRPS by about this share, so a refit may be worse by as much.
_REFIT_TOLERANCE = 0.02
#: The ends of the 90 % interval and the median
_CHECKED_LEVELS = [[0.05, 0.5, 0.95]]
_MOST_NAMED_STATIONS = 4


def vetoes(trial: Trial, champion: Model, challenger: Model) -> list[str]:
    """The reasons why a challenger must lose whatever its mean CRPS, each to follow its name."""
    return [
        *_losses(trial, champion, challenger),
        *_missed_storms(trial, champion, challenger, heed_trial=True),
    ]


def objections_to_refit(trial: Trial, tested: Model, refit: Model) -> list[str]:
    """The reasons why a refit may not stand in for the tested challenger, each to follow its name.

    The refit has learnt from the trial, which therefore excuses nothing: it must stay close.

    Raises:
        ArtefactError: If it does not load or forecast.
    """
    refit = artefact.load(artefact.dump(refit))
    refit.try_out()
    found = []
    tested_crps, refit_crps = trial.crps(tested), trial.crps(refit)
    if not refit_crps <= (1 + _REFIT_TOLERANCE) * tested_crps:
        found.append(f"is worse on the trial, with a CRPS of {refit_crps:.4f}")
    found += _losses(trial, tested, refit)
    found += _missed_storms(trial, tested, refit, heed_trial=False)
    if stations := _strays(trial, tested, refit, trial.cases):
        found.append(f"strays on the trial at {_named(stations)}")
    if stations := _strays(trial, tested, refit, storms(trial, tested), extrapolating=True):
        found.append(f"strays in a storm at {_named(stations)}")
    return found


def _named(stations: list[str]) -> str:
    noun = "station" if len(stations) == 1 else "stations"
    return f"{noun} {listing(stations, _MOST_NAMED_STATIONS)}"


def _losses(trial: Trial, old: Model, new: Model) -> Iterator[str]:
    """Where the new model scores far worse on the trial: at a station, or in the upper tail."""
    cases = trial.cases
    day = np.unique(cases.valid_time // DAY, return_inverse=True)[1]
    forecasts = [trial.forecast(model) for model in (old, new)]

    old_crps, new_crps = (each.crps(cases.observation) for each in forecasts)
    if losers := _losing_stations(cases, day, old_crps, new_crps, _MOST_STATION_RATIO):
        worst = max(losers.values())
        yield f"collapses at {_named(list(losers))}, with up to {worst:.1f} times the CRPS"
    if misled := _misled_stations(cases, day, *forecasts):
        yield f"follows what may be a stuck sensor at {_named(misled)}"

    excess = [each.quantile(_TAIL_LEVEL) - cases.observation for each in forecasts]
    quantile_loss = [each * ((each >= 0) - _TAIL_LEVEL) for each in excess]
    (tail_ratio,), (tail_is_clear,) = _ratio(np.zeros(len(cases), int), day, *quantile_loss)
    if tail_is_clear and tail_ratio > _MOST_TAIL_RATIO:
        yield (
            f"fails in the upper tail, with {tail_ratio:.1f} times the loss of the "
            f"{_TAIL_LEVEL:.0%} quantile"
        )


def _losing_stations(
    cases: Cases, day: Array, old: Array, new: Array, most_ratio: float
) -> dict[str, float]:
    """The stations where the new scores are far worse than the old, with the ratio, worst first."""
    stations, station = np.unique(cases.station_index, return_inverse=True)
    ratio, is_clear = _ratio(station, day, old, new)
    is_loser = is_clear & (ratio > most_ratio)
    return {
        cases.stations.names[stations[each]]: float(ratio[each])
        for each in np.argsort(-ratio)
        if is_loser[each]
    }


def _misled_stations(cases: Cases, day: Array, old: Distribution, new: Distribution) -> list[str]:
    """The stations where the new forecasts have moved far, towards a value that keeps coming.

    A sensor that is still stuck in the trial rewards the model that has learnt its value. So where
    the new one gains on such reports, both are scored again, on the outcomes that the old expects.
    """
    doubtful = _mostly_one_value(cases)
    if not doubtful.any():
        return []
    old_crps, new_crps = old.crps(cases.observation), new.crps(cases.observation)
    gains = np.bincount(cases.station_index, old_crps - new_crps) > 0
    rows = np.flatnonzero(doubtful & gains[cases.station_index])
    if len(rows) == 0:
        return []
    old_expected, new_expected = old_crps.copy(), old_crps.copy()
    old_expected[rows] = _expected_crps(old.take(rows), truth=old.take(rows))
    new_expected[rows] = _expected_crps(new.take(rows), truth=old.take(rows))
    return list(_losing_stations(cases, day, old_expected, new_expected, _MOST_EXPECTED_RATIO))


def _mostly_one_value(cases: Cases) -> Array:
    """(cases,): which are of a station that gave the same value in most of its reports."""
    reports = last_of_each(joint_key(cases.station_index, cases.valid_time))
    station = cases.station_index[reports]
    value = np.unique(cases.observation[reports], return_inverse=True)[1]
    _, first, repeats = np.unique(joint_key(station, value), return_index=True, return_counts=True)
    is_usual = (repeats >= _LEAST_REPEATS) & (2 * repeats > np.bincount(station)[station[first]])
    return np.isin(cases.station_index, station[first[is_usual]])


def _expected_crps(forecast: Distribution, truth: Distribution) -> Array:
    """(cases,): a forecast's mean CRPS if the outcomes were drawn from `truth`."""
    scores = [forecast.crps(truth.quantile(level)) for level in _OUTCOME_LEVELS]
    return np.asarray(np.mean(scores, axis=0))


def _ratio(group: Array, day: Array, old: Array, new: Array) -> tuple[Array, Array]:
    """The new scores over the old, and whether they are worse beyond chance. Both are (groups,).

    The cases of a day share their weather, so the scores are first averaged by day. The ratio is
    (sum of new + k m) / (sum of old + k m), with k steadying days of the mean old score m. The
    worst of n groups strays further by chance the more there are, so k is 1.5 ln n if that is more.

    Args:
        group: The group 0, 1, ... of each case, of shape (cases,).
        day: Its day 0, 1, ..., in the same shape.
        old: One model's score of each case.
        new: The other's.
    """
    shape = (group.max() + 1, day.max() + 1)

    def daily_sums(values: Array) -> Array:
        cell = np.ravel_multi_index((group, day), shape)
        return np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)

    count = daily_sums(np.ones(len(group)))
    days = (count > 0).sum(axis=1)
    steadying = max(_STEADYING_DAYS, _STEADYING_PER_LOG_GROUPS * np.log(len(days))) * old.mean()
    # A day without a case gives NaN, which the sums skip.
    with np.errstate(invalid="ignore", divide="ignore"):
        daily_old, daily_new = daily_sums(old) / count, daily_sums(new) / count
        sum_old, sum_new = np.nansum(daily_old, axis=1), np.nansum(daily_new, axis=1)
        loss = (sum_new - sum_old) / days
        squares = np.nansum((daily_new - daily_old - loss[:, None]) ** 2, axis=1)
        standard_error = np.sqrt(squares / (days - 1) / days)
        is_clear = loss > _LEAST_STANDARD_ERRORS * standard_error
        is_clear |= days < _LEAST_DAYS_FOR_STANDARD_ERROR
        return (sum_new + steadying) / (sum_old + steadying), is_clear


def _missed_storms(trial: Trial, old: Model, new: Model, *, heed_trial: bool) -> Iterator[str]:
    found = collapses(trial, old, new, heed_trial=heed_trial)
    if found:
        worst = found[0]
        threshold = f"{worst.threshold:.3g} {old.manifest.unit}".strip()
        yield (
            f"collapses in the upper tail at {_named([each.station for each in found])}: in a "
            f"storm its chance of over {threshold} falls from {SURE} or more "
            f"to {worst.probability:.2f}"
        )


def _strays(
    trial: Trial, tested: Model, refit: Model, cases: Cases, *, extrapolating: bool = False
) -> list[str]:
    """The stations where the refit's median moves by more than half the tested 90 % interval.

    The interval is the station's or the network's, whichever is wider, since a dry station has
    none. A move towards the fallback, which pools all stations, is no fault: there the further
    cases have mended a poor fit. When `extrapolating`, poor fits are common, and the refit may be
    as far from the fallback as the tested model is at any station.
    """
    stations, station = np.unique(cases.station_index, return_inverse=True)

    def by_station(values: Array) -> Array:
        return np.asarray(np.bincount(station, values) / np.bincount(station))

    low, median, high = trial.forecast_of(tested, cases).quantile(_CHECKED_LEVELS).T
    before = by_station(median)
    after = by_station(trial.forecast_of(refit, cases).quantile(0.5))
    interval = np.maximum(by_station(high - low), np.mean(high - low))
    allowance = chance_extreme(after - before) + cases.variable.least_spread
    is_close = np.abs(after - before) <= interval / 2 + allowance

    if tested.fallback:
        fallback = replace(tested, forecaster=tested.fallback)
        pooled = by_station(trial.forecast_of(fallback, cases).quantile(0.5))
        departure = np.abs(before - pooled)
        is_close |= np.abs(after - pooled) <= (departure.max() if extrapolating else departure)
    return [cases.stations.names[index] for index in stations[~is_close]]

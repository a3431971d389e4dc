"""What speaks against a model beside its mean CRPS, which hides one station and the rare storm."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.errors import listing
from aftercast.models import artefact
from aftercast.models.model import Model
from aftercast_training.lifecycle.storms import SURE, chance_extreme, collapses, storms
from aftercast_training.lifecycle.trial import Trial

# The limits are our judgement. docs/retraining.md says how often they stop a sound challenger.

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

    crps = [each.crps(cases.observation) for each in forecasts]
    stations, station = np.unique(cases.station_index, return_inverse=True)
    ratio, is_clear = _ratio(station, day, *crps)
    is_loser = is_clear & (ratio > _MOST_STATION_RATIO)
    losers = [each for each in np.argsort(-ratio) if is_loser[each]]
    if losers:
        named = _named([cases.stations.names[index] for index in stations[losers]])
        yield f"collapses at {named}, with up to {ratio[losers[0]]:.1f} times the CRPS"

    excess = [each.quantile(_TAIL_LEVEL) - cases.observation for each in forecasts]
    quantile_loss = [each * ((each >= 0) - _TAIL_LEVEL) for each in excess]
    (tail_ratio,), (tail_is_clear,) = _ratio(np.zeros(len(cases), int), day, *quantile_loss)
    if tail_is_clear and tail_ratio > _MOST_TAIL_RATIO:
        yield (
            f"fails in the upper tail, with {tail_ratio:.1f} times the loss of the "
            f"{_TAIL_LEVEL:.0%} quantile"
        )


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

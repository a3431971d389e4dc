"""Giving training cases the forecasts around them as predictors."""

from dataclasses import replace

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.context import Context, Outlook, has_any
from aftercast.cases.features import LACKS_CONTEXT
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases

#: Two earlier runs are looked for. This many usual intervals reach them though one is missing.
_REACH_IN_INTERVALS = 3
#: Context is usual at a lead time if this share of its cases had it. Where more lacked it, a
#: method has learnt to do without.
_USUAL_SHARE = 0.9
#: Larger ensembles come from one model, and each member's weight would be mostly noise.
_MOST_DISTINCT_MEMBERS = 12
#: Members differ in kind if their mean or their typical departure from the ensemble mean varies
#: by this share of the spread, on top of two standard errors.
_LEAST_DIFFERENCE = 0.05
#: One time's weather is shared, so a network counts for at most this many independent stations.
_MOST_INDEPENDENT_STATIONS = 20
_MOST_JUDGED_CASES = 100_000


def with_context(cases: Cases) -> tuple[Cases, Context]:
    """The cases with their context as predictors, and what a model keeps to find it again."""
    outlook = Outlook.of(cases)
    names = sorted({cases.stations.names[index] for index in np.unique(outlook.station_index)})
    stations = Stations.named(names).located_by(cases.stations)
    runs = np.unique(outlook.init_time)
    reach = int(_REACH_IN_INTERVALS * np.median(np.diff(runs))) if len(runs) > 1 else 0
    last_runs = outlook.take(outlook.init_time >= runs.max(initial=0) - reach)
    leads, lead = np.unique(cases.lead_seconds, return_inverse=True)
    context = Context(
        stations, leads, reach, _distinct_members(cases), Outlook.merge([last_runs], stations)
    )

    departures = context.departures(cases)
    has_ensemble = np.isfinite(cases.ensemble_mean)
    enough = _USUAL_SHARE * np.maximum(np.bincount(lead, has_ensemble), 1)
    usual = {
        group: np.bincount(lead, has_any(own, len(cases))) >= enough
        for group, own in departures.items()
    }
    nearby = departures["nearby"]
    station = stations.index(cases.stations.names)[cases.station_index]
    usual_nearby = _station_means(nearby["context_nearby_mean"], station, len(stations))
    context = replace(context, usual=usual, usual_nearby=usual_nearby)
    departures = context.departures(cases)
    return cases.with_predictors(context.as_predictors(departures, cases)), context


def _station_means(values: Array, station: Array, stations: int) -> Array:
    """(stations,), NaN where a station has no value."""
    known = np.isfinite(values)
    count = np.bincount(station[known], minlength=stations)
    total = np.bincount(station[known], values[known], stations)
    return np.asarray(total / np.where(count > 0, count, np.nan))


def knows_context(cases: Cases) -> bool:
    """Whether the cases were given their context."""
    return LACKS_CONTEXT in cases.predictors


def _distinct_members(cases: Cases) -> int:
    """The size of a small ensemble whose members are not exchangeable; otherwise 0."""
    size = cases.members.shape[1]
    if not 1 < size <= _MOST_DISTINCT_MEMBERS:
        return 0
    rows = np.flatnonzero(np.isfinite(cases.members).all(axis=1) & (cases.ensemble_sd > 0))
    if len(rows) == 0:
        return 0
    rows = rows[np.argsort(cases.key()[rows])]
    some = cases.take(rows[:: len(rows) // _MOST_JUDGED_CASES + 1])
    departure = (some.members - some.ensemble_mean[:, None]) / some.ensemble_sd[:, None]
    difference = max(departure.mean(axis=0).std(), np.abs(departure).mean(axis=0).std())
    independent = min(len(some), len(np.unique(some.valid_time)) * _MOST_INDEPENDENT_STATIONS)
    return size if difference > _LEAST_DIFFERENCE + 2 / np.sqrt(independent) else 0

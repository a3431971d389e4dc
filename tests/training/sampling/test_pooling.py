from dataclasses import replace

import numpy as np
import pytest

from aftercast.cases.stations import Stations
from aftercast.cases.times import HOUR
from aftercast.errors import InputError
from aftercast_training.recipes.options import EmosRecipe
from aftercast_training.sampling import similarity
from aftercast_training.simulation.weather import Simulation
from tests.data import fit


@pytest.fixture(scope="module")
def two_climates(past):
    """Odd stations are far windier than the ensemble knows."""
    cases = past.take(past.lead_hours == 12)
    return replace(cases, observation=cases.observation + 15 * (cases.station_index % 2))


@pytest.mark.parametrize("name", ["climatology", "errors", "climatology_errors"])
def test_distances_and_clusters_find_the_two_climates(two_climates, name):
    nearest = similarity.nearest(two_climates, name, 6)
    assert (nearest[:, 0] == np.arange(12)).all() and (nearest % 2 == nearest[:, :1] % 2).all()
    labels = similarity.clusters(
        two_climates, EmosRecipe(pooling="cluster", features=name, clusters=2)
    )
    assert len(set(labels[::2])) == len(set(labels[1::2])) == 1 and labels[0] != labels[1]


def test_the_geographic_distance_is_a_great_circle(two_climates):
    sites = two_climates.stations.sites.copy()
    sites[:3, :2] = [[0, 179.5], [0, -179.5], [90, 0]]
    cases = replace(two_climates, stations=Stations(two_climates.stations.names, sites))
    assert similarity.distances(cases, "geography")[0, :3] == pytest.approx(
        [0, 111.19, 10007.5], abs=0.1
    )
    with pytest.raises(InputError, match="needs coordinates"):
        fit(
            replace(cases, stations=Stations.named(cases.stations.names)),
            "emos",
            pooling="distance",
            distance="D1",
        )


def test_the_ensemble_distance_is_the_papers(two_climates):
    mean, sd = (
        values.reshape(-1, 12) for values in (two_climates.ensemble_mean, two_climates.ensemble_sd)
    )
    expected = np.hypot(mean[:, 2] - mean[:, 7], sd[:, 2] - sd[:, 7]).mean()
    assert similarity.distances(two_climates, "ensemble")[2, 7] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", ["emos", "mbm", "idr", "boosting", "forest", "climatology"])
@pytest.mark.parametrize(
    ("options", "stations"),
    [
        ({"pooling": "distance", "distance": "d3", "neighbours": 3}, 3),
        ({"pooling": "cluster", "clusters": 2}, 6),
    ],
)
def test_every_method_takes_pools_and_windows(two_climates, method, options, stations):
    model = fit(two_climates, method, window="rolling:30", **options)
    assert set(model.forecaster.parts[0].forecaster.pools.sizes) == {30 * stations}
    forecasts = model.predict(two_climates.take(slice(-120, None)))
    error = forecasts.distribution.mean() - forecasts.cases.observation
    assert np.abs(error).mean() < 4


def test_two_thousand_stations():
    cases = Simulation(2000, 25, 1, 5, 0).cases()
    model = fit(cases, "emos", pooling="distance", distance="ensemble", neighbours=4)
    assert model.manifest.details["fits"] > 1990


def test_leads_can_be_joined_and_runs_split_by_hour(past, future):
    noon = replace(past, init_time=past.init_time + 12 * HOUR, observation=past.observation + 5)
    model = fit(
        type(past).concat([past, noon]), "emos", pooling="global", leads="joint", by_run_hour=True
    )
    at = {
        hour: model.predict(replace(future, init_time=future.init_time + hour * HOUR))
        for hour in (0, 6, 12)
    }
    assert (at[12].distribution.mean() - at[0].distribution.mean()).mean() == pytest.approx(
        5, abs=0.2
    )
    assert set(at[6].reason) == {"untrained_run_hour"}
    between = model.predict(replace(future, lead_seconds=np.full(len(future), 18 * HOUR)))
    assert set(between.source) == {"model"}

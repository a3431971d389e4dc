"""With the same set-up, the methods score as their peers do on the real data."""

import numpy as np
import pytest

from tests.data import SETS, fit, mean_crps, peer_scores, real

TOLERANCE = {"emos": 1.005, "boosting": 1.02, "forest": 1.03}


def set_up(peer):
    """The method and options that match a row of the peers' scores."""
    method = peer.split("_")[1]
    options = {"pooling": "local" if "local" in peer else "global"}
    options |= {"window": "seasonal"} if "seasonal" in peer else {}
    options |= {"leads": "joint"} if "pooled" in peer else {}
    return method, options


@pytest.mark.parametrize("name", SETS)
@pytest.mark.long
def test_emos_boosting_forest_and_raw(name):
    train, test, peers = real(name, "train"), real(name, "test"), peer_scores(name)
    assert mean_crps(fit(train, "raw"), test) == pytest.approx(peers.pop("raw"), abs=1e-4)
    for peer, score in peers.items():
        method, options = set_up(peer)
        assert mean_crps(fit(train, method, **options), test) <= score * TOLERANCE[method], peer


def complete_cosmo():
    train = real("cosmo_gust", "train")
    return train.take(np.isfinite(train.members).all(axis=1))


def test_member_by_member_trains_as_well_as_the_authors_code():
    model = fit(complete_cosmo(), "mbm", groups="1-5,6-10,11-15,16-20", pooling="global")
    assert mean_crps(model, complete_cosmo()) <= 1.1993


def test_idr_on_the_mean_matches_isodistrreg():
    on_cosmo = mean_crps(fit(complete_cosmo(), "idr", pooling="global"), real("cosmo_gust", "test"))
    on_rain = mean_crps(fit(real("innsbruck_rain", "train"), "idr"), real("innsbruck_rain", "test"))
    assert [on_cosmo, on_rain] == pytest.approx([1.1463, 2.0191], rel=0.005)

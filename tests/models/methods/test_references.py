from dataclasses import replace

import numpy as np

from aftercast.models.methods.references import Climatology, Raw
from aftercast.models.pools import Ragged
from tests.data import each_run, fit
from tests.models.by_hand import NAN, cases_of, close, pools_of, reasons_of


def test_raw_is_the_ensemble():
    assert Raw().forecast(cases_of(members=[[1, 2, 3, 9]])).distribution.cdf(3) == close([0.75])
    assert Raw().inputs() == ("ensemble_mean", "ensemble_sd")
    assert (list(Raw().coefficients()), Raw().details()) == ([], {})


def test_climatology_takes_the_hour_of_the_day_where_it_has_enough():
    at_a = np.array([[0, 1.0, 3], [0, 5, 1], [23, 5, 3]])
    at_b = np.array([[23, 8.0, 4], [0, 9, 4]])
    climatology = Climatology(pools_of(2), Ragged.of([at_a, at_b]), least_cases=4)
    cases = cases_of([21, 5, 5, 5, 5, 5], station=list("AAABBA"), lead=[24, 24, 23, 23, 24, 48])
    attempt = climatology.forecast(cases)
    assert attempt.distribution.mean() == close([NAN, 2, 23 / 7, 8, 9, 2])
    assert reasons_of(attempt)[0] == "beyond_training_range"
    assert climatology.details()["fits"] == 2


def test_climatology_knows_nothing_of_a_record_storm(past, future):
    model, run = fit(past, "climatology"), each_run(future)[0]
    usual, storm = model.predict(run), model.predict(replace(run, members=run.members + 40))
    assert set(storm.source) == {"model"}
    assert storm.distribution.mean() == close(usual.distribution.mean())

from dataclasses import replace

import numpy as np
import pytest

from aftercast.cases.times import DAY
from aftercast.models.forecasts import Reason
from aftercast.models.pools import SEASONS, Ragged, season
from tests.models.by_hand import cases_of, pools_of

FEW = -Reason.TOO_FEW_TRAINING_CASES
STUCK = -Reason.FIT_NOT_CONVERGED
#: January has one fit for any station, February has one for B, and March none.
MONTHLY = replace(
    pools_of(2),
    calendar="month",
    fit_of=np.array([[0, 0, 0], [STUCK, 1, FEW], [FEW, FEW, FEW]]),
    sizes=np.array([30, 40]),
)


@pytest.mark.parametrize(("calendar", "last"), [("none", 0), ("month", 11), ("day", 365)])
def test_the_first_and_last_day_of_a_leap_year(calendar, last):
    assert season(calendar, np.array([730, 1095]) * DAY).tolist() == [0, last]
    assert SEASONS[calendar] == last + 1


def test_station_and_valid_time_choose_the_fit():
    fit, reason = MONTHLY.assign(cases_of(99, station=list("ZBAZ"), run=[0, 720, 720, 720]))
    assert fit[:2].tolist() == [0, 1]
    assert reason.tolist() == [0, 0, -STUCK, -FEW]


@pytest.mark.parametrize(("variable", "too_low"), [("temperature", True), ("wind_gust", False)])
def test_a_fit_that_cannot_extrapolate_keeps_to_its_own_range(variable, too_low):
    pools = replace(pools_of(2), lowest_mean=np.array([5, 0]), highest_mean=np.array([20, 30]))
    cases = cases_of([99, 4, 5, 20, 21, 21], station=list("ZAAAAB"), variable=variable)
    beyond = Reason.BEYOND_TRAINING_RANGE
    _, reason = pools.assign(cases, extrapolates=False)
    assert reason.tolist() == [Reason.UNKNOWN_STATION, too_low * beyond, 0, 0, beyond, 0]


def test_each_use_of_a_fit_is_a_row():
    rows = MONTHLY.coefficients("normal", "sd", ["slope"], np.array([[0.0], [2.0]]))
    assert [(row.station, row.season, row.training_cases, row.terms) for row in rows] == [
        (None, 1, 30, {"slope": 0}),
        ("B", 2, 40, {"slope": 2}),
    ]


def test_the_details_count_known_stations_only():
    assert MONTHLY.details() == {
        "fits": 2,
        "station_seasons_with_too_few_cases": 2,
        "station_seasons_not_converged": 1,
    }


def test_ragged_arrays_come_back():
    pieces = [[1, 2], [], [3]]
    ragged = Ragged.of([np.array(piece) for piece in pieces])
    assert [ragged[k].tolist() for k in range(3)] == pieces
    assert len(Ragged.of([]).values) == 0

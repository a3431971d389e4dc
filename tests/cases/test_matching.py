import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import aftercast
from aftercast.cases.matching import match, parse_tolerance
from aftercast.cases.stations import Stations
from aftercast.cases.table import Observations
from aftercast.cases.times import MINUTE
from aftercast.errors import InputError
from tests.models.by_hand import cases_of

TIMES = st.sets(st.tuples(st.sampled_from("AB"), st.integers(0, 90)), min_size=1, max_size=12)


@given(reports=TIMES, wanted=TIMES, tolerance=st.integers(0, 30))
def test_against_a_plain_loop(reports, wanted, tolerance):
    reports, wanted = sorted(reports), sorted(wanted)
    minutes = np.array([minute for _, minute in reports])
    stations = Stations.of([station for station, _ in reports])
    observed = Observations(*stations, minutes * MINUTE, np.zeros(len(reports)))
    cases = cases_of(
        station=[station for station, _ in wanted], lead=[minute / 60 for _, minute in wanted]
    )

    def nearest(times, time):
        return min(times, key=lambda other: (abs(other - time), other), default=None)

    valid_times = (cases.valid_time / MINUTE).tolist()
    expected = []
    for station, time in zip(cases.station, valid_times, strict=True):
        report = nearest([minute for own, minute in reports if own == station], time)
        is_near = report is not None and abs(report - time) <= tolerance
        is_its_own = is_near and nearest(valid_times, report) == time
        expected.append(reports.index((station, report)) if is_its_own else -1)
    assert match(observed, cases, tolerance * MINUTE).tolist() == expected


def test_a_report_before_midnight_verifies_the_next_day():
    forecasts = pl.DataFrame(
        {"station": "A", "init_time": "2025-01-01T00:00Z", "lead_hours": [23, 24], "member_01": 5.0}
    )
    times = ["2025-01-01T23:20Z", "2025-01-01T23:53Z"]
    reports = pl.DataFrame({"station": "A", "valid_time": times, "value": [1.0, 2.0]})

    def read(**options):
        cases = aftercast.read_cases(
            forecasts, variable="wind_gust", observations=reports, **options
        )
        return cases.to_frame()["observation"].to_list()

    assert read() == [None, 2]
    assert read(tolerance="30min") == [1, 2]


@pytest.mark.parametrize("text", ["10", "soon", "-5min", "2d"])
def test_a_senseless_tolerance_is_refused(text):
    with pytest.raises(InputError, match="--tolerance"):
        parse_tolerance(text)

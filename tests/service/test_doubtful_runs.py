"""A frozen copy, a run from the future and a partial run are stored, but hide nothing."""

import time
from dataclasses import replace

import numpy as np
import pytest

from aftercast.cases.times import DAY, HOUR, iso
from tests.data import each_run, gauge, observations_body, run_body
from tests.service.test_polling import GUST, poll, post

STORM = 25


def dated(run, init_time):
    return replace(run, init_time=np.full(len(run), init_time))


def with_members(run, members):
    return replace(run, members=members, moments=None)


@pytest.fixture
def start():
    """Of a run that is stale by now."""
    return int(time.time()) // HOUR * HOUR - 30 * HOUR


@pytest.fixture
def storm(client, future, start):
    """The newest run in the store. It has a storm at its last lead time."""
    run = dated(each_run(future)[0], start)
    run = with_members(run, run.members + 30 * (run.lead_hours == 36)[:, None])
    assert post(client, run)["warnings"] == []
    return run


def storm_times(client):
    rows = poll(client, threshold=STORM, min_probability=0.9)["exceedances"]
    return {row["valid_time"] for row in rows}


def age_in_hours(client):
    return round(gauge(client, "last_run_age_seconds") / HOUR)


def assert_as_after_the_storm_run(client, start):
    answer = poll(client, threshold=STORM, combine="any")
    assert (answer["status"], answer["latest_init_time"]) == ("stale", iso(start))
    assert answer["combined"]["probability"] > 0.99
    assert storm_times(client) == {iso(start + 36 * HOUR)}
    assert age_in_hours(client) in (30, 31)


@pytest.mark.parametrize("parts", [1, 3])
def test_a_frozen_copy_neither_moves_the_storm_nor_counts_as_fresh(client, storm, start, parts):
    copy = dated(storm, start + DAY)
    for part in range(parts):
        [warning] = post(client, copy.take(copy.station_index % parts == part))["warnings"]
        assert f"repeats the numbers of the run of {iso(start)}" in warning
    assert_as_after_the_storm_run(client, start)
    stored = client.get(f"{GUST}/forecasts", params={"init_time": iso(start + DAY)}).json()
    assert len(stored["forecasts"]) == len(storm)


def test_a_frozen_copy_is_not_scored(client, storm, start):
    copy = dated(storm, start + 12 * HOUR)
    post(client, copy)
    for run in (storm, copy):
        client.post(f"{GUST}/observations", json=observations_body(run)).raise_for_status()
    assert client.get(f"{GUST}/verification").json()["count"] == len(storm)


def test_the_true_run_replaces_its_frozen_stand_in(client, future, storm, start):
    post(client, dated(storm, start + DAY))
    assert post(client, dated(each_run(future)[1], start + DAY))["warnings"] == []
    assert poll(client)["status"] == "fresh"
    assert storm_times(client) == set()


def test_a_run_that_was_misdated_counts_once_the_first_is_withdrawn(client, storm, start):
    post(client, dated(storm, start + DAY))
    client.delete(f"{GUST}/forecasts", params={"init_time": iso(start)}).raise_for_status()
    assert poll(client)["status"] == "fresh"
    assert storm_times(client) == {iso(start + DAY + 36 * HOUR)}


def test_runs_that_are_rightly_alike_pass(client, storm, start):
    members = np.zeros_like(storm.members)
    members[0, 0] = 0.1
    post(client, dated(with_members(storm, members), start + 12 * HOUR))
    again = post(client, dated(with_members(storm, members), start + DAY))
    assert not any("repeats" in warning for warning in again["warnings"])
    assert poll(client)["latest_init_time"] == iso(start + DAY)


@pytest.mark.parametrize("days", [2, 365, 27 * 365])
def test_a_run_from_the_future_does_not_count_yet(client, future, storm, start, days):
    early = dated(each_run(future)[1], start + days * DAY)
    assert "lies in the future" in post(client, early)["warnings"][0]
    assert_as_after_the_storm_run(client, start)


def test_a_run_from_the_future_counts_once_its_time_has_come(
    client, future, storm, start, monkeypatch
):
    post(client, dated(each_run(future)[1], start + 3 * DAY))
    assert poll(client)["latest_init_time"] == iso(start)
    later = time.time() + 2 * DAY
    monkeypatch.setattr(time, "time", lambda: later)
    answer = poll(client)
    assert (answer["status"], answer["latest_init_time"]) == ("fresh", iso(start + 3 * DAY))
    assert {row["init_time"] for row in answer["exceedances"]} == {iso(start + 3 * DAY)}


def test_a_partial_run_hides_no_storm_and_is_late_until_it_is_whole(client, future, storm, start):
    following = dated(each_run(future)[1], start + 12 * HOUR)
    post(client, following.take(following.lead_hours == 12))
    answer = poll(client, threshold=STORM, combine="any")
    assert answer["end"] == answer["available_until"] == iso(start + 36 * HOUR)
    assert answer["combined"]["probability"] > 0.99
    assert age_in_hours(client) in (30, 31)
    post(client, following.take(following.lead_hours > 12))
    assert age_in_hours(client) in (18, 19)


def test_a_run_without_numbers_hides_no_storm(client, storm, start):
    body = run_body(dated(storm, start + 12 * HOUR))
    for case in body["cases"]:
        case["members"] = [None] * len(case["members"])
    client.post(f"{GUST}/forecasts", json=body).raise_for_status()
    assert_as_after_the_storm_run(client, start)

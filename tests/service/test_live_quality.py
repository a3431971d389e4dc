"""Quality control of the live feed: flags, what follows them, rulings, and stations' states."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest
from fastapi.testclient import TestClient

from aftercast.cases.times import DAY, HOUR, MINUTE, iso
from aftercast.service.app import create_app
from aftercast.store import registry
from tests import faults
from tests.data import each_run, fit, gauge, observations_body, store_runs
from tests.quality.weather import day, record

GUST = "/v1/products/gust"
#: The model learns from the days before this one, and the feed begins on it.
FEED = 60
WEATHER = record("wind_gust", days=200)


def days(first, count, cases=WEATHER):
    return cases.take((cases.valid_time >= day(first)) & (cases.valid_time < day(first + count)))


@pytest.fixture(scope="module")
def model():
    return fit(days(0, FEED), "emos", pooling="global", recent_errors=True)


class Feed:
    def __init__(self, client, product="gust"):
        self.client = client
        self.url = f"/v1/products/{product}"

    def runs(self, cases):
        """Post each run without its observations. Gives the last run's answer."""
        for run in each_run(cases):
            body = io.BytesIO()
            run.to_frame().drop("observation").write_parquet(body)
            answer = self.client.post(f"{self.url}/forecasts", content=body.getvalue())
        return answer.raise_for_status().json()

    def observations(self, cases):
        answer = self.client.post(f"{self.url}/observations", json=observations_body(cases))
        return answer.raise_for_status().json()

    def both(self, cases):
        self.runs(cases)
        self.observations(cases)

    def get(self, route, **query):
        return self.client.get(f"{self.url}/{route}", params=query).raise_for_status().json()

    def flags(self):
        return self.get("flags", limit=10_000)["flags"]

    def states(self):
        return {each["station"]: each for each in self.get("stations")["stations"]}


@pytest.fixture
def feed(add_model, model):
    add_model(model)
    with TestClient(create_app()) as client:
        yield Feed(client)


@pytest.fixture
def twin(feed, add_model, model):
    """Another product with the same model."""
    add_model(model, "twin")
    return Feed(feed.client, "twin")


def with_stuck_sensor(cases, first, count=None, value=0.0):
    return faults.stuck(cases, faults.at(cases, "C", day(first), count), value)


def without_station(cases, first):
    return faults.changed(cases, faults.at(cases, "C", day(first)), np.nan)


@pytest.mark.parametrize("value", [0.0, 7.3])
def test_a_stuck_sensor_is_flagged_within_a_day_and_the_scores_follow(feed, twin, value):
    cases = days(FEED, 6)
    broken = with_stuck_sensor(cases, FEED + 5, value=value)
    feed.runs(cases)
    early = broken.valid_time < day(FEED + 5) + 3 * HOUR
    feed.observations(broken.take(early))
    believed = feed.get("verification")
    assert (believed["count"], believed["flagged"]) == (early.sum(), 0)
    assert feed.states()["C"]["state"] == "ok"

    feed.observations(broken.take(~early))
    flags = feed.flags()
    assert [(each["station"], each["value"], each["reason"]) for each in flags] == [
        ("C", value, "stuck")
    ] * 24
    assert flags[-1]["valid_time"] == iso(day(FEED + 5))

    twin.both(without_station(cases, FEED + 5))
    live, sound = feed.get("verification"), twin.get("verification")
    assert (live["count"], live["flagged"]) == (sound["count"], 24)
    assert live["crps"] == pytest.approx(sound["crps"])
    assert feed.get("verification", station="A")["flagged"] == 0

    states = feed.states()
    assert [name for name, each in states.items() if each["state"] != "ok"] == ["C"]
    assert "stuck" in states["C"]["reason"]
    assert gauge(feed.client, "suspect_stations") == 1
    assert gauge(feed.client, "station_state", station="C", state="suspect") == 1
    assert gauge(feed.client, "flagged_cases") == 24


def test_flagged_observations_stay_out_of_the_recent_errors(feed, twin):
    cases = days(FEED, 6)
    feed.both(with_stuck_sensor(cases, FEED + 3))
    twin.both(without_station(cases, FEED + 3))
    means = [
        [row["mean"] for row in each.runs(days(FEED + 7, 1))["forecasts"]] for each in (feed, twin)
    ]
    assert means[0] == pytest.approx(means[1])


def test_a_sensor_that_works_again_is_believed_again(feed):
    feed.both(with_stuck_sensor(days(FEED, 8), FEED + 2, 3))
    assert len(feed.flags()) == 3 * 24
    assert feed.states()["C"]["state"] == "ok"


def test_corrected_values_lift_their_flags(feed):
    cases = days(FEED, 6)
    feed.both(with_stuck_sensor(cases, FEED + 3))
    assert feed.get("verification")["flagged"] == 3 * 24
    assert feed.observations(cases)["corrected"] == 3 * 24
    assert feed.flags() == []
    assert feed.get("verification")["count"] == len(cases)


def test_the_order_of_arrival_does_not_change_the_flags(feed, twin):
    broken = with_stuck_sensor(days(FEED, 8), FEED + 2, 4)
    broken = faults.changed(broken, faults.at_random(broken, 0.005), 99.9)
    feed.both(broken)
    for run in reversed(each_run(broken)):
        twin.observations(run)
        twin.flags()
    twin.runs(broken)
    assert {each["reason"] for each in feed.flags()} == {"stuck", "missing_mark"}
    assert twin.flags() == feed.flags()


@pytest.mark.long
def test_a_change_of_unit_stays_flagged_for_months(feed, database):
    cases = days(FEED, 130)
    in_kilometres = faults.at(cases, "C", day(FEED + 10))
    store_runs(database, "gust", faults.scaled(cases, in_kilometres, 3.6))
    flags = feed.flags()
    assert {each["station"] for each in flags} == {"C"}
    assert len(flags) == pytest.approx(in_kilometres.sum(), abs=2)
    assert "km/h" in feed.states()["C"]["reason"]


def test_an_admin_overrules_the_checks(feed, cli):
    cases = days(FEED, 6)
    feed.both(with_stuck_sensor(cases, FEED + 3))
    before = feed.get("verification")
    ruling = {"station": "C", "start": iso(day(FEED + 3)), "verdict": "sound", "note": "a calm"}
    number = feed.client.post(f"{GUST}/rulings", json=ruling).raise_for_status().json()["number"]
    assert feed.get("verification")["count"] == len(cases)
    assert feed.states()["C"]["state"] == "ok"
    feed.client.delete(f"{GUST}/rulings/{number}").raise_for_status()
    assert feed.get("verification") == before

    cli("flags reject gust A --start", iso(day(FEED)), "--end", iso(day(FEED) + 2 * HOUR))
    assert feed.get("verification")["flagged"] == before["flagged"] + 3
    listed = json.loads(cli("flags list gust --station A --json").out)
    assert [each["reason"] for each in listed["flags"]] == ["rejected"] * 3
    cli("flags revoke gust", listed["rulings"][0]["number"])
    assert feed.get("verification") == before


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        ({"station": "Z"}, 404, "no station 'Z'"),
        ({"end": iso(day(0))}, 422, "end is before start"),
        ({"verdict": "maybe"}, 422, "verdict"),
    ],
)
def test_a_mistaken_ruling_is_refused(feed, change, status, cause):
    ruling = {"station": "C", "start": iso(day(FEED)), "verdict": "bad"} | change
    answer = feed.client.post(f"{GUST}/rulings", json=ruling)
    assert (answer.status_code, cause in answer.text) == (status, True)
    assert feed.get("flags")["rulings"] == []


def test_a_station_that_stops_reporting_is_silent(feed):
    feed.both(without_station(days(FEED, 6), FEED + 3))
    states = feed.states()
    assert [name for name, each in states.items() if each["state"] != "ok"] == ["C"]
    assert states["C"]["state"] == "silent"
    assert states["C"]["last_observation"] == iso(day(FEED + 3) - HOUR)
    assert gauge(feed.client, "silent_stations") == 1


def reported(cases, minutes):
    """The cases as if each were valid some minutes later, to post their observations."""
    return replace(cases, init_time=cases.init_time + minutes * MINUTE)


@pytest.mark.parametrize("minutes", [-10, -7, 4])
def test_reports_off_the_hour_are_verified(feed, twin, minutes):
    cases = days(FEED, 3)
    twin.both(cases)
    feed.runs(cases)
    answer = feed.observations(reported(cases, minutes))
    assert (answer["new"], answer["unmatched"], answer["warnings"]) == (len(cases), 0, [])
    assert feed.get("verification") == twin.get("verification")


def test_reports_that_match_nothing_are_counted_with_the_reason(feed):
    cases = days(FEED, 1)
    feed.runs(cases)
    answer = feed.observations(reported(cases.take(cases.station == "B"), 20))
    assert (answer["new"], answer["unmatched"]) == (24, 24)
    assert "B lie up to 20 minutes off" in answer["warnings"][0]
    assert feed.get("verification")["count"] == 0


def test_training_takes_the_reporting_delay_that_the_store_has_seen(feed, cli, database):
    cases = days(FEED, 8)
    posted = np.zeros(len(cases), bool)
    for run in each_run(cases):
        arrived = (cases.valid_time <= run.init_time[0] - 5 * HOUR) & ~posted
        if arrived.any():
            feed.observations(cases.take(arrived))
        posted |= arrived
        feed.runs(run)
    days(0, FEED).to_frame().write_parquet("archive.parquet")
    cli("train gust archive.parquet --method emos --set recent_errors=true")
    assert registry.load(database, "gust")[1].memory.reporting_delay == 5 * HOUR
    cli(
        "train gust archive.parquet --method emos --set recent_errors=true --set reporting_delay=1d"
    )
    assert registry.load(database, "gust")[1].memory.reporting_delay == DAY

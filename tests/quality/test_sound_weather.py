"""Weather is never flagged, however rare it is and however badly it was forecast."""

from dataclasses import replace

import numpy as np
import pytest

from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.cases.variables import VARIABLES
from tests.data import ALL_SETS, real
from tests.faults import at, changed, scaled
from tests.quality.weather import audited, day, flagged, record


def with_forecast(cases, chosen, mean):
    return replace(cases, moments=(np.where(chosen, mean, cases.ensemble_mean), cases.ensemble_sd))


@pytest.mark.parametrize("variable", VARIABLES)
@pytest.mark.parametrize("hours", [1, 6, 24])
@pytest.mark.parametrize("step", [0.1, 1, 5])
def test_sound_records_with_any_rounding_have_no_finding(variable, hours, step):
    cases = record(variable, days=365, hours=hours, seed=1)
    found = audited(cases.with_observation(np.round(cases.observation / step) * step))
    assert [each.message for each in found.findings if each.flagged] == []
    assert step > 1 or found.findings == []


@pytest.mark.parametrize("hours", [1, 12])
@pytest.mark.parametrize("station", ["B", None])
@pytest.mark.parametrize("days", [1 / 24, 0.5, 3])
@pytest.mark.parametrize(
    ("variable", "more"), [("wind_gust", 25), ("wind_speed", 20), ("precipitation", 120)]
)
def test_a_storm_that_no_member_saw(variable, more, days, station, hours):
    cases = record(variable, hours=hours)
    gusty = more * np.random.default_rng(0).uniform(0.7, 1, len(cases))
    assert not flagged(scaled(cases, at(cases, station, day(50), days), 1, gusty)).any()


@pytest.mark.parametrize("seen_by", ["the next report", "a neighbour", "the forecast"])
def test_a_hurricane_needs_only_one_witness(seen_by):
    cases = record("wind_gust")
    peak = at(cases, "B", day(50), 1 / 24)
    cases = changed(cases, peak, 58.3)
    if seen_by == "the forecast":
        cases = with_forecast(cases, peak, 27.0)
    else:
        station = "C" if seen_by == "a neighbour" else "B"
        cases = changed(cases, at(cases, station, day(50 + 1 / 24), 1 / 24), 33.1)
    assert not flagged(cases).any()


def test_many_missed_storms_in_whole_metres_per_second_are_no_mark():
    cases = record("wind_gust", days=365, hours=6)
    random = np.random.default_rng(0)
    storms = random.random(len(cases)) < 0.01
    gusts = (22 + random.exponential(4, len(cases))).round()
    assert not flagged(changed(cases, storms, gusts)).any()


def test_a_missed_storm_of_99_kilometres_an_hour_is_no_mark():
    cases = record("wind_gust").in_unit("km/h")
    assert not flagged(changed(cases, at(cases, "B", day(50), 1 / 24), 99.0)).any()


@pytest.mark.parametrize("hours", [1, 12])
@pytest.mark.parametrize(("variable", "forecast"), [("wind_speed", 1.5), ("precipitation", 0.1)])
def test_a_long_calm_or_dry_spell(variable, forecast, hours):
    cases = record(variable, hours=hours)
    spell = at(cases, "B", day(40), 45)
    assert not flagged(changed(with_forecast(cases, spell, forecast), spell, 0.0)).any()


def test_a_valley_that_is_calm_every_night_under_a_windy_sky():
    cases = record("wind_speed")
    night = at(cases, "B") & (cases.valid_time % DAY < 0.55 * DAY) & (cases.ensemble_mean < 7)
    assert not flagged(changed(cases, night, 0.0)).any()


def test_a_calm_day_that_the_neighbours_share_and_the_model_missed():
    cases = record("wind_speed")
    calm = at(cases, None, day(50), 1.2)
    assert not flagged(changed(with_forecast(cases, calm, 6.0), calm, 0.0)).any()


def test_a_polar_night():
    cases = record("other")
    dark = at(cases, None, day(30), 60)
    assert not flagged(changed(with_forecast(cases, dark, 0.0), dark, 0.0)).any()


def test_a_wind_farm_at_its_capacity_and_at_rest():
    cases = record("wind_speed", days=365)
    power = np.clip((cases.observation - 3) / 5, 0, 1) ** 2
    cases = replace(cases, variable=VARIABLES["other"], observation=power.round(3))
    assert not flagged(cases).any()


def test_a_thaw_that_holds_the_temperature_at_zero():
    cases = record("temperature")
    thaw = at(cases, "B", day(50), 1.2)
    forecast = 1 + np.sin(cases.valid_time / 9000)
    assert not flagged(changed(with_forecast(cases, thaw, forecast), thaw, 0.0)).any()


@pytest.mark.parametrize(("days", "error"), [(7, -12), (2, -19), (0.25, 16)])
def test_a_cold_pool_or_a_foehn_that_the_model_missed(days, error):
    cases = record("temperature")
    assert not flagged(scaled(cases, at(cases, "B", day(50), days), 1, error)).any()


def test_a_valley_whose_wind_differs_by_season_has_no_other_unit():
    cases = record("wind_speed", days=730, hours=6)
    season = np.exp(0.35 * np.cos(2 * np.pi * cases.valid_time / (365 * DAY)) - 0.3)
    assert audited(scaled(cases, at(cases, "B"), season)).findings == []


@pytest.mark.parametrize("name", ALL_SETS)
def test_real_records_lose_only_what_is_truly_bad(name):
    truly_bad = {
        # 46.7 °C in January, in the north-west of the USA
        "uwme_temperature": {"CALIM"},
        # A gauge drips 0.1 mm for weeks, while its neighbours are soaked.
        "norway_rain": {"54110"},
        # Exactly no wind in Jutland for 27 hours, while every neighbour has some
        "meps_wind": {"06069"},
    }
    found = audited(Cases.concat([real(name, "train"), real(name, "test")]))
    assert {each.station for each in found.findings if each.flagged} == truly_bad.get(name, set())

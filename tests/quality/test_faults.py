"""Each kind of fault is found, in any number, unit and rhythm, and nothing beside it."""

from dataclasses import replace

import numpy as np
import pytest

from aftercast.cases.times import DAY, HOUR
from aftercast.quality.findings import Ruling
from tests.faults import at, at_random, changed, scaled, stuck
from tests.quality.weather import audited, day, flagged, record


def assert_found(cases, faulty, reason, share=1.0, spill=0):
    """At least `share` of the faulty cases have this reason, and at most `spill` others any."""
    reasons = audited(cases).flags.reasons(cases)
    assert np.mean(reasons[faulty] == reason) >= share
    assert np.count_nonzero(reasons[~faulty]) <= spill


@pytest.mark.parametrize(
    ("variable", "mark"),
    [
        ("temperature", -99.9),
        ("temperature", -99),
        ("temperature", -55.5),
        ("temperature", 66),
        ("wind_gust", 99.9),
        ("wind_gust", 77),
        ("wind_speed", 50),
        ("precipitation", 999.9),
        ("precipitation", 222),
        ("other", -99.9),
        ("other", 9999),
        ("other", -777.5),
    ],
)
@pytest.mark.parametrize("hours", [1, 12])
def test_undeclared_marks(variable, mark, hours):
    cases = record(variable, hours=hours)
    faulty = at_random(cases, 0.02)
    assert_found(changed(cases, faulty, mark), faulty, "missing_mark", share=0.97)


@pytest.mark.parametrize(("unit", "mark"), [("degF", -99.9), ("K", 173.25), ("degC", -99.9)])
def test_a_known_mark_is_flagged_with_its_first_report_in_any_unit(unit, mark):
    cases = record("temperature", days=2).in_unit(unit)
    last = at(cases, "A", cases.valid_time.max())
    found = audited(changed(cases, last, mark))
    assert found.flags.reason.tolist() == ["missing_mark"]
    assert found.flags.raised_at.tolist() == [cases.valid_time.max()]
    assert f"reports {mark:g} {unit}" in found.findings[0].message


def test_zero_as_a_mark_is_flagged_only_where_it_cannot_be_the_weather():
    cases = record("temperature", hours=3)
    faulty = at_random(cases, 0.03)
    is_flagged = flagged(changed(cases, faulty, 0.0))
    assert is_flagged[faulty & (cases.ensemble_mean > 5)].all()
    assert not is_flagged[np.abs(cases.ensemble_mean) < 2].any()


def test_a_mark_in_one_row_spares_the_sound_rows_of_that_observation():
    once = record("temperature", days=10, hours=12)
    again = replace(once, init_time=once.init_time - DAY, lead_seconds=once.lead_seconds + DAY)
    cases = type(once).concat([once, again])
    faulty = np.arange(len(cases)) == 33
    assert_found(changed(cases, faulty, -99.9), faulty, "missing_mark")


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("wind_gust", 0.0),
        ("wind_gust", 7.3),
        ("wind_speed", 0.0),
        ("wind_speed", 0.4),
        ("temperature", 0.0),
        ("temperature", 12.3),
        ("precipitation", 0.0),
        ("precipitation", 0.2),
        ("other", 0.0),
        ("other", 250.0),
    ],
)
@pytest.mark.parametrize("hours", [1, 12])
def test_stuck_sensors(variable, value, hours):
    cases = record(variable, hours=hours)
    faulty = at(cases, "B", day(60), 28)
    # A dry spell or a night next to the fault is one spell with it.
    spill = 7 * 24 // hours if value == 0 and variable in ("precipitation", "other") else 1
    assert_found(stuck(cases, faulty, value), faulty, "stuck", spill=spill)


@pytest.mark.parametrize("variable", ["wind_gust", "wind_speed"])
@pytest.mark.parametrize("value", [0.0, None])
@pytest.mark.parametrize("history", [1, 60])
def test_an_hourly_sensor_that_sticks_in_a_changing_wind_is_flagged_within_a_day(
    variable, value, history
):
    cases = record(variable)
    hours = (cases.valid_time - day(60)) / HOUR
    wind = (1.5 if variable == "wind_gust" else 1) * (6 + 3 * np.sin(hours / 4))
    cases = replace(cases, moments=(np.where(hours >= 0, wind, cases.ensemble_mean), hours * 0 + 1))
    cases = changed(cases, hours >= 0, wind + np.cos(hours * 7 + cases.station_index).round(1))
    cases = cases.take((hours >= -24 * history) & (hours < 24))
    faulty = at(cases, "B", day(60))
    assert_found(stuck(cases, faulty, value), faulty, "stuck", spill=1)


@pytest.mark.parametrize(
    ("variable", "wind", "value"),
    [("wind_gust", 9, 8.6), ("wind_speed", 5, 4.8), ("wind_gust", 5, 0), ("wind_speed", 3, 0)],
)
def test_a_steady_forecast_does_not_excuse_a_stuck_anemometer(variable, wind, value):
    cases = record(variable)
    cases = cases.take(cases.valid_time < day(61))
    faulty = at(cases, "B", day(60))
    forecast = np.where(faulty, wind, cases.ensemble_mean)
    cases = replace(cases, moments=(forecast, cases.ensemble_sd))
    assert_found(stuck(cases, faulty, value), faulty, "stuck", spill=1)


def test_neighbours_show_the_change_where_there_is_no_forecast():
    cases = record("temperature", days=31)
    cases = replace(cases, moments=(cases.ensemble_mean * np.nan, cases.ensemble_sd))
    faulty = at(cases, "B", day(30), 0.7)
    assert_found(stuck(cases, faulty), faulty, "stuck", spill=1)
    alone = stuck(cases, faulty).take(cases.station == "B")
    assert not flagged(alone).any()


def test_a_whole_network_that_reports_no_wind_for_weeks():
    cases = record("wind_gust", hours=12)
    faulty = at(cases, None, day(90))
    assert_found(stuck(cases, faulty, 0.0), faulty, "stuck")


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("wind_gust", 61.3),
        ("wind_speed", 48.2),
        ("temperature", 41.7),
        ("temperature", -28.4),
        ("precipitation", 412.6),
        ("other", 5123.4),
    ],
)
@pytest.mark.parametrize("hours", [1, 12])
def test_a_lone_spike(variable, value, hours):
    cases = record(variable, hours=hours)
    faulty = at(cases, "C", day(50.5), hours / 24)
    assert_found(changed(cases, faulty, value), faulty, "spike")


def test_a_spike_waits_for_the_next_report_unless_it_is_gross():
    cases = record("wind_gust", days=20)
    last = at(cases, "C", cases.valid_time.max())
    assert not flagged(changed(cases, last, 61.3)).any()
    assert flagged(changed(cases, last, 121.3)).sum() == 1


def test_an_hourly_temperature_that_jumps_and_comes_back():
    cases = record("temperature")
    faulty = at(cases, "C", day(50), 1 / 24)
    assert_found(scaled(cases, faulty, 1, offset=14), faulty, "spike")


@pytest.mark.parametrize(
    ("variable", "factor", "offset", "cause"),
    [
        ("wind_gust", 1.944, 0, "knots"),
        ("wind_gust", 3.6, 0, "km/h"),
        ("wind_speed", 2.237, 0, "mph"),
        ("wind_speed", 0.1, 0, "tens"),
        ("temperature", 1.8, 32, "degF"),
        ("precipitation", 10, 0, "another unit|tenths"),
        ("other", 3600, 0, "another unit"),
    ],
)
@pytest.mark.parametrize(("start", "days"), [(80, None), (40, 40), (0, 70)])
@pytest.mark.parametrize("station", ["B", None])
def test_another_unit_for_part_of_the_record(variable, factor, offset, cause, start, days, station):
    cases = record(variable, hours=3)
    faulty = at(cases, station, day(start), days)
    cases = scaled(cases, faulty, factor, offset)
    # Zero is the same in every unit, and hides the date at which rain changed.
    told = cases.take(cases.observation > 0) if variable != "temperature" else cases
    is_flagged = audited(cases).flags.positions(told) >= 0
    wrong = at(told, station, day(start), days)
    assert np.mean(is_flagged[wrong]) > 0.9
    assert is_flagged[~wrong].sum() < 0.1 * wrong.sum()
    messages = " ".join(each.message for each in audited(cases).findings if each.flagged)
    assert any(word in messages for word in cause.split("|"))


def test_a_whole_record_of_temperatures_in_another_unit_is_no_site():
    cases = record("temperature", hours=12)
    faulty = at(cases, "B")
    assert np.array_equal(flagged(scaled(cases, faulty, 1.8, 32)), faulty)


def test_a_baseline_shows_a_change_of_unit_from_before_the_first_report():
    cases = record("wind_gust", hours=3)
    past = cases.valid_time < day(90)
    later = scaled(cases, at(cases, "B"), 1.944).take(~past)
    assert not flagged(later).any()
    assert np.array_equal(flagged(later, audited(cases.take(past)).baselines), later.station == "B")


def test_forecasts_in_another_unit_do_not_discredit_the_observations():
    cases = record("wind_gust", hours=3)
    mean = np.where(cases.valid_time >= day(70), 3.6, 1) * cases.ensemble_mean
    found = audited(replace(cases, moments=(mean, cases.ensemble_sd)))
    assert len(found.flags) == 0
    assert {each.reason for each in found.findings} == {"forecast_step"}


@pytest.mark.parametrize(
    ("variable", "factor", "offset"),
    [("wind_gust", 0.6, 0), ("wind_gust", 0.5, 0), ("wind_speed", 1.5, 0), ("temperature", 1, -4)],
)
def test_a_moved_station_gets_a_warning_with_the_date(variable, factor, offset):
    cases = record(variable, hours=3)
    [finding] = audited(scaled(cases, at(cases, "D", day(0), 60), factor, offset)).findings
    assert (finding.station, finding.reason, finding.flagged) == ("D", "bias_step", False)
    assert abs(finding.start - day(60)) <= 2 * DAY
    assert "moved" in finding.message


def test_a_whole_record_in_knots_gets_a_warning_and_no_flag():
    cases = record("wind_gust", hours=12)
    [finding] = audited(scaled(cases, at(cases, "D"), 1.944)).findings
    assert (finding.station, finding.reason, finding.flagged) == ("D", "unusual_level", False)
    assert "knots" in finding.message and "exposed" in finding.message


def test_rulings_outrank_the_checks_and_the_last_one_counts():
    cases = record("wind_gust", hours=12)
    cases = stuck(cases, at(cases, "B", day(60), 20), 0.0)
    rulings = [
        Ruling("B", day(60), day(70) - 1, "sound"),
        Ruling("A", day(10), day(20) - 1, "bad"),
        Ruling("A", day(15), day(30), "sound"),
        Ruling("unknown", day(0), day(99), "bad"),
    ]
    expected = at(cases, "B", day(70), 10) | at(cases, "A", day(10), 5)
    assert np.array_equal(flagged(cases, None, rulings), expected)


def test_the_order_of_the_rows_does_not_matter():
    cases = record("wind_gust", hours=6)
    cases = stuck(scaled(cases, at(cases, "A", day(70)), 3.6), at(cases, "B", day(30), 9))
    order = np.random.default_rng(0).permutation(len(cases))
    assert np.array_equal(flagged(cases.take(order)), flagged(cases)[order])


@pytest.mark.parametrize(
    "fault",
    [
        lambda cases: stuck(cases, at(cases, "B", day(60), 20), 0.0),
        lambda cases: stuck(cases, at(cases, "B", day(60), 20)),
        lambda cases: scaled(cases, at(cases, "B", day(60)), 3.6),
        lambda cases: changed(cases, at(cases, "B", day(60), 0.1), 70.5),
    ],
)
def test_a_flag_is_raised_when_the_reports_so_far_would_raise_it(fault):
    cases = fault(record("wind_gust", hours=3))
    raised_at = audited(cases).flags.raised_at.min()
    # The station's habits are read from its whole record, which can move this by a report.
    assert flagged(cases.take(cases.valid_time <= raised_at + 3 * HOUR)).any()
    assert not flagged(cases.take(cases.valid_time <= (day(60) + raised_at) // 2)).any()

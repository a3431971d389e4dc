"""The numbers that the report prints and plots."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from aftercast.verification.report import plotly_script, report
from aftercast.verification.scores import ScoreOptions
from tests.verification.handmade import GUST, Rule, cases_of, points

OPTIONS = ScoreOptions.for_ensemble(GUST, 1, thresholds=[9.5, 8.5])
# Ten observations exceed 8.5, and nine exceed 9.5. The raw ensemble is 4 too low.
OBSERVED = np.arange(19.0)
CASES = cases_of(
    OBSERVED, OBSERVED[:, None] - 4, day=range(19), lead=6, places=[(50, 8)], x=OBSERVED
)
FORECASTS = {"close": points(CASES, OBSERVED + 1), "raw": points(CASES, OBSERVED - 4)}


@pytest.fixture(autouse=True)
def without_plotly(monkeypatch):
    monkeypatch.setattr("aftercast.verification.report.plotly_script", str)


def table(page, heading):
    rows = page.split(f"<h2>{heading}</h2>")[1].split("</table>")[0].split("<tr>")[1:]
    cells = [re.split(r"<t[hd][^>]*>", row.split("</tr>")[0])[1:] for row in rows]
    return [[cell.strip() for cell in row] for row in cells]


def charts(page):
    found = re.findall(r"<figcaption>(.*?)</figcaption>\s*<div[^>]*data-figure='(.*?)'>", page)
    return [(caption, json.loads(figure)["data"]) for caption, figure in found]


def test_the_tables():
    page = report("<Trial>", FORECASTS, {}, OPTIONS, {"close": 12.34, "raw": 0})
    assert "<h1>&lt;Trial&gt;</h1>" in page
    assert "19 cases of wind gust in m/s, valid from 1970-01-01 to 1970-01-19." in page
    assert "The raw ensemble's CRPS is 4.000." in page
    head, close, _ = table(page, "Scores")
    assert dict(zip(head, close, strict=True)) == {
        "Method": "close",
        "CRPS": "1.000",
        "95 % interval": "1.000 to 1.000",
        "Skill": "0.750",
        "Log score": "n/a",
        "MAE": "1.000",
        "RMSE": "1.000",
        "Bias": "1.000",
        "Spread / error": "0.000",
        "Coverage": "0.000",
        "Width": "0.000",
        "Calibration": "too_few",
        "Training (s)": "12.3",
    }
    assert table(page, "Significance") == [
        ["", "close", "raw"],
        ["close", "", "100.0 %"],
        ["raw", "0.0 %", ""],
    ]
    assert table(page, "Warnings")[2] == ["close", "8.5", "10", "0", "1", "0.0526"]


def test_stations_that_are_off_are_listed():
    day, station = np.indices((40, 3)).reshape(2, -1)
    cases = cases_of(np.zeros(len(day)), day=day, station=station)
    page = report("", {"off": points(cases, station)}, {}, OPTIONS)
    assert table(page, "Stations that are off")[1:] == [["off", "biased", "2", "s1, s2"]]
    assert "Stations that are off" not in report("", FORECASTS, {}, OPTIONS)


def test_the_figures():
    found = charts(report("", FORECASTS, {}, OPTIONS))
    assert [caption for caption, _ in found] == [
        "Raw ensemble",
        "close",
        "By lead time",
        "Brier skill by threshold",
        "Threshold-weighted CRPS skill by threshold",
        "Above 8.5 m/s, 10 events",
        "",
    ]
    ranks, pit, by_lead, brier, twcrps, reliability, best = (traces for _, traces in found)
    assert (ranks[0]["x"], ranks[0]["y"]) == ([1, 2], [0, 1])
    assert pit[0]["y"] == pytest.approx([0.2] * 5 + [0] * 5)
    assert (by_lead[0]["x"], by_lead[0]["y"]) == ([6], [0.75])
    assert (brier[0]["x"], brier[0]["y"]) == ([8.5], [1 - 1 / 4])
    assert twcrps[0]["y"] == pytest.approx([1 - 10.5 / 32])
    assert reliability[1]["y"] == pytest.approx([0, 10 / 11])
    assert (best[0]["name"], best[0]["x"], best[0]["y"]) == ("close (1)", [8], [50])


def test_without_ranks_events_or_coordinates_their_figures_are_left_out():
    cases = cases_of([1, 2])
    page = report("", {"raw": points(cases, 0)}, {}, replace(OPTIONS, members=0))
    assert [caption for caption, _ in charts(page)] == ["raw", "By lead time"]


@pytest.mark.parametrize(("count", "shown"), [(1, False), (2, True)])
def test_importance_needs_predictors_and_two_cases(count, shown):
    models = {"reader": Rule.reading("x", predictors=("x",)), "plain": Rule(lambda cases: 0)}
    page = report("", {"close": FORECASTS["close"].take(slice(count))}, models, OPTIONS)
    captions = [caption for caption, _ in charts(page)]
    assert ("reader" in captions) == ("<h2>Importance</h2>" in page) == shown
    assert "plain" not in captions


@pytest.mark.parametrize("observations", [[], [np.nan]])
def test_a_report_on_nothing_says_so(observations):
    page = report("", {"close": points(cases_of(observations), 0)}, {}, OPTIONS)
    assert "No case has both an observation and a forecast." in page


def test_plotly_comes_from_the_installed_package():
    assert "plotly.js" in plotly_script()[:200]

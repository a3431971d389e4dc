"""The dashboard and the report in Chromium."""

import shutil
from contextlib import closing
from dataclasses import replace

import pytest
from playwright.sync_api import expect, sync_playwright

from aftercast.cases.stations import Stations
from tests.data import each_run, observations_body, run_body
from tests.servers import Server, wait_for

NASTY = '<img src=x onerror="document.title=1"><b>Ö, &amp;</b></script>'
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
]


@pytest.fixture
def page():
    """A page that fails its test on any script error or outside request."""
    program = next(
        filter(None, map(shutil.which, ("chromium", "google-chrome", "chromium-browser"))), None
    )
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser, faults = playwright.chromium.launch(executable_path=program, args=QUIET), []
        opened = browser.new_page()
        opened.on("pageerror", lambda error: faults.append(error))
        opened.on(
            "request",
            lambda r: (
                r.url.startswith(("http://127.0.0.1:", "file:", "data:")) or faults.append(r.url)
            ),
        )
        expect.set_options(timeout=30_000)
        yield opened
        browser.close()
        assert faults == []


def renamed(cases):
    return replace(
        cases, stations=Stations((NASTY, *cases.stations.names[1:]), cases.stations.sites)
    )


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_the_dashboard_from_empty_to_full(page, add_model, emos, future, cli):
    with closing(Server({})) as server:
        page.goto(server.url)
        expect(page.locator("#message")).to_contain_text("no products yet")
        add_model(emos)
        page.reload()
        expect(page.locator("#map")).to_have_text("No run has been posted yet.")
        expect(page.locator("#pit")).to_contain_text("No forecast has met its observation")

        for run in each_run(renamed(future))[:15]:
            body = run_body(run)
            body["cases"][0] |= {"latitude": 50.0, "longitude": 10.0}
            server.client.post("/v1/products/gust/forecasts", json=body).raise_for_status()
            server.client.post("/v1/products/gust/observations", json=observations_body(run))
        page.reload()
        expect(page.locator("#map .scatterlayer .point")).to_have_count(12)
        expect(page.locator("#pit .barlayer .point")).to_have_count(10)
        expect(page.locator("#run")).to_contain_text("Stale")
        expect(page.locator("#models tr")).to_contain_text(["1 (active)"])
        page.fill("#threshold", "9.5")
        page.press("#threshold", "Enter")
        expect(page.locator("#map-title")).to_contain_text("9.5 m/s")
        page.evaluate("() => { window.earlier = map.data }")
        page.select_option("#station", NASTY)
        # The choice redraws the map, which would wipe out a label shown before that.
        wait_for(lambda: page.evaluate("() => !!map.data && map.data !== window.earlier"), 30)
        expect(page.locator("#station option:checked")).to_contain_text(NASTY)
        expect(page.locator("#fan .legend")).to_contain_text("Observed")
        page.evaluate(
            "n => Plotly.Fx.hover('map', "
            "[{curveNumber: 0, pointNumber: map.data[0].customdata.indexOf(n)}])",
            NASTY,
        )
        expect(page.locator("#map .hovertext")).to_contain_text(NASTY)
        assert page.title() == "Aftercast" and page.locator("img").count() == 0

        page.set_viewport_size({"width": 375, "height": 700})
        page.reload()
        expect(page.locator("#history .legend")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 375

        key = cli("keys create desk").out.strip()
        guarded = page.context.browser.new_page(http_credentials={"username": "", "password": key})
        guarded.goto(server.url)
        expect(guarded.locator("#map .scatterlayer .point")).to_have_count(12)


def test_the_report_stands_alone(page, cli, simulated, compare, tmp_path):
    cases = renamed(simulated)
    latitude, longitude = cases.stations.sites[cases.station_index, :2].T
    cases.to_frame().with_columns(latitude=latitude, longitude=longitude).write_parquet(
        "all.parquet"
    )
    cli(f"{compare} --methods emos,boosting --report report.html")
    page.goto((tmp_path / "report.html").as_uri())
    headings = [
        "Scores",
        "The far tails",
        "Calibration",
        "Skill",
        "Reliability",
        "Best method by station",
        "Importance",
        "Significance",
        "Warnings",
    ]
    expect(page.locator("h2")).to_have_text(headings)
    expect(page.locator(".js-plotly-plot")).to_have_count(page.locator(".plot").count())
    expect(page.locator(".wide .scatterlayer .point")).to_have_count(12)
    assert page.locator("img").count() == 0

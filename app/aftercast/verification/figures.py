"""Figures of the report and the dashboard, as Plotly specifications.

Colours are Okabe and Ito's, and always come with a marker shape or a label.
"""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

from aftercast.verification.summary import Summary

Figure = dict[str, Any]
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#767676"
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "star", "cross", "triangle-down")
#: Our judgement: the observed frequency in a reliability bin of fewer cases is mostly noise.
LEAST_BIN_CASES = 5
#: As many labelled bars as fit the height of a figure
_MOST_BARS = 15
#: A histogram's axis reaches twice the flat level, so that noise looks small, or else this many
#: times the tallest bar.
_HEADROOM = 1.05
#: A degree of longitude shrinks to nothing at the poles. A map keeps this share of its length.
_LEAST_LONGITUDE_SCALE = 0.1


def text(value: object) -> str:
    """Plotly reads tags in its labels, so a name must be escaped to show as it is."""
    return html.escape(str(value), quote=False)


def _axis(title: str) -> dict[str, Any]:
    return {
        "title": {"text": text(title)},
        "automargin": True,
        "gridcolor": "#ebebeb",
        "zerolinecolor": "#bbb",
    }


def figure(traces: Sequence[Mapping[str, Any]], x: str, y: str, **layout: Any) -> Figure:
    """Traces in the common layout, with the axis titles `x` and `y`.

    `layout` takes Plotly's keys. Its `xaxis` and `yaxis` add to the common ones.
    """
    axes = {
        "xaxis": _axis(x) | layout.pop("xaxis", {}),
        "yaxis": _axis(y) | layout.pop("yaxis", {}),
    }
    common = {
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#222"},
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "closest",
    }
    return {"data": list(traces), "layout": common | axes | layout}


def style(index: int, name: str) -> dict[str, Any]:
    """The name, colour and marker of the method at a position. The raw ensemble is grey."""
    colour = GREY if name.startswith("raw") else COLOURS[index % len(COLOURS)]
    marker = {"color": colour, "symbol": _SYMBOLS[index % len(_SYMBOLS)], "size": 7}
    return {
        "name": text(name),
        "mode": "lines+markers",
        "marker": marker,
        "line": {"color": colour},
        "showlegend": True,
    }


def _guide(x: Sequence[float], y: Sequence[float]) -> dict[str, Any]:
    line = {"color": "#444", "dash": "dash", "width": 1}
    return {"x": x, "y": y, "mode": "lines", "line": line, "showlegend": False, "hoverinfo": "skip"}


def _points(rows: Sequence[Mapping[str, Any]], x: str, y: str) -> dict[str, Any]:
    return {"x": [row[x] for row in rows], "y": [row[y] for row in rows]}


def histogram(shares: Sequence[float], *, ranks: bool = False) -> Figure:
    """A PIT or rank histogram, with the level at which it would be flat.

    Args:
        shares: The share of the cases in each bin.
        ranks: The bins are the ranks from 1, instead of equal parts of the range from 0 to 1.
    """
    count = len(shares)
    if ranks:
        title = "Rank of the observation"
        centres: Sequence[float] = list(range(1, count + 1))
        ends = [0.5, count + 0.5]
    else:
        title = "PIT"
        centres = [(k + 0.5) / count for k in range(count)]
        ends = [0, 1]
    bars = {
        "type": "bar",
        "x": centres,
        "y": shares,
        "marker": {"color": GREY if ranks else COLOURS[0]},
        "name": "",
    }
    flat = _guide(ends, [1 / count, 1 / count])
    top = max(2 / count, _HEADROOM * max(shares))
    return figure(
        [bars, flat],
        title,
        "Share of cases",
        showlegend=False,
        bargap=0.05,
        yaxis={"range": [0, top]},
    )


def lines(
    methods: Mapping[str, Summary],
    rows: str,
    x: str,
    y: str,
    titles: tuple[str, str],
) -> Figure:
    """One line for each method but `raw`, through a list in its summary.

    Args:
        methods: Summaries by the method's name.
        rows: The key of the list in a summary, such as `groups`.
        x: The key of the horizontal value in each of its rows.
        y: The key of the vertical value.
        titles: Of the horizontal and the vertical axis.
    """
    traces = [
        _points(summary[rows], x, y) | style(index, name)
        for index, (name, summary) in enumerate(methods.items())
        if summary.get(rows) and name != "raw"
    ]
    return figure(traces, *titles, yaxis={"rangemode": "tozero"})


def reliability(methods: Mapping[str, Summary], position: int) -> Figure:
    """How often the threshold at `position` was exceeded, against its forecast probability."""
    diagonal = _guide([0, 1], [0, 1])
    traces = [diagonal]
    for index, (name, summary) in enumerate(methods.items()):
        bins = summary["thresholds"][position]["reliability"]
        shown = [row for row in bins if row["count"] >= LEAST_BIN_CASES]
        labels = {"text": [f"{row['count']} cases" for row in shown]}
        traces.append(_points(shown, "forecast", "observed") | labels | style(index, name))
    return figure(traces, "Forecast probability", "Observed frequency")


def station_map(traces: Sequence[Mapping[str, Any]]) -> Figure:
    """Points at longitude and latitude, true to scale at their middle. It needs no map tiles."""
    latitudes = [value for trace in traces for value in trace["y"]]
    middle = (min(latitudes) + max(latitudes)) / 2
    stretch = 1 / max(math.cos(math.radians(middle)), _LEAST_LONGITUDE_SCALE)
    return figure(
        traces, "Longitude (°E)", "Latitude (°N)", yaxis={"scaleanchor": "x", "scaleratio": stretch}
    )


def best_method_map(stations: Sequence[Mapping[str, Any]], methods: Sequence[str]) -> Figure | None:
    """The `best_by_station` of `contrast` as a map; None if no station has coordinates."""
    placed = [
        row for row in stations if row["latitude"] is not None and row["longitude"] is not None
    ]
    traces = []
    for index, name in enumerate(dict.fromkeys([*methods, "raw"])):
        won = [row for row in placed if row["method"] == name]
        if won:
            points = _points(won, "longitude", "latitude")
            labels = {"text": [text(row["station"]) for row in won], "mode": "markers"}
            traces.append(points | style(index, f"{name} ({len(won)})") | labels)
    return station_map(traces) if traces else None


def importance(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """Bars of the relative importance of the leading inputs, from rows in falling order."""
    # The ensemble's own bar would dwarf the rest.
    others = [row for row in rows if row["name"] != "ensemble"]
    # Plotly draws the first bar at the bottom.
    shown = list(reversed(others[:_MOST_BARS]))
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": [row["relative"] for row in shown],
        "y": [text(row["name"]) for row in shown],
        "marker": {"color": COLOURS[0]},
    }
    return figure(
        [bars],
        "Rise in CRPS when shuffled",
        "",
        xaxis={"tickformat": ".1%"},
        yaxis={"type": "category", "dtick": 1},
    )

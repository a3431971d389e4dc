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


def text(value: object) -> str:
    """Plotly reads tags in its labels, so a name must be escaped to show as it is."""
    return html.escape(str(value), quote=False)


def figure(traces: Sequence[Mapping[str, Any]], x: str, y: str, **layout: Any) -> Figure:
    axes = {
        axis: {
            "title": {"text": text(title)},
            "automargin": True,
            "gridcolor": "#ebebeb",
            "zerolinecolor": "#bbb",
        }
        | layout.pop(axis, {})
        for axis, title in (("xaxis", x), ("yaxis", y))
    }
    common = {
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#222"},
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "closest",
    }
    return {"data": list(traces), "layout": common | axes | layout}


def style(index: int, name: str) -> dict[str, Any]:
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


def histogram(shares: Sequence[float], *, ranks: bool = False) -> Figure:
    """A PIT or rank histogram, with the level at which it would be flat."""
    count = len(shares)
    x = [k + 1 if ranks else (k + 0.5) / count for k in range(count)]
    bars = {
        "type": "bar",
        "x": x,
        "y": shares,
        "marker": {"color": GREY if ranks else COLOURS[0]},
        "name": "",
    }
    flat = _guide([0.5, count + 0.5] if ranks else [0, 1], [1 / count] * 2)
    top = max(2 / count, 1.05 * max(shares))
    title = "Rank of the observation" if ranks else "PIT"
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
    **layout: Any,
) -> Figure:
    """One line for each method, through a list in its summary."""
    traces = [
        {"x": [row[x] for row in each[rows]], "y": [row[y] for row in each[rows]], **style(k, name)}
        for k, (name, each) in enumerate(methods.items())
        if each.get(rows) and name != "raw"
    ]
    return figure(traces, *titles, yaxis={"rangemode": "tozero"})


def reliability(methods: Mapping[str, Summary], position: int) -> Figure:
    traces = [_guide([0, 1], [0, 1])]
    for k, (name, each) in enumerate(methods.items()):
        bins = [row for row in each["thresholds"][position]["reliability"] if row["count"] >= 5]
        points = {"x": [row["forecast"] for row in bins], "y": [row["observed"] for row in bins]}
        traces.append(
            {**points, "text": [f"{row['count']} cases" for row in bins], **style(k, name)}
        )
    return figure(traces, "Forecast probability", "Observed frequency")


def station_map(traces: Sequence[Mapping[str, Any]]) -> Figure:
    """Points at longitude and latitude, true to scale at their middle. It needs no map tiles."""
    latitudes = [value for trace in traces for value in trace["y"]]
    stretch = 1 / max(math.cos(math.radians((min(latitudes) + max(latitudes)) / 2)), 0.1)
    return figure(
        traces, "Longitude (°E)", "Latitude (°N)", yaxis={"scaleanchor": "x", "scaleratio": stretch}
    )


def best_method_map(stations: Sequence[Mapping[str, Any]], methods: Sequence[str]) -> Figure | None:
    placed = [
        row for row in stations if row["latitude"] is not None and row["longitude"] is not None
    ]
    traces = []
    for k, name in enumerate(dict.fromkeys([*methods, "raw"])):
        if own := [row for row in placed if row["method"] == name]:
            points = {"x": [row["longitude"] for row in own], "y": [row["latitude"] for row in own]}
            labels = {"text": [text(row["station"]) for row in own], "mode": "markers"}
            traces.append(points | style(k, f"{name} ({len(own)})") | labels)
    return station_map(traces) if traces else None


def importance(rows: Sequence[Mapping[str, Any]]) -> Figure:
    shown = [row for row in rows if row["name"] != "ensemble"][:15][::-1]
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

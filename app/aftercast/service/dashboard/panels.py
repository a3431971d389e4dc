"""The dashboard's figures. None stands for a panel with nothing to show."""

from typing import Any

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Observations
from aftercast.cases.times import iso_list
from aftercast.models.forecasts import Forecasts
from aftercast.verification import figures
from aftercast.verification.figures import COLOURS, GREY, Figure, text
from aftercast.verification.summary import Summary

#: Lightness falls steadily, so the order survives any colour vision.
_SCALE = [[0, "#f7fbff"], [0.1, "#c6dbef"], [0.35, "#6baed6"], [0.65, "#2171b5"], [1, "#08204b"]]
_MOST_BARS = 25
# Sizes on the map, in pixels. A marker grows with its probability, and shrinks in a crowd.
_MARKER_FLOOR = 4
_MARKER_BASE = 8
_MARKER_GROWTH = 10
_UNCROWDED_STATIONS = 60


def highest_by_station(forecasts: Forecasts, threshold: float) -> Array:
    """Each station's highest probability of exceeding the threshold; NaN without a forecast."""
    highest = np.full(len(forecasts.cases.stations), np.nan)
    np.fmax.at(highest, forecasts.cases.station_index, forecasts.distribution.exceedance(threshold))
    return highest


def station_figure(forecasts: Forecasts, highest: Array) -> Figure | None:
    """A map, or bars where most stations have no coordinates."""
    stations = forecasts.cases.stations
    highest_last = np.argsort(np.nan_to_num(highest, nan=-1))
    placed = highest_last[np.isfinite(stations.sites[highest_last, :2]).all(axis=1)]
    as_map = len(placed) > max(len(highest_last) / 2, 1)
    shown = placed if as_map else highest_last[-_MOST_BARS:]
    if len(shown) == 0:
        return None
    names = [stations.names[k] for k in shown]
    marker: dict[str, Any] = {
        "color": np.nan_to_num(highest[shown]).tolist(),
        "colorscale": _SCALE,
        "cmin": 0,
        "cmax": 1,
        "opacity": 1,
        "line": {"color": "#333", "width": 1},
    }
    chances = [f"{p:.1%}" if np.isfinite(p) else "no forecast" for p in highest[shown]]
    trace = {
        "customdata": names,
        "hovertext": [
            f"{text(name)}: {chance}" for name, chance in zip(names, chances, strict=True)
        ],
        "hoverinfo": "text",
        "marker": marker,
    }
    if not as_map:
        bars = {
            "type": "bar",
            "orientation": "h",
            "x": marker["color"],
            "y": list(map(text, names)),
        }
        axes = {"xaxis": {"range": [0, 1], "tickformat": ".0%"}, "yaxis": {"type": "category"}}
        return figures.figure([trace | bars], "Highest probability", "", **axes)
    shrinkage = np.sqrt(min(_UNCROWDED_STATIONS / len(shown), 1))
    full_size = _MARKER_BASE + _MARKER_GROWTH * np.nan_to_num(highest[shown])
    marker |= {
        "size": (shrinkage * full_size + _MARKER_FLOOR).tolist(),
        "symbol": np.where(np.isfinite(highest[shown]), "circle", "x-thin").tolist(),
        "colorbar": {"tickformat": ".0%", "thickness": 12, "outlinewidth": 0.5},
    }
    latitude, longitude = stations.sites[shown, :2].T.tolist()
    return figures.station_map([trace | {"x": longitude, "y": latitude, "mode": "markers"}])


def fan_chart(forecasts: Forecasts, observed: Observations, threshold: float) -> Figure | None:
    """One station's forecasts by valid time."""
    if len(forecasts) == 0:
        return None
    cases = forecasts.cases
    times = iso_list(cases.valid_time)
    q05, q25, q50, q75, q95 = forecasts.distribution.quantile(
        [[0.05, 0.25, 0.5, 0.75, 0.95]]
    ).T.tolist()
    traces: list[dict[str, Any]] = []
    for name, low, high, opacity in (("90 %", q05, q95, 0.18), ("50 %", q25, q75, 0.35)):
        edge = {"x": times, "mode": "lines", "line": {"width": 0}, "name": name}
        band = {"y": high, "fill": "tonexty", "fillcolor": f"rgba(0,114,178,{opacity})"}
        traces += [edge | {"y": low, "showlegend": False}, edge | band]
    members = cases.members if cases.members.shape[1] else cases.ensemble_mean[:, None]
    traces.append(
        {
            "x": np.repeat(times, members.shape[1]).tolist(),
            "y": members.ravel().tolist(),
            "mode": "markers",
            "marker": {"color": GREY, "size": 3},
            "name": "Raw members" if cases.members.shape[1] else "Raw mean",
            "hoverinfo": "skip",
        }
    )
    median = {
        "x": times,
        "y": q50,
        "mode": "lines" if len(times) > 1 else "markers",
        "name": "Median",
    }
    traces.append(median | {"line": {"color": COLOURS[0]}})
    seen = {
        "x": iso_list(observed.valid_time),
        "y": observed.value.tolist(),
        "mode": "markers",
        "name": "Observed",
    }
    traces.append(seen | {"marker": {"color": COLOURS[1], "symbol": "diamond", "size": 8}})
    line = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": threshold, "y1": threshold}
    shapes = [line | {"line": {"dash": "dash", "width": 1, "color": "#444"}}]
    return figures.figure(traces, "Valid time (UTC)", cases.variable.unit, shapes=shapes)


def crps_over_time(summary: Summary) -> Figure | None:
    """The daily CRPS of the calibrated and the raw forecasts, from a summary by day."""
    days = summary["groups"]
    if not days:
        return None
    traces = [
        {
            "x": [day["day"] for day in days],
            "y": [day[score] for day in days],
            **figures.style(k, name),
        }
        for k, (name, score) in enumerate((("calibrated", "crps"), ("raw ensemble", "raw_crps")))
    ]
    for trace in traces:
        trace["marker"]["size"] = 5
    return figures.figure(traces, "", f"CRPS ({summary['unit']})", yaxis={"rangemode": "tozero"})

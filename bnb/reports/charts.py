"""The report's charts of voltages and bounds, and what all its charts share."""

import math
from typing import Any

from bnb.reports.page import Chart
from bnb.results.formatting import cost_unit
from bnb.results.history import History
from bnb.results.own_terms import shown_gap
from bnb.results.result import Result, finite
from cases.arrays import Array

BLUE, GREEN, GREY, ORANGE, RED = "#1f6fb2", "#2c9c69", "#5b6472", "#ee9b26", "#cc2f2f"
# A log scale has no place for a gap of 0. This is in percent.
_LEAST_GAP = 1e-8


def chart_layout(x: dict[str, Any], y: dict[str, Any], height: int = 340) -> dict[str, Any]:
    axis = {"gridcolor": "#e6e9ef", "zeroline": False, "automargin": True}
    return {
        "xaxis": axis | x,
        "yaxis": axis | y,
        "height": height,
        "margin": {"l": 50, "r": 10, "t": 30, "b": 45},
        "font": {"family": "system-ui, sans-serif", "color": "#1c2330"},
        # The toolbar has the top to itself.
        "legend": {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"},
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "align": "left"},
    }


def _titled(text: str, **axis: Any) -> dict[str, Any]:
    return {"title": {"text": text}, **axis}


def segments(ends: Array) -> dict[str, Any]:
    """One trace that draws a line between each pair of points."""
    x, y = ([value for pair in ends[:, :, k].round(2).tolist() for value in (*pair, None)] for k in range(2))
    return {"x": x, "y": y, "mode": "lines", "hoverinfo": "skip"}


def voltage_profile(buses: list[dict[str, Any]]) -> Chart:
    ids = [str(bus["id"]) for bus in buses]
    limit: dict[str, Any] = {
        "x": ids,
        "mode": "lines",
        "line": {"color": RED, "width": 1, "shape": "hvh"},
        "hoverinfo": "skip",
    }
    limit |= {"name": "limits", "legendgroup": "limits"}
    voltages = [round(bus["vm"], 5) for bus in buses]
    traces: list[dict[str, Any]] = [
        limit | {"y": [bus["vmax"] for bus in buses]},
        limit | {"y": [bus["vmin"] for bus in buses], "showlegend": False},
        {"x": ids, "y": voltages, "mode": "markers", "name": "voltage"}
        | {"marker": {"color": BLUE, "size": 7 if len(ids) < 200 else 3}}
        | {"hovertemplate": "Bus %{x}<br>%{y:.4f} pu<extra></extra>"},
    ]
    # A limit such as 0 or 2 per unit would squeeze the voltages into a line.
    low = max(min(bus["vmin"] or 0 for bus in buses), min(voltages) - 0.2)
    high = min(max(bus["vmax"] for bus in buses), max(voltages) + 0.2)
    x = _titled("Bus", type="category", nticks=12, showgrid=False)
    return Chart("voltages", traces, chart_layout(x, _titled("Voltage (pu)", range=[low - 0.01, high + 0.01])))


def bounds_charts(history: History, result: Result) -> list[Chart]:
    """The gap and the bounds over time, each if it has a value."""
    seconds, lower, upper = (list(column) for column in zip(*history.bounds, strict=True))
    step: dict[str, Any] = {"x": seconds, "mode": "lines+markers", "marker": {"size": 5}}
    objective = result.settings["objective"]
    gaps = [shown_gap(objective, min(low, high), high) for low, high in zip(lower, upper, strict=True)]
    charts, clock = [], _titled("Seconds", rangemode="tozero")
    if any(gap is not None for gap in gaps):
        percent = [None if gap is None else max(100 * gap, _LEAST_GAP) for gap in gaps]
        traces = [step | {"y": percent, "name": "gap", "line": {"color": BLUE, "shape": "hv"}}]
        if asked := 100 * result.settings["gap"]:
            dotted: dict[str, Any] = {"mode": "lines", "line": {"color": GREY, "dash": "dot", "width": 1}}
            traces.append({"x": [0, seconds[-1]], "y": [asked] * 2, "name": "asked for"} | dotted)
        charts.append(Chart("gap", traces, chart_layout(clock, _titled("Gap (%)", type="log", tickformat=".3~g"))))
    bounds = [
        step | {"y": list(map(finite, values)), "name": name, "line": {"color": colour, "shape": "hv"}}
        for name, values, colour in (("upper bound", upper, ORANGE), ("lower bound", lower, BLUE))
        if any(map(math.isfinite, values))
    ]
    unit = cost_unit(result.settings)
    cost = _titled(f"Bound ({unit})" if unit else "Bound", exponentformat="none", hoverformat=".10~g")
    return charts + [Chart("bounds", bounds, chart_layout(clock, cost) | {"showlegend": True})] * bool(bounds)

"""The report's charts of voltages, bounds and the tree."""

import math
from typing import Any

import numpy as np

from bnb.reports.page import Chart
from bnb.results.formatting import cost_unit
from bnb.results.history import History, Visit
from bnb.results.own_terms import shown_gap
from bnb.results.result import Result, finite
from cases.arrays import Array
from cases.trusted.problem.tables import MAXIMA

BLUE, GREEN, GREY, ORANGE, RED = "#1f6fb2", "#2c9c69", "#5b6472", "#ee9b26", "#cc2f2f"
# A log scale has no place for a gap of 0. This is in percent.
_LEAST_GAP = 1e-8


def chart_layout(x: dict[str, Any], y: dict[str, Any], height: int = 320) -> dict[str, Any]:
    axis = {"gridcolor": "#e6e9ef", "zeroline": False, "automargin": True}
    return {
        "xaxis": axis | x,
        "yaxis": axis | y,
        "height": height,
        "margin": {"l": 70, "r": 20, "t": 30, "b": 45},
        "font": {"family": "system-ui, sans-serif", "color": "#1c2330"},
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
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
    low = max(min(bus["vmin"] or 0 for bus in buses), min(voltages) - 0.15)
    high = min(max(bus["vmax"] for bus in buses), max(voltages) + 0.15)
    x = _titled("Bus", type="category", nticks=30, showgrid=False)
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
    cost = _titled(f"Bound ({cost_unit(result.settings) or 'factor'})", exponentformat="none", hoverformat=".10~g")
    return charts + [Chart("bounds", bounds, chart_layout(clock, cost) | {"showlegend": True})] * bool(bounds)


def tree_chart(history: History, result: Result) -> Chart:
    order: list[tuple[Visit, int]] = []
    waiting = [(root, 0) for root in history.roots]
    while waiting:
        order.append(waiting.pop())
        waiting += [(child, order[-1][1] + 1) for child in order[-1][0].children]
    across = {visit: float(n) for n, visit in enumerate(visit for visit, _ in order if not visit.children)}
    for visit, _ in reversed(order):
        across[visit] = float(np.mean([across[child] for child in visit.children or [visit]]))
    edges = [[(across[v], depth), (across[child], depth + 1)] for v, depth in order for child in v.children]
    traces = [segments(np.reshape(edges, (-1, 2, 2))) | {"line": {"color": "#b4bac4", "width": 1}, "showlegend": False}]
    # The tree holds the costs that the search minimised, and that of a maximum is its negative.
    sign = -1 if result.settings["objective"] in MAXIMA else 1
    attained = result.lower_bound if sign < 0 else result.upper_bound
    upper = math.inf if attained is None else sign * attained
    enough = upper - max(result.settings["gap"] * min(abs(upper), 1e300), result.settings["abs_gap"])
    kinds = ["split" if v.split else "closed" if v.lower >= enough else "open" for v, _ in order]
    for kind, colour in (("split", GREY), ("closed", GREEN), ("open", RED)):
        if own := [entry for entry, other in zip(order, kinds, strict=True) if other == kind]:
            traces.append(
                {
                    "x": [across[visit] for visit, _ in own],
                    "y": [depth for _, depth in own],
                    "hovertext": [f"{kind}, bound {sign * visit.lower:.8g}" for visit, _ in own],
                    "hoverinfo": "text",
                    "mode": "markers",
                    "marker": {"color": colour, "size": float(np.clip(80 / len(order) ** 0.5, 3, 10))},
                    "name": f"{kind}: {len(own)}",
                }
            )
    depth = _titled("Depth", autorange="reversed", dtick=1 + max(depth for _, depth in order) // 10)
    return Chart("tree", traces, chart_layout({"visible": False}, depth, 380))

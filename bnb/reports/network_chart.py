"""The network as a chart that can be zoomed, with its values on hover, coloured by price or by loading."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np

from bnb.reports.charts import BLUE, GREEN, GREY, ORANGE, RED, chart_layout, segments
from bnb.reports.network_layout import bus_places
from bnb.reports.page import Chart
from bnb.results.display.changes import changes, is_status
from bnb.results.display.tables import TextTable
from bnb.results.formatting import place, price_unit
from bnb.results.result import Result
from bounding.conic.relaxed_point import Relaxed
from cases.arrays import Array
from cases.trusted.problem.network import Network

Trace = dict[str, Any]

# A branch with this share of the misplaced power is said to carry the gap.
CARRYING = 0.005
_MOST_LABELLED_BUSES = 60
# The least loading of each class, in percent, with its name, colour and width.
_LOADINGS = [
    (0, "under 50%", "#8fb8de", 1.3),
    (50, "50 to 80%", "#2c9c69", 1.8),
    (80, "80 to 100%", ORANGE, 2.4),
    (99.95, "at its limit", RED, 3.5),
    (100.05, "over its limit", "#7a0177", 5),
]
# The name, symbol, size and colour of each change's mark. A unit's surrounds its bus.
_SWITCHED = {
    "opened": ("branch opened", "x-thin", 10, RED),
    "closed": ("branch closed", "cross-thin", 12, GREEN),
    "stopped": ("unit stopped", "diamond-open", 26, RED),
    "started": ("unit started", "square-open", 26, GREEN),
}


def gap_carriers(network: Network, relaxed: Relaxed | None) -> Array:
    """Each pair's share of the power that the relaxation misplaces."""
    misplaced = np.zeros(len(network.pairs)) if relaxed is None else relaxed.magnitude_error + relaxed.angle_error
    return misplaced / misplaced.sum() if misplaced.sum() > 1e-4 else 0 * misplaced


def network_chart(network: Network, result: Result, tables: dict[str, TextTable], shares: Array) -> Chart:
    """Each trace belongs to the views that its `meta` lists, and a button shows one view."""
    at, branches, pairs = bus_places(network), network.branches, network.pairs
    ends = np.stack([at[branches.source], at[branches.target]], axis=1)
    solution, closed = result.solution or {"bus": [], "branch": []}, _in_service(result, "branch", branches.row)
    middles, ends = _middles(network, ends), ends[closed]
    loading = np.array([row["loading_percent"] for row in solution["branch"]] or [None] * len(ends), float)
    colours = _bus_colours(result)
    views = [*colours, *["Loading"] * bool(np.isfinite(loading).any())] or ["Network"]
    views.sort(key=["Price", "Loading", "Voltage", "Network"].index)
    plain = [view for view in views if view != "Loading"]

    heavy = shares >= CARRYING
    carrying = np.stack([at[pairs.i[heavy]], at[pairs.j[heavy]]], axis=1)
    classes = np.where(np.isnan(loading), -1, np.searchsorted([least for least, *_ in _LOADINGS], loading, "right") - 1)
    traces = [
        _lines(carrying, "carries the gap", "#f9d9a8", 10, views),
        *(trace | {"meta": views} for trace in _switching(network, result, at, middles)),
        _lines(ends, "branch", "#b4bac4", 1, plain) | {"showlegend": False},
        _lines(ends[classes < 0], "no rating", "#b4bac4", 1, ["Loading"]),
        *(
            _lines(ends[classes == k], name, colour, width, views if least > 99 else ["Loading"])
            for k, (least, name, colour, width) in enumerate(_LOADINGS)
        ),
        _branch_hover(branches.row[closed], middles[closed], tables.get("Branches")) | {"meta": views},
    ]
    traces = [trace for trace in traces if trace["x"] and set(trace["meta"]) & set(views)]
    buses = _buses(network, result, at, tables.get("Buses"))
    traces.append(buses | {"meta": views, "marker": buses["marker"] | colours.get(views[0], {"color": GREY})})
    if limited := [
        limit["bus"] for limit in result.binding or result.violations or [] if limit["kind"].startswith("voltage")
    ]:
        x, y = at[np.isin(network.buses.id, limited)].round(2).T.tolist()
        ring = {"symbol": "circle-open", "size": 2 * min(buses["marker"]["size"]) + 2, "color": RED}
        traces.append(
            {
                "x": x,
                "y": y,
                "mode": "markers",
                "marker": ring,
                "name": f"voltage {'past' if result.violations else 'at'} its limit",
                "hoverinfo": "skip",
                "meta": views,
            }
        )

    bus_trace = next(k for k, trace in enumerate(traces) if trace["name"] == "bus")
    buttons = [_button(view, traces, bus_trace, colours.get(view, {"color": GREY})) for view in views]
    hidden = {"visible": False}
    layout = chart_layout(hidden, hidden | {"scaleanchor": "x"}, 700) | {"dragmode": "pan", "hoverdistance": 12}
    layout["margin"] = {"l": 0, "r": 0, "t": 40, "b": 0}
    layout["legend"] = {"orientation": "h", "y": 0, "yanchor": "top"}
    if len(views) > 1:
        layout["updatemenus"] = [
            {
                "type": "buttons",
                "direction": "right",
                "buttons": buttons,
                "x": 0,
                "xanchor": "left",
                "y": 1,
                "yanchor": "bottom",
            }
        ]
    return Chart("network", [trace | {"visible": views[0] in trace["meta"]} for trace in traces], layout)


def _button(view: str, traces: list[Trace], bus_trace: int, colour: dict[str, Any]) -> dict[str, Any]:
    styles = {"visible": [view in trace["meta"] for trace in traces]}
    markers = [trace.get("marker", {}) for trace in traces]
    markers[bus_trace] = {name: markers[bus_trace][name] for name in ("size", "symbol", "line", "opacity")} | colour
    return {"label": view, "method": "restyle", "args": [styles | {"marker": markers}]}


def _bus_colours(result: Result) -> dict[str, dict[str, Any]]:
    """A few extreme prices would leave one colour for all the rest, so the scale of a large network leaves them out."""
    views = {"Price": ("lam_p", price_unit(result.settings, "MW"), "Viridis"), "Voltage": ("vm", "pu", "Cividis")}
    found: dict[str, dict[str, Any]] = {}
    for view, (key, unit, scale) in views.items():
        values = [bus[key] for bus in (result.solution or {"bus": []})["bus"]]
        if values and None not in values:
            low, high = np.percentile(values, [1, 99] if len(values) > 200 else [0, 100]).tolist()
            bar = {"title": {"text": unit}, "thickness": 14, "len": 0.6}
            found[view] = {"color": [float(f"{value:.5g}") for value in values], "colorscale": scale, "colorbar": bar}
            found[view] |= {"cmin": low, "cmax": max(high, low + 1e-4 * abs(low) + 1e-9), "showscale": True}
    return found


def _lines(ends: Array, name: str, colour: str, width: float, views: list[str]) -> Trace:
    return segments(ends) | {"name": name, "line": {"color": colour, "width": width}, "meta": views}


def _buses(network: Network, result: Result, at: Array, table: TextTable | None) -> Trace:
    count, ids, injections = len(network.buses), network.buses.id.tolist(), network.injections
    running = np.delete(injections.bus, np.flatnonzero(~_in_service(result, "gen", injections.gen_row)))
    generates, size = np.isin(np.arange(count), running), round(float(np.clip(130 / count**0.5, 4, 14)))
    marker = {
        "size": np.where(generates, size + 2, size).tolist(),
        "symbol": generates.astype(int).tolist(),
        "line": {"width": 0},
        "opacity": 1,
    }
    x, y = at.round(2).T.tolist()
    trace = {"x": x, "y": y, "mode": "markers", "marker": marker, "name": "bus", "showlegend": False}
    if count <= _MOST_LABELLED_BUSES:
        trace |= {"mode": "markers+text", "text": list(map(str, ids)), "textposition": "top right"}
    return trace | (_hover(table) if table else {"hovertext": [f"Bus {bus}" for bus in ids], "hoverinfo": "text"})


def _in_service(result: Result, table: str, rows: Array) -> Array:
    """Which of these rows of the case, from 0, the dispatch has. With no dispatch, all count."""
    return np.isin(rows + 1, [entry["row"] for entry in result.solution[table]] if result.solution else rows + 1)


def _switching(network: Network, result: Result, at: Array, middles: Array) -> Iterator[Trace]:
    """A mark for each branch and unit that was switched. The line of an open branch is dashed."""
    branches, injections = network.branches, network.injections
    opened = ~_in_service(result, "branch", branches.row)
    dashed = segments(np.stack([at[branches.source[opened]], at[branches.target[opened]]], axis=1))
    yield dashed | {"name": "open branch", "line": {"color": GREY, "width": 1, "dash": "dash"}}
    switched = [entry for entry in changes(result.controls) if is_status(entry)]
    for change, (name, symbol, size, colour) in _SWITCHED.items():
        own = [entry for entry in switched if entry["change"] == change]
        rows = [entry["id"] - 1 for entry in own]
        if name.startswith("branch"):
            spots = middles[np.searchsorted(branches.row, rows)]
        else:
            spots = at[injections.bus[np.searchsorted(injections.gen_row, rows)]]
        # Several units may share a bus, and a hover shows only one point.
        texts: dict[tuple[float, float], list[str]] = {}
        for (x, y), entry in zip(spots.round(2).tolist(), own, strict=True):
            texts.setdefault((x, y), []).append(escape(f"{place(entry)}: {change}", quote=False))
        yield {
            "x": [x for x, _ in texts],
            "y": [y for _, y in texts],
            "mode": "markers",
            "marker": {"symbol": symbol, "size": size, "color": colour, "line": {"width": 2, "color": colour}},
            "name": name,
            "hovertext": ["<br>".join(lines) for lines in texts.values()],
            "hoverinfo": "text",
        }


def _middles(network: Network, ends: Array) -> Array:
    """A point on each branch. Those of parallel branches lie apart."""
    pair = network.ends.pair[: len(ends)]
    order = np.argsort(pair, kind="stable")
    rank = np.empty(len(pair))
    rank[order] = np.arange(len(pair)) - np.searchsorted(pair[order], pair[order])
    share = (rank + 1) / (np.bincount(pair)[pair] + 1)
    share = np.where(network.branches.source < network.branches.target, share, 1 - share)[:, None]
    return ends[:, 0] * (1 - share) + ends[:, 1] * share


def _branch_hover(rows: Array, middles: Array, table: TextTable | None) -> Trace:
    """A line has values only at its points, so each branch gets an unseen one."""
    x, y = middles.round(2).T.tolist()
    trace = {"x": x, "y": y, "mode": "markers", "marker": {"size": 4, "opacity": 0, "color": BLUE}, "name": "flows"}
    names = [f"Branch {row + 1}" for row in rows.tolist()]
    return trace | {"showlegend": False} | (_hover(table) if table else {"hovertext": names, "hoverinfo": "text"})


def _hover(table: TextTable) -> Trace:
    lines = [f"{column.heading} %{{customdata[{k}]}} {column.unit}".strip() for k, column in enumerate(table.columns)]
    return {
        "customdata": [[escape(cell, quote=False) for cell in row] for row in table.cells],
        "hovertemplate": f"<b>{lines[0]}</b><br>{'<br>'.join(lines[1:])}<extra></extra>",
    }

"""The network as a chart in which a bus can be found, coloured by price, loading, voltage or what an outage does."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np

from bnb.reports.charts import BLUE, GREEN, GREY, ORANGE, RED, chart_layout, segments
from bnb.reports.network_layout import bus_places
from bnb.reports.network_marks import PURPLE, mark_traces
from bnb.reports.page import Chart
from bnb.results.display.tables import TextTable
from bnb.results.display.words import OUTAGE_WORDS
from bnb.results.formatting import price_style, price_unit
from bnb.results.result import Result
from bounding.conic.relaxed_point import Relaxed
from cases.arrays import Array
from cases.trusted.problem.network import Network

Trace = dict[str, Any]
View = dict[str, Any]

# A branch with this share of the misplaced power is said to carry the gap.
CARRYING = 0.005
_MOST_BUSES_ON_WHOLE_SCALE = 200
_PALE = "#b4bac4"
# The least loading of each class, in percent, with its name, colour and width.
_LOADINGS = [
    (0, "under 50%", "#8fb8de", 1.3),
    (50, "50 to 80%", GREEN, 1.8),
    (80, "80 to 100%", ORANGE, 2.4),
    (99.95, "at its limit", RED, 3.5),
    (100.05, "over its limit", PURPLE, 5),
]
# The colour, width and dash of what is out, by the outage's status.
_OUTAGES = {
    "secure": ("#8fb8de", 1.3, "solid"),
    "islanded": (BLUE, 2, "dot"),
    "violated": (ORANGE, 2.4, "solid"),
    "undecided": (GREY, 3.5, "dash"),
    "no_solution": (RED, 5, "solid"),
}


def gap_carriers(network: Network, relaxed: Relaxed | None) -> Array:
    """Each pair's share of the power that the relaxation misplaces."""
    misplaced = np.zeros(len(network.pairs)) if relaxed is None else relaxed.magnitude_error + relaxed.angle_error
    return misplaced / misplaced.sum() if misplaced.sum() > 1e-4 else 0 * misplaced


def network_chart(network: Network, result: Result, tables: dict[str, TextTable], shares: Array) -> Chart:
    """Draw the network. A trace shows in the views that its `meta` lists, and network.js shows one view at a time."""
    at, branches, pairs = bus_places(network), network.branches, network.pairs
    ends = np.stack([at[branches.source], at[branches.target]], axis=1)
    closed, middles = _in_service(result, "branch", branches.row), _middles(network, ends)
    flows = result.solution["branch"] if result.solution else []
    loading = np.array([row["loading_percent"] for row in flows] or [None] * closed.sum(), float)
    views = _views(result, bool(np.isfinite(loading).any()))
    every = list(views)
    of_state = [view for view in views if view != "Outages"]
    keys = [f"bus {bus}" for bus in network.buses.id.tolist()] + [f"branch {row + 1}" for row in branches.row.tolist()]
    spots = dict(zip(keys, np.vstack([at, middles]).round(2).tolist(), strict=True))

    heavy = shares >= CARRYING
    classes = np.where(np.isnan(loading), -1, np.searchsorted([least for least, *_ in _LOADINGS], loading, "right") - 1)
    traces = [
        _lines(np.stack([at[pairs.i[heavy]], at[pairs.j[heavy]]], axis=1), "carries the gap", "#f9d9a8", 10, every),
        _lines(ends[~closed], "open branch", GREY, 1, every, "dash"),
        _lines(ends[closed], "branch", _PALE, 1, [view for view in views if view != "Loading"]) | {"showlegend": False},
        _lines(ends[closed][classes < 0], "no rating", _PALE, 1, ["Loading"]),
        *(
            _lines(ends[closed][classes == k], name, colour, width, of_state if least > 99 else ["Loading"])
            for k, (least, name, colour, width) in enumerate(_LOADINGS)
        ),
        *_outages(result, branches.row, ends, spots),
        *(trace | {"meta": of_state} for trace in mark_traces(result, spots)),
        _branch_hover(branches.row[closed], middles[closed], tables.get("Branches")) | {"meta": every},
        _buses(network, result, at, tables.get("Buses")) | {"meta": every},
        _voltage_rings(result, spots) | {"meta": every},
    ]
    hidden = {"visible": False}
    layout = chart_layout(hidden, hidden | {"scaleanchor": "x"}, 700) | {"hoverdistance": 12, "showlegend": True}
    layout["margin"] = {"l": 0, "r": 0, "t": 0, "b": 0}
    layout["legend"] = {"orientation": "h", "y": 0, "yanchor": "top"}
    finder = {
        "views": [view | {"name": name} for name, view in views.items()],
        "buses": network.buses.id.tolist(),
        "names": [bus.get("name") for bus in result.solution["bus"]] if result.solution else [],
        "branches": np.column_stack([branches.row + 1, branches.source, branches.target]).tolist(),
    }
    shown = [trace for trace in traces if trace["x"] and set(trace["meta"]) & set(views)]
    return Chart("network", shown, layout, finder)


def _views(result: Result, is_rated: bool) -> dict[str, View]:
    """Each view has the `marker` of the buses, and a `note` on its colours. The page opens with the first."""
    buses, grey = result.solution["bus"] if result.solution else [], {"color": GREY}
    views: dict[str, View] = {}
    if result.outages:
        views["Outages"] = {"marker": grey, "note": "Each branch or unit is coloured by what its own outage does."}
    if buses and None not in (prices := [bus["lam_p"] for bus in buses]):
        views["Price"] = _scale(prices, price_unit(result.settings, "MW"), price_style(result.settings), "Viridis")
    if is_rated:
        views["Loading"] = {"marker": grey, "note": ""}
    if buses:
        views["Voltage"] = _scale([bus["vm"] for bus in buses], "pu", ".3f", "Cividis")
    if result.outages and result.violations:
        views["Outages"] = views.pop("Outages")
    return views or {"Network": {"marker": grey, "note": ""}}


def _scale(values: list[float], unit: str, style: str, colours: str) -> View:
    """A few extreme prices would leave one colour for all the rest, so the scale of a large network leaves them out."""
    low, high = np.percentile(values, [1, 99] if len(values) > _MOST_BUSES_ON_WHOLE_SCALE else [0, 100]).tolist()
    least, most, high = min(values), max(values), max(high, low + 1e-4 * abs(low) + 1e-9)
    ticks = [low, (low + high) / 2, high]
    signs = ["≤ " * (least < low), "", "≥ " * (most > high)]
    bar: dict[str, Any] = {"title": {"text": unit, "side": "top"}, "orientation": "h", "thickness": 10, "len": 0.7}
    bar |= {"tickvals": ticks, "ticktext": [f"{sign}{tick:z{style}}" for sign, tick in zip(signs, ticks, strict=True)]}
    marker = {"color": [float(f"{value:.7g}") for value in values], "colorscale": colours, "colorbar": bar}
    beyond = sum(not low <= value <= high for value in values)
    note = (
        f"The colour scale is clipped: {beyond:,} of the buses lie beyond it, and have the colour of its ends. "
        f"The whole range is {least:z{style}} to {most:z{style}} {unit}."
    )
    return {"marker": marker | {"cmin": low, "cmax": high, "showscale": True}, "note": note * bool(beyond)}


def _lines(ends: Array, name: str, colour: str, width: float, views: list[str], dash: str = "solid") -> Trace:
    return segments(ends) | {"name": name, "line": {"color": colour, "width": width, "dash": dash}, "meta": views}


def _points(points: list[list[float]], name: str, marker: dict[str, Any]) -> Trace:
    x, y = [x for x, _ in points], [y for _, y in points]
    return {"x": x, "y": y, "mode": "markers", "marker": marker, "name": name, "hoverinfo": "skip"}


def _outages(result: Result, rows: Array, ends: Array, spots: dict[str, list[float]]) -> Iterator[Trace]:
    for status, (colour, width, dash) in _OUTAGES.items():
        own, words = [row for row in result.outages or [] if row["status"] == status], OUTAGE_WORDS[status]
        out = np.isin(rows + 1, [row["id"] for row in own if row["table"] == "branch"])
        yield _lines(ends[out], f"branch out: {words}", colour, width, ["Outages"], dash)
        units = [spots[f"bus {row['from_bus']}"] for row in own if row["table"] == "gen"]
        marker = {"symbol": "square-open", "size": 14 + 3 * width, "color": colour, "line": {"width": 2}}
        yield _points(units, f"unit out: {words}", marker) | {"meta": ["Outages"]}


def _voltage_rings(result: Result, spots: dict[str, list[float]]) -> Trace:
    limited = [spots[f"bus {limit['bus']}"] for limit in result.binding or [] if limit["kind"].startswith("voltage")]
    ring = {"symbol": "circle-open", "size": 24 if len(spots) < 150 else 11, "color": RED}
    return _points(limited, "voltage at its limit", ring)


def _buses(network: Network, result: Result, at: Array, table: TextTable | None) -> Trace:
    """The sizes are those for a few buses. The page scales them down to the room that each bus has."""
    injections = network.injections
    running = np.delete(injections.bus, np.flatnonzero(~_in_service(result, "gen", injections.gen_row)))
    generates = np.isin(np.arange(len(network.buses)), running)
    marker = {"size": (14 + 2 * generates).tolist(), "symbol": generates.astype(int).tolist()}
    trace = _points(at.round(2).tolist(), "bus", marker | {"line": {"width": 0}, "opacity": 1})
    return trace | _hover(table, [f"Bus {bus}" for bus in network.buses.id.tolist()])


def _in_service(result: Result, table: str, rows: Array) -> Array:
    """Which of these rows of the case, from 0, the dispatch has. With no dispatch, all count."""
    return np.isin(rows + 1, [entry["row"] for entry in result.solution[table]] if result.solution else rows + 1)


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
    trace = _points(middles.round(2).tolist(), "flows", {"size": 4, "opacity": 0, "color": BLUE})
    return trace | _hover(table, [f"Branch {row + 1}" for row in rows.tolist()])


def _hover(table: TextTable | None, names: list[str]) -> Trace:
    """Each point shows its row of the table, or with no dispatch its name."""
    if table is None:
        return {"hovertext": names, "hoverinfo": "text", "showlegend": False}
    lines = [f"{column.heading} %{{customdata[{k}]}} {column.unit}".strip() for k, column in enumerate(table.columns)]
    return {
        "customdata": [[escape(cell, quote=False) for cell in row] for row in table.cells],
        "hovertemplate": f"<b>{lines[0]}</b><br>{'<br>'.join(lines[1:])}<extra></extra>",
        "hoverinfo": "all",
        "showlegend": False,
    }

"""The marks on the network: what was switched or shed, what is violated, and where an infeasible case may fail."""

from collections.abc import Iterator
from html import escape
from typing import Any

from bnb.reports.charts import BLUE, GREEN, ORANGE, RED
from bnb.results.display.changes import changes, is_status
from bnb.results.formatting import network_place, place, printable, violation_text
from bnb.results.result import Result

Row = dict[str, Any]

PURPLE = "#7a0177"
# The symbol, size and colour of each mark. That of a bus or a unit surrounds the bus.
_MARKS = {
    "branch opened": ("x-thin", 10, RED),
    "branch closed": ("cross-thin", 12, GREEN),
    "unit stopped": ("diamond-open", 26, RED),
    "unit started": ("square-open", 26, GREEN),
    "setting changed": ("hexagon-open", 18, BLUE),
    "load shed": ("triangle-down-open", 26, RED),
    "load that grows": ("triangle-up-open", 26, BLUE),
    "limit violated": ("circle-open", 22, PURPLE),
    "hint: cannot be balanced": ("circle-open", 30, RED),
    "hint: limit in the way": ("diamond-open", 22, ORANGE),
}


def mark_traces(result: Result, spots: dict[str, list[float]]) -> Iterator[dict[str, Any]]:
    """One trace for each kind of mark. `spots` has the point of each bus and branch that is drawn."""
    # Several marks may share a bus, and a hover shows only one point.
    texts: dict[str, dict[str, list[str]]] = {name: {} for name in _MARKS}
    for name, item, text in _marked(result):
        if (key := network_place(item)) in spots:
            texts[name].setdefault(key, []).append(escape(printable(text), quote=False))
    for name, (symbol, size, colour) in _MARKS.items():
        # Many large marks would hide the network.
        size = size if len(texts[name]) <= 30 else size // 2
        yield {
            "x": [spots[key][0] for key in texts[name]],
            "y": [spots[key][1] for key in texts[name]],
            "mode": "markers",
            "marker": {"symbol": symbol, "size": size, "color": colour, "line": {"width": 2, "color": colour}},
            "name": name,
            "hovertext": ["<br>".join(lines) for lines in texts[name].values()],
            "hoverinfo": "text",
        }


def _marked(result: Result) -> Iterator[tuple[str, Row, str]]:
    """Each mark's name, element and text."""
    for entry in changes(result.controls):
        switched = f"{'unit' if entry['table'] == 'gen' else 'branch'} {entry['change']}"
        yield switched if is_status(entry) else "setting changed", entry, f"{place(entry)}: {entry['change']}"
    for entry in result.shed or []:
        yield "load shed", entry, f"bus {entry['bus']}: {entry['mw']:.3f} MW shed"
    for bus in result.settings.get("at", ()):
        yield "load that grows", {"bus": bus}, f"bus {bus}: its load grows"
    for item in result.violations or []:
        yield "limit violated", item, violation_text(item)
    hint = result.infeasibility or {"buses": [], "limits": []}
    for item in hint["buses"]:
        yield "hint: cannot be balanced", {"bus": item["id"]}, f"bus {item['id']} cannot be balanced"
    for item in hint["limits"]:
        yield "hint: limit in the way", item, f"{place(item)}: {item['kind']}"

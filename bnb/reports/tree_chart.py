"""The search's tree as a chart, with what each node was split on and how each leaf ended."""

import math
from html import escape

import numpy as np

from bnb.reports.charts import BLUE, GREEN, GREY, RED, chart_layout, segments
from bnb.reports.page import Chart
from bnb.reports.split_words import split_words
from bnb.results.formatting import bound_text, printable, seeks_maximum
from bnb.results.history import History, Visit
from bnb.results.result import Result
from cases.trusted.problem.network import Network

_KINDS = {
    "split": (GREY, "circle"),
    "split, not drawn further": (GREY, "triangle-down"),
    "closed": (GREEN, "square"),
    "infeasible": (BLUE, "x"),
    "open": (RED, "circle-open"),
}


def depth_first(history: History) -> list[Visit]:
    order, waiting = [], history.roots[::-1]
    while waiting:
        order.append(waiting.pop())
        waiting += order[-1].children[::-1]
    return order


def tree_chart(history: History, result: Result, network: Network) -> Chart:
    order = depth_first(history)
    across = {visit: float(n) for n, visit in enumerate(visit for visit in order if not visit.children)}
    for visit in reversed(order):
        across[visit] = float(np.mean([across[child] for child in visit.children or [visit]]))
    edges = [[(across[end], end.depth) for end in (visit, child)] for visit in order for child in visit.children]
    traces = [segments(np.reshape(edges, (-1, 2, 2))) | {"line": {"color": "#b4bac4", "width": 1}, "showlegend": False}]
    if history.is_resumed:
        stems = np.array([[(across[root], 0), (across[root], root.depth)] for root in history.roots])
        traces.append(
            segments(stems) | {"line": {"color": "#b4bac4", "width": 1, "dash": "dot"}, "name": "earlier run"}
        )
    kinds = {visit: _kind(visit, result) for visit in order}
    size = float(np.clip(80 / len(order) ** 0.5, 4, 10))
    for kind, (colour, symbol) in _KINDS.items():
        if own := [visit for visit in order if kinds[visit] == kind]:
            traces.append(
                {
                    "x": [across[visit] for visit in own],
                    "y": [visit.depth for visit in own],
                    "hovertext": [_hover(visit, kind, result, network) for visit in own],
                    "hoverinfo": "text",
                    "mode": "markers",
                    "marker": {"color": colour, "symbol": symbol, "size": size},
                    "name": f"{kind}: {len(own):,}",
                }
            )
    step = 1 + max(visit.depth for visit in order) // 10
    depth = {"title": {"text": "Splits from the root"}, "autorange": "reversed", "dtick": step}
    return Chart("tree", traces, chart_layout({"visible": False}, depth, 400) | {"showlegend": True})


def _sign(result: Result) -> int:
    """The tree holds the costs that the search minimised, and that of a maximum is its negative."""
    return -1 if seeks_maximum(result.settings) else 1


def _kind(visit: Visit, result: Result) -> str:
    if visit.split is not None:
        return "split" if visit.children else "split, not drawn further"
    if visit.lower == math.inf or result.status == "infeasible":
        return "infeasible"
    attained = result.lower_bound if seeks_maximum(result.settings) else result.upper_bound
    upper = math.inf if attained is None else _sign(result) * attained
    size = max(abs(upper), result.command == "margin")
    enough = upper - max(result.settings["gap"] * min(size, 1e300), result.settings["abs_gap"])
    return "closed" if result.status == "optimal" or visit.lower >= min(enough, visit.aim) else "open"


def _hover(visit: Visit, kind: str, result: Result, network: Network) -> str:
    sign = _sign(result)
    if kind == "infeasible":
        return "infeasible: it holds no dispatch" + " that is better than the best found" * bool(result.solution)
    if isinstance(visit.split, tuple):
        kind = f"split on {escape(printable(split_words(network, visit.split)), quote=False)}"
    elif visit.split is not None:
        kind = f"split on the objective, at {sign * visit.split:.8g}"
    if not math.isfinite(visit.lower):
        return f"{kind}<br>no bound"
    return f"{kind}<br>bound {bound_text(sign * visit.lower, sign < 0, result.settings)}"

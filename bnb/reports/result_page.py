"""The report of one result: its verdict and dispatch first, and then how it got there."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bnb.reports.charts import bounds_charts, tree_chart, voltage_profile
from bnb.reports.network_chart import CARRYING, gap_carriers, network_chart
from bnb.reports.page import Section, Table, without_row_tables, write_page
from bnb.results.display.changes import change_count, saving_lines
from bnb.results.display.moves import HEADINGS, endings_text, move_totals
from bnb.results.display.overview import dispatch_overview
from bnb.results.display.summary import labelled_rows, verdict_lines, work_lines
from bnb.results.display.tables import TextTable, dispatch_tables
from bnb.results.history import MOST_NODES, History
from bnb.results.result import Result
from cases.arrays import Array
from cases.files import StrPath
from cases.problem.own_terms import by_own_pairs
from cases.trusted.problem.network import Network

_MOST_CARRIERS = 15
_PRICE_MEANING = "A limit's price is what the objective would improve by, for each unit that the limit gave way."

_MOVES_ON_CHOICES = {
    "decide": "To decide is to split a node on a discrete control.",
    "probe": "To probe is to rule out choices by trying them in the relaxation.",
    "exchange": "An exchange is a local solve with other choices than those of a known dispatch.",
    "dive": "A dive fixes choices in turn, to reach a dispatch.",
}


def write_report(path: StrPath, result: Result, history: History, searched: Network, own: Network) -> None:
    """`own` is the case's own network with any candidates, which is drawn."""
    has_gap = result.status not in ("optimal", "infeasible", "unbounded")
    shares = by_own_pairs(searched, own, gap_carriers(searched, history.first if has_gap else None))
    sections = [*_of_dispatch(result, own, shares), *_of_search(result, history, own, shares), _settings(result)]
    write_page(path, f"opf-bnb: {result.case['name']}", sections)


def write_flow_report(path: StrPath, result: Result, network: Network) -> None:
    sections = [*_of_dispatch(result, network, np.zeros(len(network.pairs))), _settings(result)]
    write_page(path, f"opf-bnb: {result.case['name']}", sections)


def _of_dispatch(result: Result, network: Network, shares: Array) -> Iterator[Section]:
    tables = {table.title: table for table in dispatch_tables(result)}
    yield Section("Verdict", "", [_facts(verdict_lines(result) | {"warnings": result.warnings})])
    yield from (Section(title, "", _sortable(tables, title)) for title in ("Violations", "Outages") if title in tables)
    if count := change_count(result):
        yield Section("Changes", "", [_facts({"changes": count} | saving_lines(result)), *_sortable(tables, "Changes")])
    if result.solution:
        yield Section(
            "Dispatch",
            "",
            [_facts(dispatch_overview(result)), *_sortable(tables, "Load shed"), *_sortable(tables, "Generators")],
        )
    meanings = {"Constraints": _PRICE_MEANING, "Controls": ""}
    yield from (Section(title, text, _sortable(tables, title)) for title, text in meanings.items() if title in tables)
    use = "Scroll to zoom, drag to move, and point at a bus or the middle of a branch. A square has a generator."
    yield Section("Network", use, [network_chart(network, result, tables, shares)])
    if "Binding limits" in tables:
        yield Section("Binding limits", _PRICE_MEANING, _sortable(tables, "Binding limits"))
    if result.solution:
        yield Section("Voltage profile", "", [voltage_profile(result.solution["bus"])])
    for title in ("Buses", "Branches", "DC lines"):
        if title in tables:
            yield Section(title, "", _sortable(tables, title))


def _of_search(result: Result, history: History, network: Network, shares: Array) -> Iterator[Section]:
    yield Section("Search", "", [*bounds_charts(history, result), _facts(work_lines(result))])
    if result.moves:
        yield _moves(result)
    if (shares >= CARRYING).any():
        yield _carriers(network, shares)
    if len(history.roots) > 1 or any(root.children for root in history.roots):
        cut_off = f"Only the first {MOST_NODES:,} nodes are drawn." * (result.nodes > MOST_NODES)
        yield Section("Tree", cut_off, [tree_chart(history, result)])


def _settings(result: Result) -> Section:
    settings = {name: value for name, value in without_row_tables(result.settings).items() if value is not None}
    return Section("Settings and versions", "", [Table.of((result.case | settings | result.versions).items())])


def _facts(lines: dict[str, Any]) -> Table:
    return Table([], labelled_rows(lines))


def _sortable(tables: dict[str, TextTable], title: str) -> list[Table]:
    if (table := tables.get(title)) is None:
        return []
    return [Table(table.headings, table.cells, [k for k, column in enumerate(table.columns) if column.style])]


def _moves(result: Result) -> Section:
    meaning = (
        "A move is the work on a node from one bound to the next, or a local solve. Work is counted from the sizes and "
        "steps of solves, in roughly seconds. Each halving is of a node's own gap."
    )
    kinds = {move["kind"] for move in result.moves}
    meaning += "".join(f" {words}" for kind, words in _MOVES_ON_CHOICES.items() if kind in kinds)
    endings = _facts({"conic solves": endings_text(result.conic_endings)} if result.conic_endings else {})
    return Section("Moves", meaning, [Table(list(HEADINGS), move_totals(result.moves), [1, 2, 3, 4]), endings])


def _carriers(network: Network, shares: Array) -> Section:
    ids, pairs = network.buses.id, network.pairs
    worst = [k for k in np.argsort(-shares)[:_MOST_CARRIERS] if shares[k] >= CARRYING]
    rows = [[f"bus {ids[pairs.i[k]]} to {ids[pairs.j[k]]}", f"{100 * shares[k]:.1f}"] for k in worst]
    meaning = (
        "A branch carries the gap where the first relaxed point is least like an operating point. Its share is that "
        "of the power which the relaxation misplaces."
    )
    return Section("Where the gap lies", meaning, [Table(["Branch", "Share (%)"], rows, [1])])

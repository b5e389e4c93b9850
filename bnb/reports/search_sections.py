"""The sections of a result's page on how the search went."""

from collections.abc import Iterator

import numpy as np

from bnb.reports.charts import bounds_charts
from bnb.reports.network_chart import CARRYING
from bnb.reports.page import Section, Table
from bnb.reports.tree_chart import depth_first, tree_chart
from bnb.results.display.moves import HEADINGS, endings_text, move_totals
from bnb.results.display.summary import labelled_rows, work_lines
from bnb.results.display.words import counted
from bnb.results.history import History
from bnb.results.result import Result
from cases.arrays import Array
from cases.trusted.problem.network import Network

_MOVES_ON_CHOICES = {
    "decide": "To decide is to split a node on a discrete control.",
    "probe": "To probe is to rule out choices by trying them in the relaxation.",
    "exchange": "An exchange is a local solve with other choices than those of a known dispatch.",
    "dive": "A dive fixes choices in turn, to reach a dispatch.",
}


def search_sections(
    result: Result, history: History, searched: Network, own: Network, shares: Array
) -> Iterator[Section]:
    """`shares` are those of the gap, for each pair of the case's `own` network."""
    charts = [] if result.status in ("infeasible", "unbounded") else bounds_charts(history, result)
    yield Section("Search", "", [*charts, Table([], labelled_rows(work_lines(result)))])
    if result.moves:
        yield _moves(result)
    if (shares >= CARRYING).any():
        yield _carriers(own, shares)
    if history.is_resumed or any(isinstance(visit.split, tuple) for visit in depth_first(history)):
        yield _tree(result, history, searched)


def _moves(result: Result) -> Section:
    meaning = (
        "A move is the work on a node from one bound to the next, or a local solve. Work is counted from the sizes and "
        "steps of solves, in roughly seconds. Each halving is of a node's own gap."
    )
    kinds = {move["kind"] for move in result.moves}
    meaning += "".join(f" {words}" for kind, words in _MOVES_ON_CHOICES.items() if kind in kinds)
    endings = Table([], [["conic solves", endings_text(result.conic_endings)]] * bool(result.conic_endings))
    return Section("Moves", meaning, [Table(list(HEADINGS), move_totals(result.moves), [1, 2, 3, 4]), endings])


def _carriers(network: Network, shares: Array) -> Section:
    ids, branches, rows, places = network.buses.id, network.branches, [], []
    pair = network.ends.pair[: len(branches)]
    listed = [k for k in np.argsort(-shares) if shares[k] >= CARRYING and k in pair]
    for k in listed:
        parallel = np.flatnonzero(pair == k)
        ends = (str(ids[end[parallel[0]]]) for end in (branches.source, branches.target))
        rows.append([", ".join(map(str, branches.row[parallel] + 1)), *ends, f"{100 * shares[k]:.1f}"])
        places.append(f"branch {branches.row[parallel[0]] + 1}")
    meaning = (
        "A branch carries the gap where the first relaxed point is least like an operating point. Its share is that "
        "of the power which the relaxation misplaces. Parallel branches share a row."
    )
    if others := int((~np.isin(pair, listed)).sum()):
        meaning += (
            f" The table leaves out {counted(others, 'branch', 'branches')} with under {CARRYING:.1%} each, and"
            f" {max(1 - shares[listed].sum(), 0):.1%} in all."
        )
    table = Table(["Branch", "From", "To", "Share (%)"], rows, [0, 1, 2, 3], places=places)
    return Section("Where the gap lies", meaning, [table])


def _tree(result: Result, history: History, network: Network) -> Section:
    meaning = "Point at a node for its bound, and what it was split on."
    if history.is_resumed:
        meaning += " This run was resumed: each node that it began with hangs at its own depth, on a dotted line."
    if history.is_cut_short:
        meaning += f" The tree is cut short: only its first {len(depth_first(history)):,} nodes are drawn."
    return Section("Tree", meaning, [tree_chart(history, result, network)])

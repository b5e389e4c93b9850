"""The sections of a result's page on its verdict, its dispatch and its network."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from bnb.reports.charts import voltage_profile
from bnb.reports.network_chart import network_chart
from bnb.reports.page import Section, Table, number
from bnb.results.display.changes import change_count, saving_lines
from bnb.results.display.flows import OUTAGE_STATUSES, start_lines
from bnb.results.display.overview import dispatch_overview
from bnb.results.display.summary import imbalance_words, island_words, labelled_rows, verdict_lines
from bnb.results.display.tables import TextTable, dispatch_tables
from bnb.results.display.words import OUTAGE_WORDS
from bnb.results.formatting import network_place, place, printable, seeks_maximum
from bnb.results.result import Result
from cases.arrays import Array
from cases.trusted.problem.network import Network

_PRICE_MEANING = "A limit's price is what the objective would improve by, for each unit that the limit gave way."
_NETWORK_USE = (
    "Point at a bus or the middle of a branch for its values, or follow a link in a table. Zoom with the buttons, or "
    "with Ctrl and the wheel, and then drag to move. A square has a generator. The layout is no map."
)
# The lines of the summary that have sections of their own.
_ELSEWHERE = {"violations", "outages", "worst outages", "shed", "your start", "repaired"}
_ELSEWHERE |= {"island", "unbalanced", "in the way"}
_VALUES = {"cost": "cost", "loss": "generation", "shed": "load shed", "minimize": "value", "maximize": "value"}


def dispatch_sections(result: Result, network: Network, shares: Array) -> Iterator[Section]:
    """`shares` are those of the gap, for each pair of the network."""
    texts = {table.title: table for table in dispatch_tables(result)}
    tables = {title: [_sortable(table)] for title, table in texts.items()}

    def listed(title: str, text: str = "") -> list[Section]:
        return [Section(title, text, tables[title])] if title in tables else []

    yield _verdict(result)
    if result.infeasibility:
        yield _hint(result.infeasibility)
    if result.start:
        yield _start(result, result.start)
    yield from listed("Violations", "The largest comes first, and each is marked on the network.")
    if result.outages:
        yield _outages(result.outages, tables["Outages"])
    if count := change_count(result):
        yield Section("Changes", "", [_facts({"changes": count} | saving_lines(result)), *tables.get("Changes", [])])
    yield from listed("Load shed")
    yield from listed("Constraints", _PRICE_MEANING * (result.command != "flow"))
    yield from listed("Controls")
    if result.solution:
        yield Section("Dispatch", "", [_facts(dispatch_overview(result)), *tables.get("Generators", [])])
    yield Section("Network", _NETWORK_USE, [network_chart(network, result, texts, shares)])
    yield from listed("Binding limits", _PRICE_MEANING)
    if result.solution:
        yield Section("Voltage profile", "", [voltage_profile(result.solution["bus"])])
    for title in ("Buses", "Branches", "DC lines"):
        yield from listed(title)


def _facts(lines: dict[str, Any]) -> Table:
    """The terminal's lines. It sets a command off by backticks, and a page by quotation marks."""
    rows = [[name, re.sub(r"`(bnb [^`]*)`", r"“\1”", text)] for name, text in labelled_rows(lines)]
    return Table([], rows)


def _sortable(table: TextTable) -> Table:
    numeric = [k for k, column in enumerate(table.columns) if column.style]
    return Table(table.headings, table.cells, numeric, places=table.places)


def _value_name(result: Result) -> str:
    return _VALUES.get(result.settings.get("objective", "cost"), "margin")


def _verdict(result: Result) -> Section:
    value, is_maximum = _value_name(result), seeks_maximum(result.settings)
    found, proven = ("lower bound", "upper bound") if is_maximum else ("upper bound", "lower bound")
    names = {
        found: f"{value} of this dispatch ({found})",
        proven: f"{'most' if is_maximum else 'least'} possible {value} ({proven})",
    }
    lines = {names.get(name, name): text for name, text in verdict_lines(result).items() if name not in _ELSEWHERE}
    return Section("Verdict", "", [_facts(lines | {"warnings": result.warnings})])


def _hint(hint: dict[str, list[Any]]) -> Section:
    meaning = (
        "That the case is infeasible is proven. These places are only a hint: they are where the least imbalance that "
        "was found lies, and the limits that hold it there. Each is marked on the network."
    )
    found = [(item | {"bus": item["id"]}, f"cannot be balanced: {imbalance_words(item)}") for item in hint["buses"]]
    found += [(item, f"{item['kind']} is in the way") for item in hint["limits"]]
    rows = [[printable(place(item)), words] for item, words in found]
    table = Table(["Element", "Hint"], rows, places=[network_place(item) for item, _ in found])
    return Section("Where it may fail", meaning, [_facts({"island": [*map(island_words, hint["islands"])]}), table])


def _start(result: Result, start: dict[str, Any]) -> Section:
    parts = [_facts(start_lines(start, result.settings))]
    if not ((repaired := start["repaired"]) and result.solution):
        return Section("Your start", "", parts)
    states = [_set_points(solution) for solution in (repaired["solution"], result.solution)]
    buses = {gen["row"]: gen["bus"] for solution in (repaired["solution"], result.solution) for gen in solution["gen"]}
    rows = [
        [str(row), str(bus), *(cell for state in states for cell in state.get(row, ["-", "-"]))]
        for row, bus in sorted(buses.items())
    ]
    table = Table(
        ["Gen", "Bus", *["P (MW)", "Voltage (pu)"] * 2],
        rows,
        range(6),
        groups=[("", 2), ("Your start, repaired", 2), ("Best found", 2)],
        places=[f"bus {bus}" for _, bus in sorted(buses.items())],
    )
    return Section("Your start", "The repair is the nearest feasible dispatch that was found.", [*parts, table])


def _set_points(solution: dict[str, list[dict[str, Any]]]) -> dict[int, list[str]]:
    voltage = {bus["id"]: bus["vm"] for bus in solution["bus"]}
    return {gen["row"]: [number(gen["pg"], ".2f"), number(voltage[gen["bus"]], ".3f")] for gen in solution["gen"]}


def _outages(outages: list[dict[str, Any]], listed: list[Table]) -> Section:
    counts = Counter(row["status"] for row in outages)
    rows = [[status, OUTAGE_WORDS[status], f"{counts[status]:,}"] for status in OUTAGE_STATUSES if counts[status]]
    totals = Table(["Status", "Meaning", "Outages"], rows, [2], foot=[["all", "", f"{len(outages):,}"]])
    meaning = "Each element goes out in turn, and the dispatch stays as it is. The worst outage comes first."
    return Section("Outages", meaning, [totals, *listed])

"""The nodes and switches within buses, which versions 34 and 35 may list. The case has the buses alone."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cases.formats.psse.notes import Notes
from cases.formats.psse.parsing.line import Line
from cases.formats.psse.parsing.records import RawFile

_NODE = {"NI": 0, "STATUS": 3}
_SWITCH = {"NI": 0, "NJ": 1, "STATUS": 5}
_TERMINAL = {"I": 0, "NI": 1}


def note_split_buses(raw: RawFile, notes: Notes) -> None:
    """Warn of each bus whose equipment the open switches of its substation part."""
    lines = (line for line in raw.substations if line.values)
    for head in lines:
        if head.values[0] == "0":
            return
        nodes, switches, terminals = (_block(lines, positions) for positions in (_NODE, _SWITCH, _TERMINAL))
        part_of = _parts(nodes, switches)
        parts: dict[float, set[int | None]] = defaultdict(set)
        for terminal in terminals:
            parts[terminal.number("I")].add(part_of.get(terminal.number("NI")))
        for bus in (bus for bus, found in parts.items() if len(found) > 1):
            cause = "substation data are left out, so buses that open switches split stay whole"
            notes.add(cause, head, f"bus {bus:.15g}")


def _block(lines: Iterator[Line], positions: dict[str, int]) -> list[Line]:
    return [line._replace(positions=positions) for line in takewhile(lambda line: line.values[0] != "0", lines)]


def _parts(nodes: list[Line], switches: list[Line]) -> dict[float, int]:
    """For each node in service, a number that it shares with those that closed switches join it to."""
    index = {node.number("NI"): k for k, node in enumerate(nodes) if node.number("STATUS", 1)}
    closed = [(switch.number("NI"), switch.number("NJ")) for switch in switches if switch.number("STATUS", 1)]
    edges = np.array([(index[i], index[j]) for i, j in closed if i in index and j in index], int).reshape(-1, 2)
    graph = sparse.coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(nodes) + 1,) * 2)
    part = connected_components(graph, directed=False)[1]
    return {node: int(part[k]) for node, k in index.items()}

"""The units and branches that a dispatch switches off, in the pandapower network that it was found for."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from cases.errors import InputError
from cases.tables.case import Case

# The field that switches the elements of each table.
_SWITCHED_BY = dict.fromkeys(
    ("ext_grid", "gen", "sgen", "load", "storage", "line", "trafo", "trafo3w", "impedance", "xward"), "in_service"
) | {"switch": "closed"}
Element = tuple[str, int]


def switch(net: Any, elements: Iterable[Element], is_on: bool) -> None:
    for table, index in elements:
        # To set a row that is not there would add it.
        if index not in net[table].index:
            raise KeyError(index)
        net[table].loc[index, _SWITCHED_BY[table]] = is_on


def stopped_elements(case: Case, statuses: Iterable[Mapping[str, Any]]) -> set[Element]:
    """Those whose `setting` is 0. One that is several rows of the case can only be off as a whole."""
    off = {(own["table"], own["id"]) for own in statuses if not own["setting"]}
    rows = defaultdict(set)
    for table in ("gen", "branch"):
        for id, label in enumerate(case.labels[table], 1):
            rows[label["element"], label["index"]].add((table, id))
    stopped = {element for element, own in rows.items() if own & off}
    for table, index in sorted(stopped):
        # An extended ward also has a load and a shunt, which no status of ours takes away.
        if table == "xward" or not rows[table, index] <= off:
            raise InputError(f"the result switches off a part of {table} {index}, which pandapower cannot do")
    return stopped


def add_references(net: Any, at_bus: Mapping[int, Mapping[str, Any]]) -> list[int]:
    """Give an external grid to each island of the dispatch that has no slack, and return their indices.

    pandapower would take such an island for dead. It balances alone, so its new grid has nothing to give.
    """
    from pandapower import create_ext_grid, topology

    grids, gens = (net[name][net[name].in_service.astype(bool)] for name in ("ext_grid", "gen"))
    slacks, added = {*grids.bus, *gens.bus[gens.slack.eq(True)]}, []
    for island in topology.connected_components(topology.create_nxgraph(net, include_dclines=False)):
        if island.isdisjoint(slacks) and (live := island & at_bus.keys()):
            bus = min(live)
            added.append(int(create_ext_grid(net, bus, at_bus[bus]["vm"], at_bus[bus]["va"])))
    return added

"""What the user's sums and controls are stated with: their tables, and the elements that they can name."""

from collections.abc import Mapping

import numpy as np

from cases.arrays import Array
from cases.errors import InputError
from cases.tables.case import Case
from cases.tables.columns import Bus
from cases.tables.constraints import Term
from cases.tables.controls import Control
from cases.trusted.problem.network import JUMPER_IMPEDANCE

SUM_TABLES = ("sum", "term")


class Elements:
    """Finds the elements that the user names, among the problem's `tables`."""

    def __init__(self, case: Case, tables: Mapping[str, Array]) -> None:
        self._bus_rows = {number: row for row, number in enumerate(case.bus[:, Bus.BUS_I].tolist())}
        self.places = {name: np.full(len(getattr(case, name)), -1) for name in ("bus", "gen", "branch")}
        for name, places in self.places.items():
            places[tables[name]["ROW"] - 1] = np.arange(len(tables[name]))

    def row(self, named: Term | Control) -> int:
        assert named.id is not None
        count = len(self.places[named.table])
        row = self._bus_rows.get(named.id, -1) if named.table == "bus" else named.id - 1
        if not 0 <= row < count:
            extent = "" if named.table == "bus" else f": its rows are 1 to {count}"
            raise InputError(f"{named.origin}: the case has no {named.table} {named.id}{extent}")
        return row


def looped_jumpers(ends: Array, impedance: Array) -> Array:
    """For each branch, whether it is a jumper on a loop of jumpers. `ends` has a row with its two buses."""
    looped = abs(impedance) < JUMPER_IMPEDANCE
    if looped.any():
        import networkx as nx

        bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends[looped].tolist()))))
        looped[looped] = [frozenset(both) not in bridges for both in ends[looped].tolist()]
    return looped

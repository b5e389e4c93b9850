"""The convex hull of a branch that may open.

Each quantity of the branch is the sum of its closed part, which is its value times the status, and its open part. A
row that holds in one state, multiplied by 1 in that state and by 0 in the other, holds in both. It is then linear in
the parts and the status.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..basics import require
from ..intervals import Range, exact
from ..records import Record
from .variables import Rows, Term, Variables

# How much of the whole quantity and of its closed part each part is. "whole" is for a branch that must be closed.
_PARTS = {"closed": (0.0, 1.0), "open": (1.0, -1.0), "whole": (1.0, 0.0)}
# The kinds of row that speak only of a branch's two voltages. Those that rest on its rating need it to be closed.
_OF_BOX = ["clique", "angle wide", "lifted low", "lifted high"]
_OF_BOX += [f"{name} {end}" for name in ("voltage", "angle", "active flow", "reactive flow") for end in ("min", "max")]
_OF_LIMITS = ["flow limit", "current limit", "active limit min", "active limit max", "current"]


def part_rows(x: Variables, box: Range, name: str, record: Record, derive: Callable[[Range, str], Rows]) -> Rows:
    """A block that is named PART/KIND. `derive` gives rows of a kind on the branches alone, in a box of theirs."""
    part, _, kind = name.partition(":")[0].partition("/")
    known = part in _PARTS and kind in _OF_BOX + _OF_LIMITS * (part != "open")
    require(known, f"the kind of row {name!r:.40} is unknown")
    switches, (of_whole, of_closed) = x.grid.network.switches, _PARTS[part]
    first = record.arrays[name] if kind != "clique" else record.numbers(name, -1, 2)[:, 0]
    rows = derive(x.grid.of_switches(box, closed=part != "open"), kind)
    require(kind != "clique" or (record.arrays[name].T % len(switches) == first % len(switches)), "a clique is mixed")
    status = np.repeat(switches.status[first % len(switches)], max(rows.order, 1) ** 2)
    require(part != "whole" or box.lo[status] > 0, "a row needs a branch that is closed")
    terms: list[Term] = [(x.of_entries[status], rows.constant * of_closed)] * bool(of_closed)
    for quantity, coefficient, *own in rows.terms:
        row = own[0] if own else np.arange(len(status))
        for places, factor in ((x.whole, of_whole), (x.closed, of_closed)):
            terms += [(places[quantity], exact(coefficient) * factor, row)] * bool(factor)
    return replace(rows, constant=rows.constant * of_whole, terms=terms)

"""The extension point: a problem with added buses, generators, variables and rows, on its way to become a network.

What is added comes after the problem's own elements, so those keep their places. The numbering of a box is known only
once all is added. Until then an entry is named by a part and a place in it: "vm" of a bus, "p" or "q" of an end, "pg"
or "qg" of an injection, the "angle" of a pair, or a "variable".
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..basics import Array
from .network import Couplings, Margin
from .tables import SETTINGS, TABLE_OF, Problem, table

Entries = tuple[str, Array]


class LinkRows(NamedTuple):
    """Links of one kind. Each of the `terms` gives rows, the entries in them, and their factors."""

    kind: str
    limit: Array
    equal: Any
    terms: list[tuple[Array, Entries, Array]]


class Condition(NamedTuple):
    """While the variables `status` are at `state`, the entries lie in [lower, upper]."""

    status: Array
    state: int
    entries: Entries
    lower: Any
    upper: Any


def paired_links(kind: str, first: Entries, second: Entries, a: Any, b: Any, limit: Any, equal: Any) -> LinkRows:
    """a first + b second <= limit, with each row scaled to a norm of 1."""
    each = np.arange(len(first[1]))
    norm = np.hypot(a, b) + 0.0 * each
    return LinkRows(kind, limit / norm, equal, [(each, first, a / norm), (each, second, b / norm)])


@dataclass(frozen=True, eq=False)
class Changed:
    """`prices` replace the costs: some entries of u, and what one unit of each costs.

    Each row of `variables` has a least value, a most, and a bus nearby. `products` say that a result, squared if it is
    a voltage, is a variable times a bus's squared voltage. Each row of `inner` has an added bus, the bus that it hangs
    on, and the least and most ratio of their voltages. The `unrated` ends do not have their branch's rating.

    `places` has the variable that holds each control, or for a shift its coupling, or -1 if the control cannot move.
    The `cancelling` generators undo the flows of open branches. The variables `moved` count the changes.
    """

    problem: Problem
    prices: tuple[Entries, float] | None = None
    links: tuple[LinkRows, ...] = ()
    margin: Margin | None = None
    variables: Array = field(default_factory=lambda: np.zeros((0, 3)))
    products: tuple[tuple[Entries, Array, Array], ...] = ()
    couplings: tuple[Couplings, ...] = ()
    inner: Array = field(default_factory=lambda: np.zeros((0, 4)))
    unrated: Array = field(default_factory=lambda: np.zeros(0, int))
    places: Array = field(default_factory=lambda: np.zeros(0, int))
    conditions: tuple[Condition, ...] = ()
    cancelling: Array = field(default_factory=lambda: np.zeros(0, int))
    moved: Array = field(default_factory=lambda: np.zeros(0, int))

    @property
    def tables(self) -> dict[str, Array]:
        return self.problem.tables

    def with_tables(self, **tables: Array) -> "Changed":
        return replace(self, problem=replace(self.problem, tables=self.tables | tables))

    def with_links(self, *links: LinkRows) -> "Changed":
        return replace(self, links=(*self.links, *links))

    def with_conditions(self, *conditions: Condition) -> "Changed":
        return replace(self, conditions=(*self.conditions, *conditions))

    def with_places(self, controls: Array, places: Array) -> "Changed":
        known = self.places.copy()
        known[controls] = places
        return replace(self, places=known)

    def statuses(self, name: str) -> tuple[Array, Array]:
        """The elements whose status of this name can be 0, and the variables that hold those."""
        chosen = (self.tables["control"]["SETTING"] == SETTINGS.index(name)) & (self.places >= 0)
        return self.tables["control"]["PLACE"][chosen], self.places[chosen]

    def status_of(self, name: str) -> Array:
        """The same variables by element, with -1 for one that is always on."""
        status, (places, variables) = np.full(len(self.tables[TABLE_OF[name]]), -1), self.statuses(name)
        status[places] = variables
        return status

    def with_rows(self, name: str, count: int, *columns: Any) -> tuple["Changed", Array]:
        """With more rows in a table, which have these columns after ROW. Returns their places too."""
        rows, each = self.tables[name], np.arange(count)
        longer = np.append(rows, table(name, rows["ROW"].max(initial=0) + 1 + each, *columns))
        return self.with_tables(**{name: longer}), len(rows) + each

    def with_buses(self, count: int, reference: bool, vmin: float, vmax: float) -> tuple["Changed", Array]:
        ids = self.tables["bus"]["BUS_I"].max() + 1 + np.arange(count)
        return self.with_rows("bus", count, ids, reference, *[0] * 7, vmin, vmax)

    def with_generators(self, at: Array, *limits: Any) -> tuple["Changed", Array]:
        """With generators of these PMIN, PMAX, QMIN and QMAX."""
        return self.with_rows("gen", len(at), at, *limits)

    def with_variables(self, lower: Array, upper: Array, bus: Array) -> tuple["Changed", Array]:
        variables = np.vstack([self.variables, np.column_stack([lower, upper, bus])])
        return replace(self, variables=variables), len(self.variables) + np.arange(len(bus))

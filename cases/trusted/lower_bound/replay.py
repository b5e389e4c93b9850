"""Walking a proof's tree, depth first, with the box and the bound that its steps establish."""

import math
from typing import Any

import numpy as np

from ..basics import Array, require
from ..grid import Grid, costs_nothing, is_empty
from ..intervals import Complex, Range, nearly_holds
from ..problem.network import Network
from ..records import Reader, Record, number, whole
from .multipliers import Aim, Lagrangian, Priced
from .neighbourhoods import HeldBound
from .propagation import Propagation

MOST_SOLVES = 16
MOST_ROUNDS = 16
DEEPEST = 10_000


def most_rows(network: Network) -> int:
    """Several times what any run needs. It bounds the memory that a record can ask for."""
    units = len(network.injections) + len(network.injections.variable_bus)
    return 50_000 + 40 * (
        len(network.buses) + len(network.ends) + units + len(network.costs.owner) + len(network.conditions)
    )


class Replay:
    """The current node's feasible points cost at least `lower`. Those that cost at most `cutoff` lie in `box`."""

    def __init__(self, network: Network) -> None:
        self.grid = Grid(network)
        self.box, self.lower, self.cutoff = self.grid.root_box(), -math.inf, math.inf
        if costs_nothing(network.costs, self.box[self.grid.u]):
            self.lower = 0.0
        self.leaves = 0
        self._trail: list[tuple[Array, Range]] = []
        self._lagrangian: Lagrangian | None = None
        self._held: HeldBound | None = None
        self._propagation: tuple[list[Array], Propagation] | None = None

    def run(self, reader: Reader) -> float:
        """The least bound of any leaf. A branch makes two nodes that cover their parent, and each must end."""
        least, waiting = math.inf, []
        while True:
            record, empty = reader.next(), is_empty(self.box)
            if record.step == "branch":
                entry, value = whole(record.fields["entry"], self.grid.size), number(record.fields["value"])
                waiting.append((entry, value, len(self._trail), self.lower, self.cutoff))
                require(len(waiting) <= DEEPEST, "the tree is nested too deeply")
                self._narrow(np.array([entry]), Range(-math.inf, value))
            elif record.step == "leaf":
                least, self.leaves = min(least, max(self.lower, self.cutoff) if empty else self.lower), self.leaves + 1
                if not waiting:
                    reader.require_end()
                    return least
                entry, value, length, self.lower, self.cutoff = waiting.pop()
                self._held = None
                while len(self._trail) > length:
                    index, old = self._trail.pop()
                    self.box.lo[index], self.box.hi[index] = old.lo, old.hi
                self._narrow(np.array([entry]), Range(value, math.inf))
            elif not empty:
                steps = {"propagate": self._propagate, "bound": self._bound}
                (steps | dict.fromkeys(("tighten", "nearby"), self._tighten))[record.step](record)

    def _narrow(self, index: Array, ranges: Range) -> None:
        changed = np.unique(index[(ranges.lo > self.box.lo[index]) | (ranges.hi < self.box.hi[index])])
        self._trail += [(changed, self.box[changed])] * bool(len(changed))
        np.maximum.at(self.box.lo, index, ranges.lo)
        np.minimum.at(self.box.hi, index, ranges.hi)

    def _propagate(self, record: Record) -> None:
        cycles = [record.arrays[name] for name in ("cycle", "pair", "forward")]
        if not self._propagation or list(map(id, cycles)) != list(map(id, self._propagation[0])):
            self._propagation = cycles, Propagation(self.grid, record)
        index = record.places("entry", self.grid.size, -1)
        claim = Range(record.numbers("lo", len(index)), record.numbers("hi", len(index)))
        found = Range(self.box.lo.copy(), self.box.hi.copy())
        for _ in range(whole(record.fields["rounds"], MOST_ROUNDS + 1)):
            if is_empty(found) or nearly_holds(claim, found[index]):
                break
            self._propagation[1].round(found)
        require(is_empty(found) or nearly_holds(claim, found[index]), "propagation does not give its ranges")
        self._narrow(index, claim if is_empty(found) else claim | found[index])

    def _prepared(self, record: Record) -> Lagrangian:
        if not self._lagrangian or not self._lagrangian.serves(record):
            self._lagrangian = Lagrangian(self.grid, record, most_rows(self.grid.network))
        return self._lagrangian

    def _bound(self, record: Record) -> None:
        lagrangian = self._prepared(record)
        priced = lagrangian.priced(record, self.box, [Aim([], 1.0)])
        self.lower = max(self.lower, min(priced.least[0], self.cutoff))
        if "cutoff" not in record.fields:
            self._held = HeldBound(lagrangian, record, priced)
        else:
            self.cutoff = min(self.cutoff, number(record.fields["cutoff"]))
            self._fix_choices(lagrangian, priced, number(record.fields["cutoff"]))

    def _fix_choices(self, lagrangian: Lagrangian, priced: Priced, cutoff: float) -> None:
        """A choice's own term of the bound is at most the cutoff less the other terms. No choice has a curved cost."""
        entry = self.grid.network.choices.entry
        entry = np.unique(entry[entry >= self.grid.network.first_u])
        slope, own = priced.slopes[0, lagrangian.x.of_entries[entry]], priced.linear[0, lagrangian.x.of_entries[entry]]
        most = Range(cutoff) - priced.least[0] + own
        lo, hi = (-(most / -slope)).lo, (most / slope).hi
        self._narrow(entry, Range(np.where(lo > -np.inf, lo, -np.inf), np.where(hi < np.inf, hi, np.inf)))

    def _tighten(self, record: Record) -> None:
        solves, held = record.fields["solves"], self._held if record.step == "nearby" else None
        require(held or record.step == "tighten", "no bound of its node comes before it")
        require(0 < len(solves) <= MOST_SOLVES, "it has too many solves, or none")
        lagrangian = held.lagrangian if held else self._prepared(record)
        objectives = [self._objective(lagrangian, solve) for solve in solves]
        bounds = held.least(record, objectives) if held else lagrangian.priced(record, self.box, objectives).least
        for solve, objective, least in zip(solves, objectives, bounds, strict=True):
            if is_empty(self.box):
                return
            self.cutoff = min(self.cutoff, objective.cutoff) if objective.price else self.cutoff
            if solve["entry"] is None:
                require(least > 0, "its multipliers do not show that the box is empty")
                self._narrow(np.array([0]), Range(1.0, 0.0))
                continue
            index, claim = np.array([solve["entry"]]), Range(number(solve["lo"]), number(solve["hi"]))
            found = self._implied(solve, index, least)
            require(is_empty(found) or nearly_holds(claim, found), "its multipliers do not give its range")
            self._narrow(index, claim if is_empty(found) else claim | found)

    def _objective(self, lagrangian: Lagrangian, solve: dict[str, Any]) -> Aim:
        """Nothing; Re(W e^(-j centre)) for an angle; or else -side times the entry, or its square for a voltage."""
        grid, x, price = self.grid, lagrangian.x, number(solve["price"])
        require(price >= 0, "the price of a cutoff is negative")
        cutoff = number(solve["cutoff"]) if price else 0.0
        shift = number(solve["shift"]) if "shift" in solve else None
        if solve["entry"] is None:
            return Aim([], price, cutoff, shift)
        entry = whole(solve["entry"], grid.size)
        quantity = x.of_entries[entry : entry + 1]
        if 0 <= (pair := entry - len(grid.vm)) < len(grid.angle):
            require(abs(number(solve["centre"])) < 50, "a centre is out of range")
            c = Complex.turn(float(solve["centre"]))
            return Aim([(quantity, c.re), (x.imaginary[pair : pair + 1], c.im)], price, cutoff, shift)
        require(solve["side"] in (1, -1), "a side is not 1 or -1")
        return Aim([(quantity, -float(solve["side"]))], price, cutoff, shift)

    def _implied(self, solve: dict[str, Any], index: Array, least: float) -> Range:
        """The range of the entry, given the least value of its objective."""
        box, pairs, pair = self.box, self.grid.network.pairs, index - len(self.grid.vm)
        if 0 <= pair[0] < len(pairs):
            both = box[pairs.i[pair]] * box[pairs.j[pair]]
            return box[index].where_cos_above(float(solve["centre"]), (Range(least) / both).lo)
        found = Range(-math.inf, -least) if solve["side"] == 1 else Range(least, math.inf)
        if pair[0] < 0:
            found = Range(1.0, 0.0) if found.hi < 0 else found.root()
        return box[index] & found

"""A case with discrete controls as a mixed-integer model for other solvers, written from the case's tables.

Each choice has a binary for each value. A branch's or a shunt's variables are split into one part for each value, which
is the convex hull of the choice, and each part keeps Jabr's cone. The model covers what `peers.build_model` does.
"""

import cmath
import math
from collections.abc import Callable
from typing import Any

from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, BusType, Cost, Gen
from scripts.benchmarks.peers import Require, Variable
from scripts.checks.choices.selections import Choice

# A cell's values, each with its binary, or with 1 if it is the only one.
States = list[tuple[float, Any]]


def discrete_model(
    case: Case,
    choices: list[Choice],
    max_changes: int | None,
    trigonometry: tuple[Callable[[Any], Any], Callable[[Any], Any]] | None,
    variable: Variable,
    require: Require,
) -> Any:
    """Returns the cost. The voltages are polar if a solver's cosine and sine are given, and otherwise rectangular."""
    model = _Model(case, variable, require)
    model.add_choices(choices, max_changes)
    model.add_buses()
    if trigonometry:
        model.add_polar_voltages(*trigonometry)
    else:
        model.add_rectangular_voltages()
    for k in range(len(case.branch)):
        model.add_branch(k)
    cost = sum(map(model.add_unit, range(len(case.gen))))
    for surplus in (*model.p.values(), *model.q.values()):
        require(surplus == 0)
    return cost


class _Model:
    """`p` and `q` are what is left over at each bus. `products` has the parts of V_i conj(V_j), for i < j."""

    def __init__(self, case: Case, variable: Variable, require: Require) -> None:
        self._case, self._variable, self._require = case, variable, require
        self._buses = {row[Bus.BUS_I]: row for row in case.bus.tolist()}
        self._states: dict[tuple[str, int], States] = {}
        self._squares = {i: (row[Bus.VMIN] ** 2, row[Bus.VMAX] ** 2) for i, row in self._buses.items()}
        self._w = {i: variable(*limits) for i, limits in self._squares.items()}
        self._products = {
            (i, j): (variable(-self._reach(i, j), self._reach(i, j)), variable(-self._reach(i, j), self._reach(i, j)))
            for i, j in sorted({tuple(sorted(ends)) for ends in case.branch[:, :2].tolist()})
        }
        self._angle: dict[float, Any] = {}
        self._widest = 0.0
        self.p: dict[float, Any] = {}
        self.q: dict[float, Any] = {}

    def add_choices(self, choices: list[Choice], max_changes: int | None) -> None:
        changes = []
        for choice in choices:
            binaries = [self._variable(0, 1, whole=True) for _ in choice.values[1:]]
            if len(binaries) > 1:
                self._require(sum(binaries) <= 1)
            states = list(zip(choice.values, [1 - sum(binaries), *binaries], strict=True))
            self._states[choice.column, choice.row] = states
            changes += [chosen for value, chosen in states if choice.is_change(value)]
        if max_changes is not None:
            self._require(sum(changes) <= max_changes)

    def add_buses(self) -> None:
        for k, (i, row) in enumerate(self._buses.items()):
            states, base = self._states.get(("BS", k), [(row[Bus.BS], 1)]), self._case.base_mva
            parts = self._split(self._w[i], [(chosen, *self._squares[i]) for _, chosen in states])
            self.p[i] = (-row[Bus.PD] - row[Bus.GS] * self._w[i]) / base
            self.q[i] = (sum(value * part for (value, _), part in zip(states, parts, strict=True)) - row[Bus.QD]) / base

    def add_rectangular_voltages(self) -> None:
        e, f = {}, {}
        for i, row in self._buses.items():
            low, high, free = row[Bus.VMIN], row[Bus.VMAX], row[Bus.BUS_TYPE] != BusType.REF
            e[i], f[i] = self._variable(-high if free else low, high), self._variable(-high * free, high * free)
            self._require(self._w[i] == e[i] * e[i] + f[i] * f[i])
        for (i, j), (c, s) in self._products.items():
            self._require(c == e[i] * e[j] + f[i] * f[j])
            self._require(s == f[i] * e[j] - e[i] * f[j])

    def add_polar_voltages(self, cos: Callable[[Any], Any], sin: Callable[[Any], Any]) -> None:
        """Each island can be turned so that a path of branches joins every bus to one at an angle of zero."""
        steps = [max(map(abs, _angle_limits(row) or [math.pi])) for row in self._case.branch.tolist()]
        self._widest, v = sum(sorted(steps, reverse=True)[: len(self._buses) - 1]), {}
        for i, row in self._buses.items():
            reach = self._widest * (row[Bus.BUS_TYPE] != BusType.REF)
            v[i], self._angle[i] = self._variable(row[Bus.VMIN], row[Bus.VMAX]), self._variable(-reach, reach)
            self._require(self._w[i] == v[i] * v[i])
        for (i, j), (c, s) in self._products.items():
            self._require(c == v[i] * v[j] * cos(self._angle[i] - self._angle[j]))
            self._require(s == v[i] * v[j] * sin(self._angle[i] - self._angle[j]))

    def add_unit(self, k: int) -> Any:
        """Returns its cost."""
        row, base = self._case.gen[k].tolist(), self._case.base_mva
        running = self._states.get(("GEN_STATUS", k), [(1, float(row[Gen.GEN_STATUS] > 0))])[-1][1]
        active = self._part(running, row[Gen.PMIN] / base, row[Gen.PMAX] / base)
        self.p[row[Gen.GEN_BUS]] += active
        self.q[row[Gen.GEN_BUS]] += self._part(running, row[Gen.QMIN] / base, row[Gen.QMAX] / base)
        a, b, c = self._case.gencost[k, Cost.COST : Cost.COST + 3].tolist()
        square = active * active
        if a > 0 and ("GEN_STATUS", k) in self._states:
            # The perspective of the square is its convex envelope.
            square = self._variable(0, max(row[Gen.PMIN] ** 2, row[Gen.PMAX] ** 2) / base**2)
            self._require(active * active <= square * running)
        return a * base**2 * square + b * base * active + c * running

    def add_branch(self, k: int) -> None:
        row = self._case.branch[k].tolist()
        if not (states := self._branch_states(k, row)):
            return
        (i, j), limits, rating = row[:2], _angle_limits(row), row[Branch.RATE_A] / self._case.base_mva
        (c, s), reach = self._products[min(i, j), max(i, j)], self._reach(i, j)
        closed_only = [(0, reach), (-reach, reach)] if limits else [(-reach, reach)] * 2
        wholes = self._w[i], self._w[j], c, s if i < j else -s
        while_open = self._squares[i], self._squares[j], (-reach, reach), (-reach, reach)
        parts = [
            self._split(whole, [(chosen, *(closed if turns else opened)) for turns, chosen in states])
            for whole, closed, opened in zip(wholes, [*while_open[:2], *closed_only], while_open, strict=True)
        ]
        y, flows = 1 / complex(row[Branch.BR_R], row[Branch.BR_X]), [0.0] * 4
        own, closed = y + 0.5j * row[Branch.BR_B], sum(chosen for turns, chosen in states if turns)
        for (turns, _), near, far, c, s in zip(states, *parts, strict=True):
            self._require(c * c + s * s <= near * far)
            if not turns:
                continue
            if limits:
                self._require(s >= math.tan(limits[0]) * c)
                self._require(s <= math.tan(limits[1]) * c)
            r = 1 / turns
            cosine, sine = r.real * c - r.imag * s, r.real * s + r.imag * c
            for n, square, side in ((0, near * abs(r) ** 2, sine), (2, far, -sine)):
                flows[n] += own.real * square - y.real * cosine - y.imag * side
                flows[n + 1] += -own.imag * square + y.imag * cosine - y.real * side
        if limits and self._angle:
            self._require(self._angle[i] - self._angle[j] >= limits[0] - 3 * self._widest * (1 - closed))
            self._require(self._angle[i] - self._angle[j] <= limits[1] + 3 * self._widest * (1 - closed))
        self._add_flows(((i, *flows[:2]), (j, *flows[2:])), rating, rating or 2 * (abs(own) + abs(y)), closed)

    def _add_flows(self, ends: tuple[tuple[Any, ...], ...], rating: float, most: float, closed: Any) -> None:
        for bus, of_p, of_q in ends:
            active, reactive = self._part(closed, -most, most), self._part(closed, -most, most)
            self._require(active == of_p)
            self._require(reactive == of_q)
            if rating:
                self._require(active * active + reactive * reactive <= rating**2 * closed * closed)
            self.p[bus], self.q[bus] = self.p[bus] - active, self.q[bus] - reactive

    def _branch_states(self, k: int, row: list[float]) -> list[tuple[complex, Any]]:
        """Each turns ratio, which is 0 for an open branch, with its binary. A branch may have one discrete control."""
        tap, shift = row[Branch.TAP] or 1, row[Branch.SHIFT]
        settings = {"TAP": lambda v: (v, shift), "SHIFT": lambda v: (tap, v), "BR_STATUS": lambda v: (v * tap, shift)}
        own = [(settings[column], self._states[column, k]) for column in settings if (column, k) in self._states]
        if len(own) > 1:
            raise ValueError(f"branch {k + 1} has more than one discrete control")
        setting, states = own[0] if own else (settings["BR_STATUS"], [(1, 1)] * int(row[Branch.BR_STATUS]))
        return [(cmath.rect(setting(value)[0], math.radians(setting(value)[1])), chosen) for value, chosen in states]

    def _reach(self, i: float, j: float) -> float:
        return math.sqrt(self._squares[i][1] * self._squares[j][1])

    def _part(self, chosen: Any, low: float, high: float) -> Any:
        """A variable that lies in [low, high] if its state is `chosen`, and is otherwise zero."""
        if isinstance(chosen, int | float):
            return self._variable(low * chosen, high * chosen)
        part = self._variable(min(low, 0), max(high, 0))
        self._require(part >= low * chosen)
        self._require(part <= high * chosen)
        return part

    def _split(self, whole: Any, states: list[tuple[Any, float, float]]) -> list[Any]:
        parts = [self._part(*state) for state in states]
        self._require(whole == sum(parts))
        return parts


def _angle_limits(row: list[float]) -> tuple[float, float] | None:
    limited = row[Branch.ANGMIN] != row[Branch.ANGMAX] and row[Branch.ANGMAX] < 360
    return (math.radians(row[Branch.ANGMIN]), math.radians(row[Branch.ANGMAX])) if limited else None

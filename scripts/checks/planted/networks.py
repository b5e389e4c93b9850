"""Seeded networks that are built around a point which is feasible by the circuit's own laws, in 80 digits.

They have what makes a derived range hard to get right: infinite limits, voltages that may be zero, star points, links,
fixed generation, and jumpers and ties in parallel and in rings. Nothing here uses the product's equations.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mpmath
import numpy as np

from cases.arrays import Array
from cases.tables.columns import Branch, Bus, BusType, DcLine, Gen
from scripts.checks.random_cases import random_cost

_DIGITS, _BASE = 80, 100.0
# Stands for a tie's zero here. It is far smaller than what the product takes.
_TIE = mpmath.mpc(0, "1e-45")


class PlantedNetwork(NamedTuple):
    """The tables hold the point.

    It is `regular` if a box can fit beside an optimum: no limit is exactly on the point, no voltage is zero, and there
    is no island, which might have no generator.
    """

    fields: dict[str, Any]
    flow_limit: str
    regular: bool


@dataclass
class _Circuit:
    """Complex voltages with their unwrapped angles in degrees, and the rows of the branch table."""

    random: np.random.Generator
    voltage: list[Any] = field(default_factory=list)
    angle: list[float] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)
    star_points: list[int] = field(default_factory=list)
    grounded: list[int] = field(default_factory=list)
    islands: int = 0

    def add_bus(self, voltage: Any, near: float) -> int:
        """Its angle is the one within half a turn of `near`."""
        angle = float(mpmath.degrees(mpmath.arg(voltage))) if voltage else near
        self.voltage.append(voltage)
        self.angle.append(angle + 360 * round((near - angle) / 360))
        return len(self.voltage) - 1

    def add_branch(self, source: int, target: int, z: complex, tap: float = 1, shift: float = 0, b: float = 0) -> None:
        self.rows.append([source + 1, target + 1, z.real, z.imag, b, 0, 0, 0, tap, shift, 1, 0, 0])

    def impedance(self, size: float, signed: bool = True) -> complex:
        signs = self.random.choice([1, 1, 1, 1, 1, -1], 2) if signed else 1
        return complex(*(size * self.random.uniform([0, 0.5], [0.4, 1]) * signs))

    def current(self) -> Any:
        return mpmath.mpc(*self.random.uniform(-0.8, 0.8, 2))

    def hang(self, parent: int, z: complex, tap: float = 1, shift: float = 0, b: float = 0) -> int:
        """A new bus, behind a branch in either direction that carries a moderate current."""
        turns, drop, forward = _turns(tap, shift), _exact(z) * self.current(), self.random.random() < 0.5
        voltage = self.voltage[parent] / turns - drop if forward else (self.voltage[parent] + drop) * turns
        child = self.add_bus(voltage, self.angle[parent] + (-shift if forward else shift))
        source, target = (parent, child) if forward else (child, parent)
        self.add_branch(source, target, z, tap, shift, b)
        return child


def _turns(tap: float, shift: float) -> Any:
    return tap * mpmath.expjpi(mpmath.mpf(shift) / 180)


def _exact(z: complex) -> Any:
    return mpmath.mpc(z.real, z.imag) if z else _TIE


def planted_network(seed: int) -> PlantedNetwork:
    random = np.random.default_rng([seed, 4])
    tight = random.random() < 0.25

    def room(scale: float, count: int) -> Array:
        """How far limits are from the point."""
        return scale * random.uniform(0.1, 1, count) * (random.random(count) < (0.5 if tight else 1))

    with mpmath.workdps(_DIGITS):
        circuit = _circuit(random, all_jumpers=seed % 17 == 0)
        bus, branch = _buses(circuit, room), np.array(circuit.rows)
        real_buses = np.setdiff1d(np.arange(len(bus)), circuit.star_points + circuit.grounded)
        gen, dcline = _generators(random, real_buses, room), _dc_lines(random, real_buses, room)
        flow_limit = str(random.choice(["apparent", "apparent", "current", "current", "active", "mixed"]))
        of_current = random.random(len(branch)) < {"current": 1, "mixed": 0.5}.get(flow_limit, 0)
        loading = _balance(circuit, bus, gen, dcline, of_current, flow_limit == "active")

    count, (source, target) = len(branch), branch[:, :2].T.astype(int) - 1
    branch[:, Branch.RATE_A] = (loading * (1 + 1e-13 + room(1, count)) + 1e-9) * (random.random(count) < 0.6)
    angle, limited = bus[source, Bus.VA] - bus[target, Bus.VA], random.random(count) < random.choice([0, 0.5, 1])
    spread = random.choice([10, 100])
    # A limit beyond a full turn would mean none.
    limited &= abs(angle) + spread < 359
    branch[:, Branch.ANGMIN] = (angle - 1e-12 - room(spread, count)) * limited
    branch[:, Branch.ANGMAX] = (angle + 1e-12 + room(spread, count)) * limited
    _make_some_buses_passive(random, bus, np.setdiff1d(real_buses + 1, [*gen[:, 0], *dcline[:, :2].ravel()]))
    gen = _with_unlimited_sources(random, gen, bus)
    fields = {"version": "2", "baseMVA": _BASE, "bus": bus, "gen": gen, "branch": branch, "dcline": dcline}
    fields |= {"gencost": _costs(random, gen), "branch_tie": np.ones((count, 1))}
    fields |= {"branch_current_rating": 1.0 * of_current[:, None], "bus_fixed_generation": _fixed(random, bus)}
    return PlantedNetwork(fields, flow_limit, not (tight or circuit.grounded or circuit.islands))


def _circuit(random: np.random.Generator, all_jumpers: bool) -> _Circuit:
    """A tree with some chords, and then the special parts, each hung on one of its buses."""
    circuit = _Circuit(random)
    angle = float(random.choice([0, 7, -130]))
    circuit.add_bus(_turns(round(random.uniform(0.95, 1.05), 2), angle), angle)
    for parent in [int(random.integers(child)) for child in range(1, random.integers(2, 5))]:
        tap, shift = random.choice([1, 1, 0.97, 1.04]), random.choice([0, 0, 0, 30, -150])
        z = circuit.impedance(10 ** random.uniform(-2, -0.8)) * (-1e-5 if all_jumpers else 1)
        circuit.hang(parent, z, tap, shift, random.uniform(0, 0.1))
    count = len(circuit.voltage)
    for _ in range(random.integers(0, count)):
        source, target = random.choice(count, 2, replace=False)
        shift = round(circuit.angle[source] - circuit.angle[target]) if random.random() < 0.8 else 0
        circuit.add_branch(source, target, circuit.impedance(random.uniform(0.1, 0.6)), shift=shift % 360)
    parts = {_add_jumpers: 0.45, _add_short_branches: 0.15, _add_star_point: 0.15, _add_short_circuit: 0.07}
    for add, chance in (parts | {_add_island: 0.15}).items():
        if random.random() < chance:
            add(circuit, int(random.integers(count)))
    return circuit


def _add_jumpers(circuit: _Circuit, bus: int) -> None:
    """A chain of one to three jumpers or ties. Another may close it into a ring, or run beside a lone one."""
    random = circuit.random
    size, signed, last = random.choice([0, 1e-15, 1e-10, 1e-7, 1e-6, 1e-6]), random.random() < 0.15, bus
    closed = random.random() < 0.7
    for _ in range(random.integers(1, 4)):
        turns = (1.02, 30) if not closed and random.random() < 0.3 else (1, 0)
        last = circuit.hang(last, circuit.impedance(size, signed), *turns)
    if closed:
        source, target = random.permutation([bus, last])
        circuit.add_branch(source, target, circuit.impedance(size * random.uniform(1, 1.8), False))
    if random.random() < 0.3:
        circuit.add_branch(0, last, circuit.impedance(0.3), shift=round(circuit.angle[0] - circuit.angle[last]) % 360)


def _add_short_branches(circuit: _Circuit, bus: int) -> None:
    """Two in parallel that are just too long to be jumpers. Their impedances may almost cancel."""
    random = circuit.random
    z = circuit.impedance(10 ** random.uniform(-5.3, -4))
    tap, shift = (1, 0) if random.random() < 0.6 else (1.03, 20)
    circuit.hang(bus, z, tap, shift, b=random.uniform(0, 0.2))
    twin = circuit.rows[-1].copy()
    twin[Branch.BR_R : Branch.BR_B] = np.array([z.real, z.imag]) * random.uniform(0.9, 1.3, 2) * random.choice([1, -1])
    circuit.rows.append(twin)


def _add_star_point(circuit: _Circuit, bus: int) -> None:
    """Three windings, of which the first may have no impedance. Their currents into the star point sum to zero."""
    random = circuit.random
    legs, currents = [circuit.impedance(size) for size in (random.choice([0, 0.05]), 0.1, 0.1)], [circuit.current()]
    currents += [circuit.current(), 0]
    currents[2], tap = -currents[0] - currents[1], random.choice([1, 1.02])
    centre = circuit.voltage[bus] / tap - _exact(legs[0]) * currents[0]
    circuit.star_points.append(star := circuit.add_bus(centre, circuit.angle[bus]))
    circuit.add_branch(bus, star, legs[0], tap)
    for z, current in zip(legs[1:], currents[1:], strict=True):
        circuit.add_branch(circuit.add_bus(centre + _exact(z) * current, circuit.angle[bus]), star, z)


def _add_short_circuit(circuit: _Circuit, bus: int) -> None:
    """A line and then a jumper, to a bus at zero voltage. It takes their current, and no power."""
    line, jumper = circuit.impedance(0.4, False), circuit.impedance(1.9e-6, False)
    share = _exact(jumper) / (_exact(line) + _exact(jumper))
    middle = circuit.add_bus(circuit.voltage[bus] * share, circuit.angle[bus])
    ground = circuit.add_bus(mpmath.mpc(0), circuit.angle[middle])
    circuit.add_branch(bus, middle, line)
    circuit.add_branch(middle, ground, jumper)
    circuit.grounded += [middle, ground]


def _add_island(circuit: _Circuit, bus: int) -> None:
    """Three buses with no reference."""
    first = circuit.add_bus(mpmath.mpc(1), 0)
    circuit.islands += 1
    for _ in range(2):
        circuit.hang(first, circuit.impedance(0.1))


def _buses(circuit: _Circuit, room: Any) -> Array:
    random, count = circuit.random, len(circuit.voltage)
    bus, vm = np.zeros((count, Bus.LAM_P)), np.array([float(abs(voltage)) for voltage in circuit.voltage])
    bus[:, Bus.BUS_I], bus[:, Bus.BUS_TYPE], bus[0, Bus.BUS_TYPE] = np.arange(1, count + 1), BusType.PQ, BusType.REF
    bus[:, Bus.VM], bus[:, Bus.VA] = vm, circuit.angle
    bus[:, Bus.VMAX] = vm + 1e-15 + room(0.1, count)
    bus[:, Bus.VMIN] = (vm - 1e-15 - room(0.1, count)) * (random.random(count) >= random.choice([0, 0, 0.3, 1]))
    bus[:, [Bus.GS, Bus.BS]] = random.uniform(-10, 20, (count, 2)) * (random.random((count, 1)) < 0.2)
    bus[circuit.star_points + circuit.grounded, Bus.GS : Bus.BUS_AREA] = 0
    bus[circuit.star_points, Bus.VMAX], bus[circuit.star_points, Bus.VMIN] = np.inf, -np.inf
    bus[circuit.grounded, Bus.VMAX], bus[circuit.grounded, Bus.VMIN] = 1.05, vm[circuit.grounded] / 2
    return bus


def _generators(random: np.random.Generator, buses: Array, room: Any) -> Array:
    """Some limits are infinite or huge, and some units have a capability curve."""
    count = int(random.integers(1, 5))
    gen = np.zeros((count, Gen.MU_PMAX))
    gen[:, Gen.GEN_BUS], gen[:, Gen.GEN_STATUS] = random.choice(buses, count) + 1, 1
    for value, low, high in ((Gen.PG, Gen.PMIN, Gen.PMAX), (Gen.QG, Gen.QMIN, Gen.QMAX)):
        gen[:, value] = random.uniform(-50, 150, count)
        gen[:, low], gen[:, high] = gen[:, value] - room(100, count), gen[:, value] + room(100, count)
    for row in gen:
        if random.random() < 0.15:
            top = row[Gen.QG] + room(20, 1)[0] + 1e-9
            row[Gen.PC1 : Gen.RAMP_AGC] = row[Gen.PG] - 50, row[Gen.PG] + 50, -500, top + 30, -500, top - 30
        else:
            far = random.choice([np.inf, np.inf, 1e12]) * np.array([1, -1, 1, -1])
            columns = [Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN]
            row[columns] = np.where(random.random(4) < random.choice([0, 0, 0.5, 1]), far, row[columns])
    return gen


def _dc_lines(random: np.random.Generator, buses: Array, room: Any) -> Array:
    if random.random() < 0.85:
        return np.zeros((0, len(DcLine)))
    sent, (near, far) = random.uniform(10, 50), random.uniform(-20, 20, 2)
    ranges = np.array([sent, sent, near, near, far, far]) + np.tile([-1, 1], 3) * (room(10, 6) + 1e-9)
    ends = random.choice(buses, 2, replace=False) + 1
    return np.array([[*ends, 1, sent, 0.98 * sent - 1, near, far, 1, 1, *ranges, 1, 0.02]])


def _balance(circuit: _Circuit, bus: Array, gen: Array, dcline: Array, of_current: Array, active: bool) -> Array:
    """Set the net loads that balance the point, and return each branch's larger loading."""
    voltage = circuit.voltage
    spare = [-mpmath.mpc(gs, -bs) * abs(v) ** 2 for (gs, bs), v in zip(bus[:, [Bus.GS, Bus.BS]], voltage, strict=True)]
    injections = [*gen[:, [Gen.GEN_BUS, Gen.PG, Gen.QG]], *dcline[:, [DcLine.T_BUS, DcLine.PT, DcLine.QT]]]
    for at, p, q in [*injections, *dcline[:, [DcLine.F_BUS, DcLine.PF, DcLine.QF]] * [1, -1, 1]]:
        spare[int(at) - 1] += mpmath.mpc(p, q)
    loading = []
    for row, limits_current in zip(circuit.rows, of_current, strict=True):
        ends, turns = (int(row[0]) - 1, int(row[1]) - 1), _turns(row[Branch.TAP], row[Branch.SHIFT])
        near, far, charging = voltage[ends[0]] / turns, voltage[ends[1]], mpmath.mpc(0, row[Branch.BR_B]) / 2
        series = (near - far) / _exact(complex(row[Branch.BR_R], row[Branch.BR_X]))
        currents = _BASE * (series + charging * near) / mpmath.conj(turns), _BASE * (charging * far - series)
        flows = [voltage[end] * mpmath.conj(current) for end, current in zip(ends, currents, strict=True)]
        for end, flow in zip(ends, flows, strict=True):
            spare[end] -= flow
        limited = currents if limits_current else [flow.real for flow in flows] if active else flows
        loading.append(float(max(map(abs, limited))))
    bus[:, [Bus.PD, Bus.QD]] = [[float(mpmath.chop(part, 1e-25)) for part in (s.real, s.imag)] for s in spare]
    return np.array(loading)


def _make_some_buses_passive(random: np.random.Generator, bus: Array, numbers: Array) -> None:
    """At some of these buses, a shunt takes the load's place."""
    chosen = np.isin(bus[:, Bus.BUS_I], numbers) & (random.random(len(bus)) < random.choice([0, 0.5, 1]))
    for shunt, load, sign in ((Bus.GS, Bus.PD, 1), (Bus.BS, Bus.QD, -1)):
        bus[chosen, shunt] += sign * bus[chosen, load] / bus[chosen, Bus.VM] ** 2
        bus[chosen, load] = 0


def _with_unlimited_sources(random: np.random.Generator, gen: Array, bus: Array) -> Array:
    """Sometimes each load gets an idle unit that can follow it upwards without end."""
    loads = bus[bus[:, [Bus.PD, Bus.QD]].any(axis=1) & (random.random() < 0.12)]
    added = np.zeros((len(loads), Gen.MU_PMAX))
    added[:, Gen.GEN_BUS], added[:, Gen.GEN_STATUS] = loads[:, Bus.BUS_I], 1
    for load, low, high in ((Bus.PD, Gen.PMIN, Gen.PMAX), (Bus.QD, Gen.QMIN, Gen.QMAX)):
        added[:, low], added[:, high] = np.where(loads[:, [load]] < 0, [-np.inf, 1], [-1, np.inf]).T
    return np.vstack([gen, added])


def _costs(random: np.random.Generator, gen: Array) -> Array:
    """A unit with no limit has a convex cost that grows, so that some dispatch is the cheapest."""
    limited = (abs(gen[:, [Gen.PMIN, Gen.PMAX]]) < 1e6).sum(axis=1) == 2
    growing = [[2, 0, 0, 3, random.uniform(0.01, 0.1), random.uniform(5, 40), 0, 0, 0, 0] for _ in gen]
    return np.array([random_cost(random) if finite else row for finite, row in zip(limited, growing, strict=True)])


def _fixed(random: np.random.Generator, bus: Array) -> Array:
    """Fixed generation at some loaded buses, too small to turn a load's sign. PD and QD stay net of it."""
    chosen = random.random((len(bus), 1)) < random.choice([0, 0.5])
    return bus[:, [Bus.PD, Bus.QD]] * random.uniform(-0.8, 2, (len(bus), 2)) * chosen

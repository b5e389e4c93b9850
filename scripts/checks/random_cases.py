"""Seeded random networks, for tests and for checks against other solvers."""

from typing import Any

import numpy as np

from cases.arrays import Array, sum_by
from cases.problem.build import build_network
from cases.problem.point import Point, currents, flows, injected
from cases.tables.case import Case, case_from_fields
from cases.tables.columns import Branch, Bus, Gen
from cases.tables.reading import Reading
from cases.trusted.problem.network import Network


def random_case(seed: int, most_buses: int = 8) -> Case:
    """A meshed network of 3 or more buses, with taps, shifters and parallel branches. Some are infeasible."""
    fields = _random_fields(np.random.default_rng(seed), most_buses)
    return case_from_fields(fields, f"random_{seed}", f"seed {seed}")


def _random_fields(random: np.random.Generator, most_buses: int = 8) -> dict[str, Any]:
    n = int(random.integers(3, most_buses + 1))
    bus = np.zeros((n, 13))
    bus[:, Bus.BUS_I], bus[:, Bus.BUS_TYPE], bus[0, Bus.BUS_TYPE] = np.arange(1, n + 1), 1, 3
    bus[:, Bus.PD] = random.uniform(10, 120, n) * (random.random(n) < 0.8)
    bus[:, Bus.QD] = bus[:, Bus.PD] * random.uniform(-0.2, 0.5, n)
    bus[:, [Bus.GS, Bus.BS]] = random.uniform((0, -10), (3, 20), (n, 2)) * (random.random((n, 1)) < 0.2)
    band = random.choice([0.05, 0.1])
    bus[:, Bus.VM], bus[:, Bus.VMIN], bus[:, Bus.VMAX] = 1, 1 - band, 1 + band

    ring = np.column_stack([np.arange(n), np.roll(np.arange(n), 1)])
    chords = [random.choice(n, 2, replace=False) for _ in range(random.integers(0, n // 2 + 2))]
    m = n + len(chords)
    branch = np.zeros((m, 13))
    branch[:, :2], branch[:, Branch.BR_STATUS] = random.permuted(np.vstack([ring, *chords]), axis=1) + 1, 1
    branch[:, Branch.BR_X] = np.exp(random.uniform(np.log(0.02), np.log(0.4), m))
    branch[:, Branch.BR_R] = branch[:, Branch.BR_X] * random.uniform(0.02, 0.4, m)
    branch[:, Branch.BR_B] = random.uniform(0, 0.2, m)
    branch[:, Branch.RATE_A] = random.uniform(50, 250, m) * (random.random(m) < random.choice([0, 0.7, 1]))
    branch[:, Branch.TAP] = random.uniform(0.95, 1.05, m) * (random.random(m) < 0.25)
    branch[:, Branch.SHIFT] = random.uniform(-12, 12, m) * (random.random(m) < 0.25)
    limits = random.uniform(6, 40, (m, 2)) * [-1, 1]
    branch[:, Branch.ANGMIN :] = limits * (random.random((m, 1)) < random.choice([0, 0.6, 1, 1]))

    g = int(random.integers(2, min(n, 4) + 1))
    gen = np.zeros((g, 21))
    gen[:, Gen.GEN_BUS], gen[:, Gen.GEN_STATUS] = random.choice(n, g, replace=False) + 1, 1
    gen[:, Gen.PMAX] = (bus[:, Bus.PD].sum() + 20) * random.uniform(0.8, 3, g) / g
    gen[:, Gen.PMIN] = gen[:, Gen.PMAX] * random.uniform(0, 0.4, g) * (random.random(g) < 0.4)
    gen[:, Gen.QMAX], gen[:, Gen.QMIN] = random.uniform(40, 250, g), -random.uniform(5, 120, g)
    quadratic = random.uniform(0, 0.1, g) * (random.random(g) < 0.6)
    gencost = np.column_stack([np.tile([2, 0, 0, 3], (g, 1)), quadratic, random.uniform([5, 0], [50, 100], (g, 2))])
    return {"version": "2", "baseMVA": 100, "bus": bus, "gen": gen, "branch": branch, "gencost": gencost}


def planted_case(seed: int) -> tuple[Case, Reading, Network, Point]:
    """An awkward network, built around a random operating point that is feasible, often only just.

    It has wide angles, large shifts, negative and tiny impedances, passive buses, and every kind of cost and limit.
    """
    random = np.random.default_rng([seed, 1])
    fields = _random_fields(random)
    bus, gen, branch = fields["bus"], fields["gen"], fields["branch"]
    n, g, m = len(bus), len(gen), len(branch)
    branch[:, [Branch.BR_R, Branch.BR_X]] *= random.choice([1, 1, 1, 1, -1], (m, 2))
    branch[:, [Branch.BR_R, Branch.BR_X]] *= random.choice([1, 1, 1, 1, 1, 1, 0.01], (m, 1))
    branch[:, Branch.SHIFT] *= random.choice([1, 14], m)
    fields["branch_shunt"] = random.uniform(-0.1, 0.1, (m, 4)) * (random.random((m, 1)) < 0.2)
    bus[0, Bus.VA] = random.uniform(-60, 60)
    va = np.radians(bus[0, Bus.VA]) + np.r_[0, random.uniform(-1, 1, n - 1)] * random.choice([0.05, 0.5, 3])
    if random.random() < 0.2:
        bus[-1, Bus.BUS_TYPE], bus[-1, Bus.VA] = 3, np.degrees(va[-1])
    vm = np.clip(random.uniform(0.87, 1.13, n), bus[:, Bus.VMIN], bus[:, Bus.VMAX])
    point = Point(vm, va, random.uniform(-1, 2, 2 * g))
    reading = Reading(flow_limit=str(random.choice(["apparent", "apparent", "current", "active"])))

    def room(scale: float, count: int) -> Array:
        return 1e-9 + scale * random.random(count) * (random.random(count) < 0.8)

    for value, low, high in zip(100 * point.u.reshape(2, -1), (Gen.PMIN, Gen.QMIN), (Gen.PMAX, Gen.QMAX), strict=True):
        gen[:, low], gen[:, high] = value - room(150, g), value + room(150, g)
    source, target = branch[:, :2].T.astype(int) - 1
    angle, limited = np.degrees(va[source] - va[target]), branch[:, Branch.ANGMAX] != 0
    spread = random.choice([20, 150])
    branch[:, Branch.ANGMIN] = np.maximum(angle - room(spread, m), -359) * limited
    branch[:, Branch.ANGMAX] = np.minimum(angle + room(spread, m), 359) * limited
    fields["gencost"] = np.array([random_cost(random) for _ in range(g * random.choice([1, 1, 2]))])

    draft = build_network(case_from_fields(fields, "draft", "draft"), reading)
    flow = flows(draft, point)
    load = sum_by(draft.injections.bus, injected(draft, point), n) - sum_by(draft.ends.bus, flow, n)
    load -= draft.buses.shunt.conj() * vm**2
    bus[:, Bus.PD], bus[:, Bus.QD] = 100 * load.real, 100 * load.imag
    loading = {"apparent": flow, "active": flow.real, "current": currents(draft, point)}[draft.flow_limit]
    rating = 100 * abs(loading).reshape(2, -1).max(axis=0) * (1 + room(1, m))
    branch[:, Branch.RATE_A] = rating * (branch[:, Branch.RATE_A] > 0)
    make_some_buses_passive(bus, gen, vm, seed)
    case = case_from_fields(fields, f"planted_{seed}", f"seed {seed}")
    return case, reading, build_network(case, reading), point


def make_some_buses_passive(bus: Array, gen: Array, vm: Array, seed: int) -> None:
    """At some buses with no generator, a shunt takes the load's place, and draws the same power at the voltage `vm`."""
    random = np.random.default_rng([seed, 3])
    chosen = (random.random(len(bus)) < random.choice([0, 0.5, 1])) & ~np.isin(bus[:, Bus.BUS_I], gen[:, Gen.GEN_BUS])
    for shunt, load, sign in ((Bus.GS, Bus.PD, 1), (Bus.BS, Bus.QD, -1)):
        bus[chosen, shunt] += sign * bus[chosen, load] / vm[chosen] ** 2
        bus[chosen, load] = 0


def random_cost(random: np.random.Generator) -> list[float]:
    kind = random.integers(6)
    if kind == 0:
        points = np.column_stack([np.sort(random.uniform(-100, 200, 3)), random.uniform(0, 3000, 3)])
        return [1, 0, 0, 3, *points.ravel()]
    cubic, quadratic = random.uniform(-2e-4, 2e-4) * (kind == 1), random.uniform(0, 0.1) * (-1 if kind == 2 else 1)
    return [2, 0, 0, 4, cubic, quadratic, random.uniform(-5, 40), random.uniform(0, 100), 0, 0]

"""Seeded networks whose limits lie exactly on a planted point, in the file's own units, and the check that uses them.

No relaxation or cut may bound above the planted cost, or call such a network infeasible. Each is written to a file
and read back, so that the reader's rounding is part of what is tested.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mpmath
import numpy as np

import bnb
from bnb.api.read_case import open_case
from bnb.search.root_bound import TextbookTask
from bnb.search.settings import make_settings
from bnb.search.tasks import BoundTask
from bnb.search.workspace import Workspace
from bounding.notices import collecting_notices
from bounding.stop import Stop
from cases.arrays import Array
from cases.problem.build import build_network
from cases.tables.columns import Branch, Bus, Gen
from relaxations.lifting.box import initial_box
from relaxations.registry import CUTS, RELAXATIONS
from scripts.checks.random_cases import make_some_buses_passive, random_cost

# Angles are multiples of this many degrees, so that the difference of two is exact.
_ANGLE_STEP = 2.0**-42
_QUARTIC = ("moment", "dsos:2", "sdsos:2")


class TightCase(NamedTuple):
    fields: dict[str, Any]
    flow_limit: str
    cost: float


def tight_case(seed: int) -> TightCase:
    """The tables hold the planted point. Loads and ratings are computed from it in 40 digits.

    Impedances run from 1e-10 to 1 per unit, shifts to 350 degrees, and an angle's range to almost two turns.
    """
    random = np.random.default_rng([seed, 2])
    n, base = int(random.integers(2, 8)), float(random.choice([100, 100, 1, 7.3, 1000]))
    vm, va, branch = _voltages_and_branches(random, n)
    source, target = branch[:, :2].T.astype(int) - 1

    def room(scale: float, count: int) -> Array:
        return scale * random.random(count) * (random.random(count) < 0.5)

    bus = np.zeros((n, 13))
    bus[:, Bus.BUS_I], bus[:, Bus.BUS_TYPE] = np.arange(1, n + 1), np.where(random.random(n) < 0.25, 3, 1)
    bus[0, Bus.BUS_TYPE], bus[:, Bus.VM], bus[:, Bus.VA] = 3, vm, va
    bus[:, Bus.VMIN], bus[:, Bus.VMAX] = vm - room(0.1, n), vm + room(0.1, n)
    bus[:, [Bus.GS, Bus.BS]] = base * random.uniform(-0.1, 0.2, (n, 2)) * (random.random((n, 1)) < 0.2)

    angle, spread, m = va[source] - va[target], random.choice([10, 100, 700]), len(branch)
    lowest, highest = np.maximum(angle - room(spread, m), -359), np.minimum(angle + room(spread, m), 359)
    limited = (random.random(m) < random.choice([0.3, 0.8, 1])) & (abs(angle) < 359)
    branch[:, Branch.ANGMIN], branch[:, Branch.ANGMAX] = lowest * limited, highest * limited

    g = int(random.integers(1, 5))
    gen = np.zeros((g, 21))
    gen[:, Gen.GEN_BUS], gen[:, Gen.GEN_STATUS] = random.integers(1, n + 1, g), 1
    for value, low, high in ((Gen.PG, Gen.PMIN, Gen.PMAX), (Gen.QG, Gen.QMIN, Gen.QMAX)):
        gen[:, value] = np.round(base * random.uniform(-1, 2, g), 3) + 1e-3 / 3
        gen[:, low], gen[:, high] = gen[:, value] - room(base, g), gen[:, value] + room(base, g)
    gencost = np.array([random_cost(random) for _ in range(g)])

    flow_limit = str(random.choice(["apparent", "apparent", "current", "active"]))
    with mpmath.workdps(40):
        loading = _fill_loads(bus, gen, branch, base, flow_limit)
    branch[:, Branch.RATE_A] = loading * (1 + room(1, m)) * (random.random(m) < 0.7)
    make_some_buses_passive(bus, gen, vm, seed)
    fields = {"version": "2", "baseMVA": base, "bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return TightCase(fields, flow_limit, sum(map(cost_at, gencost, gen[:, Gen.PG])))


def _voltages_and_branches(random: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
    """Each bus hangs on an earlier one, with a voltage that drives a moderate current. Chords then close cycles."""
    vm, va, rows = np.zeros(n), np.zeros(n), []
    vm[0], va[0] = np.round(random.uniform(0.95, 1.05), 2), random.choice([0, 7, np.round(random.uniform(-200, 200))])

    def add(source: int, target: int, size: float, tap: float, shift: float) -> None:
        r, x = size * random.uniform([0, 0.5], [0.4, 1]) * random.choice([1, 1, 1, 1, -1], 2)
        rows.append([source + 1, target + 1, r, x, random.uniform(0, 0.1), 0, 0, 0, tap, shift, 1, 0, 0])

    for child in range(1, n):
        parent, size = (
            int(random.integers(child)),
            10 ** random.uniform(*((-10, 0) if random.random() < 0.5 else (-2, 0))),
        )
        tap = float(random.choice([1, 1, np.round(random.uniform(0.95, 1.05), 3)]))
        shift = float(random.choice([0, 0, 30, 150, np.round(random.uniform(-350, 350))]))
        forward = random.random() < 0.5
        vm[child] = vm[parent] * (1 / tap if forward else tap) + min(size, 0.05) * random.uniform(-1, 1)
        drop = np.degrees(size) * random.uniform(-1, 1)
        drop = np.round(drop) if size > 0.03 else np.round(drop / _ANGLE_STEP) * _ANGLE_STEP
        va[child] = va[parent] + (-shift if forward else shift) + drop
        add(*((parent, child) if forward else (child, parent)), size, tap, shift)
        if random.random() < 0.15:
            add(*((parent, child) if forward else (child, parent)), size * random.uniform(1, 3), tap, shift)
    for _ in range(random.integers(0, n)):
        source, target = random.choice(n, 2, replace=False)
        angle = np.round(va[source] - va[target])
        add(source, target, random.uniform(0.05, 1), 1, random.choice([0, np.fmod(angle, 360)]))
    return vm, va, np.array(rows)


def _fill_loads(bus: Array, gen: Array, branch: Array, base: float, flow_limit: str) -> Array:
    """Set the loads that balance the point, and return each branch's larger loading."""
    voltage = [mpmath.mpf(vm) * mpmath.expjpi(mpmath.mpf(va) / 180) for vm, va in bus[:, [Bus.VM, Bus.VA]]]
    spare = [-mpmath.mpc(gs, -bs) * abs(v) ** 2 for (gs, bs), v in zip(bus[:, [Bus.GS, Bus.BS]], voltage, strict=True)]
    for row in gen:
        spare[int(row[Gen.GEN_BUS]) - 1] += mpmath.mpc(row[Gen.PG], row[Gen.QG])
    loading = []
    for row in branch:
        ends, charging = row[:2].astype(int) - 1, mpmath.mpc(0, row[Branch.BR_B]) / 2
        behind = voltage[ends[0]] / (row[Branch.TAP] * mpmath.expjpi(mpmath.mpf(row[Branch.SHIFT]) / 180))
        series = (behind - voltage[ends[1]]) / mpmath.mpc(row[Branch.BR_R], row[Branch.BR_X])
        sides = (behind, series), (voltage[ends[1]], -series)
        flows = [base * v * mpmath.conj(current + charging * v) for v, current in sides]
        for end, flow in zip(ends, flows, strict=True):
            spare[end] -= flow
        currents = [flow / voltage[end] for end, flow in zip(ends, flows, strict=True)]
        limited = {"apparent": flows, "active": [flow.real for flow in flows], "current": currents}[flow_limit]
        loading.append(float(max(map(abs, limited))))
    bus[:, [Bus.PD, Bus.QD]] = [[float(load.real), float(load.imag)] for load in spare]
    return np.array(loading)


def cost_at(row: Array, power: float) -> float:
    data = row[4 : 4 + int(row[3]) * (2 if row[0] == 1 else 1)]
    if row[0] == 2:
        return float(np.polyval(data, power))
    x, y = data[0::2], data[1::2]
    return float((y[:-1] + (power - x[:-1]) * np.diff(y) / np.diff(x)).max())


def faults(seed: int, folder: Path, quartic: bool = False) -> Iterator[str]:
    """Each model that bounds above the planted cost. No incumbent is used, so nothing can cap a wrong bound."""
    fields, flow_limit, cost = tight_case(seed)
    bnb.write_case(fields, path := folder / f"tight_{seed}.m")
    options: dict[str, Any] = {"flow_limit": flow_limit, "convention": "pglib"}
    if not (checked := bnb.check(path, **options)).feasible:
        yield f"seed {seed}: the planted point fails the check by {checked.violation:.1e}"
    network = build_network(*open_case(path, options))  # type: ignore[arg-type]
    box, ceiling = initial_box(network), cost + 1e-9 * abs(cost) + 1e-9
    names = [name for name in dict.fromkeys([*RELAXATIONS, *_QUARTIC]) if quartic or name not in _QUARTIC]
    models = [(name, "none") for name in names] + [("sdp" if cut == "magnitude" else "soc", cut) for cut in CUTS]
    with collecting_notices():
        for relaxation, cuts in models:
            workspace = Workspace(network, make_settings(relaxation=relaxation, cuts=cuts), Stop())
            if (lower := TextbookTask(box, np.inf).run(workspace).lower) > ceiling:
                yield f"seed {seed}: {relaxation} with the cuts {cuts} bounds {lower!r}, over {cost!r}"
        if (lower := BoundTask(box, np.inf, 0).run(Workspace(network, make_settings(), Stop())).lower) > ceiling:
            yield f"seed {seed}: propagation and sdp with the default cuts bound {lower!r}, over {cost!r}"
    result = bnb.solve(path, node_limit=2, workers=1, gap=1e-3, proof=(proof := path.with_suffix(".proof")), **options)
    verdict = bnb.verify(path, proof)
    if (
        result.status == "infeasible"
        or result.contradictions
        or max(result.lower_bound or -np.inf, verdict.lower_bound or -np.inf) > ceiling
    ):
        yield f"seed {seed}: solve ends {result.status} at {result.lower_bound!r}, for {cost!r}: {result.warnings}"
    if not verdict.verified:
        yield f"seed {seed}: its proof is rejected at {verdict.reason}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed, to go on from where a run stopped")
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument(
        "--quartic-every", type=int, default=1, metavar="N", help="the second-order relaxations are slow"
    )
    given, found = parser.parse_args(), 0
    for seed in range(given.first, given.first + given.count):
        with tempfile.TemporaryDirectory() as folder:
            for fault in faults(seed, Path(folder), seed % given.quartic_every == 0):
                found += 1
                print(fault, flush=True)
        if (seed + 1) % 100 == 0:
            print(f"done up to seed {seed}", file=sys.stderr, flush=True)
    print(f"{given.count} networks, {found} faults")
    sys.exit(bool(found))


if __name__ == "__main__":
    main()

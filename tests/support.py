"""Helpers that several test files use."""

import csv
import io
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from bnb.api.read_case import chosen_reading
from bounding.conic.recording.records import encoded
from cases.formats.load import load_case
from cases.formats.named_cases import locate
from cases.problem.build import build_network
from cases.problem.cost_values import total_cost
from cases.problem.feasibility import is_feasible
from cases.problem.own_terms import added_injections, moved_point
from cases.problem.point import Point, turned_angles
from cases.problem.stored_point import stored_point
from cases.tables.case import case_from_fields
from cases.tables.columns import Bus, Gen
from cases.tables.reading import Reading
from cases.trusted.lower_bound.replay import Replay
from cases.trusted.records import Reader
from relaxations.lifting.box import coordinates, initial_box
from relaxations.lifting.voltage_forms import voltage_basis
from scripts.checks.additions.drawing import GOAL, drawn_additions
from scripts.checks.choices.drawing import drawn_choices
from scripts.checks.choices.planted import with_choices
from scripts.checks.planted.problems import PROBLEMS, planted_problem
from scripts.checks.random_cases import planted_case

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
SAMPLES = ROOT / "tests" / "samples"
THREE_BUS_COST = 5812.64297
FIVE_BUS_COST = 17551.8909
# With these, the five-bus case needs tightening or branching. The bus-current cut would close it at once.
BRANCH_CUTS = "current,lifted,flow-rlt,generation"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference folder ../shared is missing")


def shared_rows(path):
    """The rows of a table in the reference folder, or none if that is missing."""
    return list(csv.DictReader((SHARED / path).read_text().splitlines())) if SHARED.is_dir() else []


def five_bus_text():
    return locate("five-bus").read_text()


def five_bus_fields():
    case = load_case("five-bus")
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch", "gencost")}
    return {"version": "2", "baseMVA": case.base_mva, **tables}


def with_a_passive_bus():
    """The five-bus case, with its first branch cut in two."""
    fields = five_bus_fields()
    fields["bus"], fields["branch"] = (
        np.vstack([fields[name], fields[name][row]]) for name, row in (("bus", 1), ("branch", 0))
    )
    fields["bus"][-1, [0, 2, 3]] = 6, 0, 0
    fields["branch"][[0, -1], 2:5] /= 2
    fields["branch"][0, 1] = fields["branch"][-1, 0] = 6
    return fields


def case_of(fields, name="test"):
    return case_from_fields(fields, name, name)


def network_of(fields, **reading):
    return build_network(case_of(fields), Reading(**reading))


@cache
def planted(seed):
    """An awkward network and a feasible point of it."""
    return planted_case(seed)[2:]


def holding(case, point):
    bus, gen = case.bus.copy(), case.gen.copy()
    bus[:, Bus.VM], bus[:, Bus.VA] = point.vm, np.degrees(point.va)
    gen[:, Gen.PG], gen[:, Gen.QG] = 100 * point.u.reshape(2, -1)
    return replace(case, bus=bus, gen=gen)


@cache
def planted_with_additions(seed):
    """The same, with random constraints and controls, and every other time with a sum as its objective.

    The controls of a rated current are left out. Their ties have the tests of whole runs.
    """
    case, reading, own, point = planted_case(seed)
    additions = drawn_additions(holding(case, point), reading, np.random.default_rng(seed))
    controls = [row for row in additions.controls if (reading.flow_limit, row["column"]) != ("current", "TAP")]
    options = {"constraints": additions.constraints, "controls": controls or None, "flow_limit": reading.flow_limit}
    network = build_network(case, chosen_reading(options | ({"maximize": GOAL} if seed % 2 else {}), []))
    return network, moved_point(own, point, network)


def in_its_problem(problem):
    """The network of a planted problem of its own kind, with no ceiling, and the planted point in it."""
    plain = build_network(problem.solved, Reading("loss", **problem.options))
    network = build_network(problem.case, Reading(problem.kind, **problem.options))
    own = stored_point(plain, problem.solved, problem.solved)
    u, added = moved_point(plain, own, network).u.copy(), added_injections(network)[2 if network.margin else 0 :]
    given = (network.buses.load[: len(own.vm)] - plain.buses.load)[network.injections.bus[added]]
    u[added], u[len(network.injections) + added] = given.real, given.imag
    if network.margin is None:
        return network, Point(own.vm, turned_angles(network.buses, own.va), u)
    # A margin beyond what can bind is as good as the highest.
    t = min(problem.value, network.injections.upper[network.margin.entry] if problem.kind == "ratings" else np.inf)
    u[[network.margin.entry, network.margin.entry + 1]] = t, -t
    return network, Point(np.append(own.vm, 1), turned_angles(network.buses, np.append(own.va, 0)), u)


KINDS_WITH_CHOICES = (*PROBLEMS, "awkward cost", "awkward sum")


@cache
def planted_with_choices(seed, most_output=1e3):
    """A network with discrete controls, and a feasible point of one selection. Seeds take the kinds in turn."""
    return chosen_point(seed, most_output)[:2]


def chosen_point(seed, most_output=1e3):
    """The same, and what the point costs in the plain case that its selection makes."""
    kind = KINDS_WITH_CHOICES[seed % len(KINDS_WITH_CHOICES)]
    if kind in PROBLEMS:
        problem, point = _feasible_problem(len(PROBLEMS) * seed + PROBLEMS.index(kind), most_output)
        reading, (problem, made, _) = Reading(kind, **problem.options), with_choices(problem, seed)
        given, options = problem.case, problem.options
    else:
        case, reading, _, point = planted_case(seed)
        made, given, options, value = drawn_choices(case, holding(case, point), reading, np.random.default_rng(seed))
        options |= {"flow_limit": reading.flow_limit} | ({"minimize": GOAL} if kind == "awkward sum" else {})
    asked, plain = chosen_reading(options, []), build_network(made, reading)
    network = build_network(given, replace(asked, objective=kind) if kind in PROBLEMS else asked)
    cost = value if kind == "awkward sum" else total_cost(plain.costs, point.u)
    # A load margin with no end has no cost, and a constraint can give it an end.
    if kind == "load" and not network.margin.endless:
        cost = -problem.value
    return network, moved_point(plain, point, network), cost


def _feasible_problem(first, most_output):
    """Some planted margins lie beyond their cap. And near zero voltage, no digits tell the current in a tap's tie."""
    for seed in range(first, first + 60_000, 1000 * len(PROBLEMS)):
        problem = planted_problem(seed)
        gen, limits = problem.case.gen.copy(), [Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN]
        gen[:, limits] = gen[:, limits].clip(-most_output, most_output)
        network, point = in_its_problem(problem := problem._replace(case=replace(problem.case, gen=gen)))
        if is_feasible(network, point) and (point.vm.min() > 1e-3 or not network.ends.limits_current.any()):
            return problem, point
    raise LookupError(first)


def _with_some_decided(box, network, values, share, random):
    """This share of the choices is decided, and half of the conditions of those hold. The others are all open."""
    choices, conditions, root = network.choices, network.conditions, initial_box(network)
    lo, hi, decided = box.lo.copy(), box.hi.copy(), random.random(len(values)) < share
    lo[choices.entry], hi[choices.entry] = root.lo[choices.entry], root.hi[choices.entry]
    box = replace(box, lo=lo, hi=hi)
    k = decided[choices.entry] & (abs(values[choices.entry] - choices.lower) < 1e-12)
    n = decided[conditions.status] & (values[conditions.status] == conditions.state)
    n &= random.random(len(conditions)) < 0.5
    box = box.narrowed(choices.entry[k], choices.lower[k], choices.upper[k])
    return box.narrowed(conditions.entry[n], conditions.lower[n], conditions.upper[n])


def boxes_around(network, point, seed, count=4):
    """The case's own box, then ever smaller random ones that hold the point, often on a face.

    In turn, those have no choice decided, or some, or all, or have a choice's range cut like any other.
    """
    random = np.random.default_rng(seed)
    box, values = initial_box(network), coordinates(network, point)
    yield box
    for n in range(1, count):
        below, above = random.random((2, len(values))) * (random.random((2, len(values))) < 0.8) * 0.3 ** (n * n - 1)
        chosen = np.flatnonzero(random.random(len(values)) < 0.7)
        pad = 1e-12 * (1 + abs(values))
        lo, hi = values - below * (values - box.lo) - pad, values + above * (box.hi - values) + pad
        smaller, share = box.narrowed(chosen, lo[chosen], hi[chosen]), (0, 0.5, 1, None)[(seed // 8 + seed + n) % 4]
        as_it_is = share is None or not len(network.choices)
        yield smaller if as_it_is else _with_some_decided(smaller, network, values, share, random)


def in_basis(space, point):
    """The point's voltages, each less that of its anchor."""
    anchor, pair, _ = voltage_basis(space)
    return point.voltage - point.voltage[anchor] * (pair >= 0)


def holds(box, network, point):
    values = coordinates(network, point)
    slack = 1e-12 * (1 + abs(values))
    return bool(((box.lo - slack <= values) & (values <= box.hi + slack)).all())


def broken_rows(model, box, point):
    """The kinds of the rows and ranges that a point does not meet. Each has only its own allowance for rounding."""
    from bounding.backends.cones import distance_outside

    program = model.program(box)
    x = model.lift(point, box)
    outside = distance_outside(program.blocks, program.b - program.A @ x)
    broken = {
        block.kind
        for block, distance in zip(program.blocks, outside, strict=True)
        if distance > 1e-10 + 10 * program.error[block.rows].max()
    }
    slack = 1e-10 * (1 + abs(x))
    if ((x < program.lo - slack) | (x > program.hi + slack)).any():
        broken.add("ranges")
    cost = total_cost(model.network.costs, point.u)
    return broken | ({"cost"} if program.cost.at(x) > cost + 1e-9 * abs(cost) else set())


def five_bus_powermodels(per_unit):
    data = five_bus_fields()
    mva, degree = (100, np.pi / 180) if per_unit else (1, 1)

    def table(rows, entry):
        return {str(k): {"index": k, **entry(*row)} for k, row in enumerate(rows.tolist(), 1)}

    def generator(*row):
        limits = {name: row[k] / mva for name, k in {"qmax": 3, "qmin": 4, "pmax": 8, "pmin": 9}.items()}
        cost = [term * mva**power for power, term in enumerate(row[:24:-1])][::-1]
        return {"gen_bus": row[0], "gen_status": 1, "model": 2, "ncost": len(cost), "cost": cost, **limits}

    def branch(f, t, r, x, b, rating, *row):
        rest = {
            "b_fr": b / 2,
            "b_to": b / 2,
            "tap": 1,
            "shift": 0,
            "angmin": row[5] * degree,
            "angmax": row[6] * degree,
        }
        return {"f_bus": f, "t_bus": t, "br_r": r, "br_x": x, **rest} | ({"rate_a": rating / mva} if rating else {})

    return {
        "per_unit": per_unit,
        "baseMVA": 100,
        "bus": table(data["bus"], lambda *row: {"bus_type": row[1], "vmax": row[11], "vmin": row[12]}),
        "load": table(data["bus"], lambda *row: {"load_bus": row[0], "pd": row[2] / mva, "qd": row[3] / mva}),
        "gen": table(np.hstack([data["gen"], data["gencost"]]), generator),
        "branch": table(data["branch"], branch),
        "storage": {},
    }


def replayed(network, records):
    """The checker, after these steps of one node."""
    replay = Replay(network)
    data = b"".join(encoded(record.fields, record.arrays) for record in records) + encoded({"step": "leaf"}, {})
    with np.errstate(all="ignore"):
        replay.run(Reader(io.BytesIO(data), 10**7))
    return replay

"""A planted point survives every derived range, row and verdict, in each kind of problem."""

from functools import cache
from itertools import count

import numpy as np
import pytest

from bnb.search.settings import make_settings
from bounding.checker.grid import Grid
from bounding.checker.multipliers import Lagrangian, Linear
from bounding.checker.net_currents import NetCurrents
from bounding.checker.rows import _KINDS, Deriver, Rows
from bounding.conic.recording.steps import bound_step
from cases.errors import CaseError
from cases.problem.build import build_network
from cases.problem.edited import own_point, with_stand_ins
from cases.problem.feasibility import is_feasible
from cases.problem.jumpers import _injected_currents, jumper_loops
from cases.problem.point import Point, jumper_currents
from cases.problem.ranges.injections import finite_ranges
from cases.problem.ranges.margins import Highest, highest_load_factor, is_unbounded
from cases.problem.stored_point import stored_point
from cases.tables.case import case_from_fields
from cases.tables.reading import Reading
from relaxations.lifting.box import coordinates, initial_box
from relaxations.model import Model
from scripts.checks.planted.problems import PROBLEMS, faults, planted_problem
from tests.bounding.checker.forging import records_of
from tests.support import boxes_around, broken_rows


@cache
def planted_in_its_problem(seed):
    """The network of a seed's own kind of problem, with no ceiling, and the planted point in it."""
    problem = planted_problem(seed)
    original = case_from_fields(problem.network.fields, "planted", "planted")
    plain = build_network(original, Reading("loss", **problem.options))
    network, own = (
        build_network(problem.case, Reading(problem.kind, **problem.options)),
        stored_point(plain, original, original),
    )
    u, last = with_stand_ins(network, own).u.copy(), len(network.injections.gen_row)
    added = np.arange(last - network.stand_ins, last)[2 if network.margin else 0 :]
    given = (network.buses.load[: len(own.vm)] - plain.buses.load)[network.injections.bus[added]]
    u[added], u[len(network.injections) + added] = given.real, given.imag
    if network.margin is None:
        return network, Point(own.vm, network.buses.turned(own.va), u)
    # A margin beyond what can bind is as good as the highest.
    t = (
        min(problem.value, network.injections.upper[network.margin.entry])
        if problem.kind == "ratings"
        else problem.value
    )
    u[[network.margin.entry, network.margin.entry + 1]] = t, -t
    return network, Point(np.append(own.vm, 1), network.buses.turned(np.append(own.va, 0)), u)


@pytest.mark.parametrize("kind", range(len(PROBLEMS)), ids=PROBLEMS)
def test_derived_ranges_keep_the_planted_point(kind):
    """Ranges of unlimited injections keep only some best point, but its voltages and flows are this one's."""
    tried = 0
    for seed in range(kind, 300, len(PROBLEMS)):
        try:
            network, planted = planted_in_its_problem(seed)
        except CaseError:
            continue
        margin, box, values = network.margin, initial_box(network), coordinates(network, planted)
        if margin and planted.u[margin.entry] > network.injections.upper[margin.entry]:
            assert margin.cap is not None or not network.costs.coefficients.any(), seed
            continue
        assert is_feasible(network, planted), seed
        at = np.append(network.injections.bus, network.injections.bus + len(network.buses))
        unlimited = np.maximum(-network.injections.lower, network.injections.upper) > 1e4
        shifted = unlimited & (np.bincount(at, unlimited)[at] > 1)
        if margin:
            shifted[margin.entry] = False
        kept, slack = np.append(np.ones(box.layout.u.start, bool), ~shifted), 1e-9 * (1 + abs(values))
        for ranges in (box, Grid(network).root_box()):
            assert ((ranges.lo - slack <= values) & (values <= ranges.hi + slack))[kept].all(), seed
        tried += 1
    assert tried > 35


def one_of_each_kind(wanted):
    """For each kind of problem, the first network that has this feature, and holds the point in its ranges."""
    for kind in range(len(PROBLEMS)):
        for seed in count(kind, len(PROBLEMS)):
            if (abs(planted_problem(seed).case.gen) < 1e6).all():
                network, planted = planted_in_its_problem(seed)
                if wanted(network) and is_feasible(network, planted):
                    yield network, planted
                    break


FEATURES = {
    "loops": lambda network: len(jumper_loops(network).chord),
    "ties": lambda network: network.branches.is_tie.any(),
    "star points": lambda network: network.buses.star_point.any(),
    "mixed limits": lambda network: network.flow_limit == "mixed",
}


@pytest.mark.parametrize("feature", FEATURES)
def test_rows_keep_the_planted_point(feature):
    for n, (network, planted) in enumerate(one_of_each_kind(FEATURES[feature])):
        settings = make_settings().with_stars(tuple(range(len(network.buses))) * (n % 2))
        model = Model(network, settings.relaxation, settings.cuts)
        for box in boxes_around(network, planted, n, 3):
            assert not broken_rows(model, box, planted)


def test_the_checkers_rows_of_loops_keep_the_planted_point_and_no_other_share():
    for network, planted in one_of_each_kind(FEATURES["loops"]):
        settings, box, grid = make_settings(), initial_box(network), Grid(network)
        model = Model(network, settings.relaxation, settings.cuts)
        program, k = model.program(box), network.branches.jumpers
        (record,) = records_of(b"opf-bnb proof\n" + bound_step(model, box, program, 0 * program.b, 0).record)
        with np.errstate(all="ignore"):
            x = Lagrangian(grid, record, 10**6).x
        deriver = Deriver(x, lambda grid=grid: NetCurrents(grid, 10**6), grid.root_box())
        blocks = [deriver.rows(name, record) for name in record.fields["rows"] if name.startswith("jumper loop")]
        rows = Linear([(block.terms, len(block.constant.lo)) for block in blocks], x.quantities)
        coefficients = (
            rows.summed(np.eye(4 * len(jumper_loops(network).chord)))[0] / abs(network.branches.impedance[k]).max()
        )
        for extra, holds in ((0, True), (0.01, False)):
            current = jumper_currents(network, planted) + extra * (np.arange(len(k)) == jumper_loops(network).chord[0])
            power, values = planted.voltage[network.branches.source[k]] * current.conj(), np.zeros(x.quantities)
            values[x.series_p], values[x.series_q], values[x.series_current] = power.real, power.imag, abs(current) ** 2
            assert (values @ coefficients >= -1e-12).all() == holds


def margin_as_any_injection(buses, ends, bus, limits, links, costs, margin):
    return finite_ranges(buses, ends, bus, limits, links, costs, None)


def no_current_without_power(network):
    found = _injected_currents(network)
    powerless = (network.buses.load == 0) & ~np.isin(np.arange(len(found)), network.injections.bus)
    return np.where(powerless, 0, found)


def load_factors_up_to_1000(plain):
    return Highest(1e3, False) if is_unbounded(plain, "load") else highest_load_factor(plain)


def chords_by_their_voltages(network, point):
    branches, voltage, current = network.branches, point.voltage, jumper_currents(network, point)
    k = branches.jumpers[chord := jumper_loops(network).chord]
    current[chord] = (
        voltage[branches.source[k]] / branches.turns[k] - voltage[branches.target[k]]
    ) / branches.impedance[k]
    return current


def links_widened_at_the_root(deriver, k):
    links, u = deriver.network.links, deriver.x.u
    terms = [(u[links.first[k]], -links.a[k]), (u[links.second[k]], -links.b[k])]
    return Rows(deriver.grid.link_limits(deriver.box)[k], terms, links.equal[k])


def island_left_unturned(network, own, point):
    return own_point(network, network if network.margin is None else own, point)


# What to replace with what, to put a fault back, and a seed that then fails.
OLD_FAULTS = {
    "a margin cut to 0": ("cases.problem.build.finite_ranges", margin_as_any_injection, 34),
    "no current at zero voltage": ("cases.problem.jumpers._injected_currents", no_current_without_power, 61),
    "an unstated cap": ("cases.problem.stand_ins.highest_load_factor", load_factors_up_to_1000, 1491),
    "any share in a loop": ("cases.problem.point.jumper_currents", chords_by_their_voltages, 14),
    "a moved reference": ("bnb.results.margins.own_point", island_left_unturned, 542),
    "links widened at the root": (
        "bounding.checker.rows._KINDS",
        _KINDS | {"link": ("link", links_widened_at_the_root, False)},
        147,
    ),
    "no rows for loops of couplers": ("bounding.checker.power_flow._COUPLER_IMPEDANCE", 0, 38),
}


@pytest.mark.parametrize("fault", OLD_FAULTS)
def test_a_run_fails_only_with_an_old_fault_put_back(fault, tmp_path, monkeypatch):
    target, replacement, seed = OLD_FAULTS[fault]
    assert list(faults(seed, tmp_path)) == []
    monkeypatch.setattr(target, replacement)
    (again := tmp_path / "again").mkdir()
    assert list(faults(seed, again))

"""A planted point survives every derived range, row and verdict, in each kind of problem."""

from functools import cache
from itertools import count

import numpy as np
import pytest

from bnb.search.settings import make_settings
from bounding.conic.recording.steps import bound_step
from cases.errors import CaseError
from cases.problem.build import build_network
from cases.problem.feasibility import is_feasible
from cases.problem.jumpers import jumper_loops
from cases.problem.point import jumper_currents
from cases.tables.reading import Reading
from cases.trusted.grid import Grid
from cases.trusted.lower_bound.multipliers import Lagrangian, Linear
from cases.trusted.lower_bound.net_currents import NetCurrents
from cases.trusted.lower_bound.rows import Deriver
from cases.trusted.lower_bound.variables import Variables
from cases.trusted.records import Record
from relaxations.lifting.box import coordinates, initial_box
from relaxations.model import Model
from scripts.checks.forged.editing import records_of
from scripts.checks.planted.old_faults import OLD_FAULTS, faults_of_seed
from scripts.checks.planted.problems import PROBLEMS, planted_problem
from tests.small_cases import branch, bus, case, gen
from tests.support import boxes_around, broken_rows, case_of, in_its_problem


@cache
def planted_in_its_problem(seed):
    return in_its_problem(planted_problem(seed))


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
        settings = make_settings().with_cut_buses(tuple(range(len(network.buses))) * (n % 2))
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


def test_the_checker_widens_a_link_by_no_range_of_the_root():
    """Behind this jumper, the root's range of the load is a million times the feasible one."""
    fields = case([bus(1), bus(2, (25, 5))], [gen(1, 0, 200)], [branch(1, 2, -1e-7, -1e-6)])
    network = build_network(case_of(fields), Reading("load"))
    grid, nothing, each = Grid(network), np.zeros(0, int), np.arange(len(network.links))
    x = Variables(grid, network.pairs.ratio, network.pairs.shift, nothing, nothing, nothing, False)
    rows = Deriver(x, None, grid.root_box()).rows("link:0", Record("bound", {}, {"link:0": each}))
    assert (grid.root_box()[grid.u].largest.max() > 1e6, rows.constant.radius.max() < 1e-14) == (True, True)


# The fault of the links shows only in last digits, which differ between machines. The test above holds that one.
@pytest.mark.parametrize("name", [name for name in OLD_FAULTS if "links" not in name])
def test_a_run_fails_only_with_an_old_fault_put_back(name):
    assert faults_of_seed(OLD_FAULTS[name], put_back=False) == []
    assert faults_of_seed(OLD_FAULTS[name], put_back=True)

"""True AC-feasible points of a box survive propagation and tightening."""

from itertools import product

import numpy as np
import pytest

from bnb.api.read_case import chosen_reading
from bounding.backends.registry import BACKENDS
from bounding.narrowing.propagation import Propagator
from bounding.narrowing.selection import both_range_ends
from bounding.narrowing.tightening import Guide, tighten
from bounding.stop import Stop
from cases.graph.cycles import angle_cycles
from cases.problem.build import build_network
from cases.problem.cost_values import total_cost
from cases.tables.columns import Branch
from relaxations.lifting.box import PARTS, coordinates, initial_box
from relaxations.model import Model
from relaxations.registry import CUTS, RELAXATIONS
from tests.small_cases import branch, bus, case, gen
from tests.support import (
    FIVE_BUS_COST,
    boxes_around,
    case_of,
    five_bus_fields,
    holds,
    network_of,
    planted,
    planted_with_additions,
    planted_with_choices,
)


def propagator(network):
    return Propagator(network, initial_box(network).layout, angle_cycles(network))


@pytest.mark.parametrize(
    ("plant", "count"), [(planted, 150), (planted_with_additions, 150), (planted_with_choices, 32)]
)
def test_propagation_keeps_feasible_points_and_narrows_every_part(plant, count):
    narrowed = set()
    for seed in range(count):
        network, point = plant(seed)
        for box in boxes_around(network, point, seed):
            after = propagator(network).narrow(box, rounds=5)
            assert holds(after, network, point), seed
            narrowed |= {box.layout.locate(k)[0] for k in np.flatnonzero(after.ranges.width < box.ranges.width / 2)}
    assert narrowed == set(PARTS)


@pytest.mark.parametrize(("limit", "possible"), [(0, True), (170, False)])
def test_angles_may_wind_around_a_cycle_only_if_a_branch_of_it_has_no_limit(limit, possible):
    fields = five_bus_fields()
    fields["branch"][:, [Branch.RATE_A, Branch.ANGMIN, Branch.ANGMAX]] = 0, -limit, limit
    fields["branch"][:, Branch.BR_X] = 50
    fields["bus"][:, 2:4], fields["gen"][:, 9] = 0, -100
    fields["gen"][:, 0] = 1, 2, 3, 4, 5
    network = network_of(fields)
    box, ends = initial_box(network), list(zip(network.pairs.i.tolist(), network.pairs.j.tolist(), strict=True))
    entries = box.layout.angle.start + np.array([ends.index(pair) for pair in ((0, 3), (3, 4), (0, 4))])
    angles = np.radians([120, 120, -120])
    assert propagator(network).narrow(box.narrowed(entries, angles - 0.1, angles + 0.1)).empty != possible


@pytest.mark.parametrize(("closed", "possible"), [(2, True), (3, False)])
def test_angles_may_wind_around_a_cycle_until_all_its_switches_are_closed(closed, possible):
    buses, units = [bus(k) for k in (1, 2, 3)], [gen(k, -100, 100) for k in (1, 2, 3)]
    fields = case(buses, units, [branch(1, 2, 0, 50), branch(2, 3, 0, 50), branch(1, 3, 0, 50)])
    fields["branch"][:, Branch.ANGMIN :] = -170, 170
    network = build_network(
        case_of(fields), chosen_reading({"controls": [{"table": "branch", "column": "BR_STATUS"}]}, [])
    )
    box, angles = initial_box(network), np.radians([120, -120, 120])
    box = box.narrowed(box.layout.angle.start + np.arange(3), angles - 0.1, angles + 0.1)
    assert propagator(network).narrow(box.narrowed(network.switches.status[:closed], 1, 1)).empty != possible


@pytest.mark.parametrize(
    ("solver", "plant", "seed"),
    [
        *product(["native", "clarabel"], [planted], range(24)),
        *product(["native"], [planted_with_additions], range(24)),
        *product(["native"], [planted_with_choices], range(8)),
    ],
)
def test_tightening_keeps_a_feasible_point_at_the_cutoff(seed, solver, plant):
    network, point = plant(seed)
    model = Model(network, RELAXATIONS[("soc", "tcr", "sdp")[seed % 3]], list(CUTS.values()))
    random, cost = np.random.default_rng(seed), total_cost(network.costs, point.u)
    for box, cutoff in zip(boxes_around(network, point, seed, 3), (cost, np.inf, cost), strict=True):
        parts = [getattr(box.layout, part) for part in (*PARTS, "angle")]
        entries = [int(random.integers(part.start, part.stop)) for part in parts]
        entries += [
            *network.products.factor[:2].tolist(),
            *random.permutation(network.choices.entry.copy())[:3].tolist(),
        ]
        guide = Guide(random.uniform(box.lo, box.hi), cost - 100)
        after, _, solves, _ = tighten(model, box, both_range_ends(entries), cutoff, guide, BACKENDS[solver](), Stop())
        assert solves
        assert holds(after, network, point)


def test_the_cutoff_narrows_ranges_to_the_optimum_and_empties_a_box_under_it():
    from bounding.local.casadi_model import PolarSolver
    from bounding.local.starts import numbered_start
    from relaxations.lifting.angle_fit import AngleFit

    network = network_of(five_bus_fields())
    best = PolarSolver(network, Stop()).solve(numbered_start(network, AngleFit(network), 0))
    model = Model(network, RELAXATIONS["sdp"], list(CUTS.values()))
    box, guide = propagator(network).narrow(model.space.initial), Guide(coordinates(network, best), 17000)
    angles = list(range(box.layout.angle.start, box.layout.angle.stop))
    free, capped, below = (
        tighten(model, box, both_range_ends(angles), cutoff, guide, BACKENDS["clarabel"](), Stop())[0]
        for cutoff in (np.inf, FIVE_BUS_COST + 0.01, 17000)
    )
    assert holds(capped, network, best)
    assert capped.angle.width.sum() < 0.5 * free.angle.width.sum()
    assert below.empty

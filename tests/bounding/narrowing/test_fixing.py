"""Fixing choices by multipliers keeps each feasible point under the cutoff, and the checker confirms it."""

import numpy as np
import pytest

from bnb.search.settings import make_settings
from bounding.backends.native.backend import Native
from bounding.conic.lower_bound import lower_bound
from bounding.conic.recording.steps import fixing_step
from bounding.conic.safe import safe_bound
from bounding.narrowing.fixing import fixed_by_multipliers
from bounding.narrowing.propagation import Propagator
from bounding.stop import Stop
from cases.graph.cycles import angle_cycles
from cases.problem.cost_values import total_cost
from cases.trusted.records import MAGIC
from relaxations.model import Model
from scripts.checks.forged.editing import records_of
from tests.support import holds, planted_with_choices, replayed


def solved(seed):
    network, point = planted_with_choices(seed)
    settings = make_settings().with_cut_buses(())
    model = Model(network, settings.relaxation, settings.cuts)
    program = model.program(model.space.initial)
    return model, point, program, lower_bound(program, Native(), Stop())


def checkers_box(model, program, z, cutoff):
    step = fixing_step(model, model.space.initial, program, z, cutoff)
    return replayed(model.network, records_of(MAGIC + step.record)).box


@pytest.mark.parametrize("seed", range(16))
def test_a_feasible_point_at_the_cutoff_survives_any_multipliers(seed):
    model, point, program, found = solved(seed)
    network, box, random = model.network, model.space.initial, np.random.default_rng(seed)
    cost = total_cost(network.costs, point.u)
    for noise in (0, 1e-3):
        z = found.z * (1 + noise * random.normal(size=len(found.z)))
        fixing = fixed_by_multipliers(model.space, box, program, z, cost)
        assert holds(fixing.box, network, point)
        assert holds(checkers_box(model, program, fixing.z, cost), network, point)
    assert fixed_by_multipliers(model.space, box, program, found.z, np.inf).box is box


def test_what_is_ruled_out_costs_more_than_the_cutoff_and_the_checker_rules_it_out_too():
    fixed = 0
    for seed in range(16):
        model, point, program, found = solved(seed)
        box, gap = model.space.initial, total_cost(model.network.costs, point.u) - found.lower
        fixing = fixed_by_multipliers(model.space, box, program, found.z, cutoff := found.lower + 0.02 * gap)
        assert safe_bound(program, program.cost, fixing.z) >= found.lower - 1e-6 * (1 + abs(found.lower))
        confirmed = checkers_box(model, program, fixing.z, cutoff)
        for entry in np.flatnonzero(fixing.box.ranges.width < box.ranges.width)[:2]:
            assert fixing.box.lo[entry] <= confirmed.lo[entry] <= confirmed.hi[entry] <= fixing.box.hi[entry]
            end = box.lo[entry] if fixing.box.lo[entry] > box.lo[entry] else box.hi[entry]
            other = Propagator(model.network, box.layout, angle_cycles(model.network)).narrow(
                box.narrowed(entry, end, end)
            )
            assert other.empty or lower_bound(model.program(other), Native(), Stop()).lower >= cutoff
            fixed += 1
    assert fixed >= 10

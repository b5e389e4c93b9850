"""Tightening in a neighbourhood keeps feasible points, and the checker confirms it from the neighbourhood alone."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

import bnb
from bnb.search.settings import make_settings
from bounding.backends.native.backend import Native
from bounding.conic.lower_bound import lower_bound
from bounding.conic.recording.records import encoded
from bounding.conic.recording.steps import bound_step, fixing_step
from bounding.narrowing.neighbourhood import DualisedProgram
from bounding.narrowing.selection import both_range_ends, nearest_buses
from bounding.narrowing.tightening import Guide, tighten
from bounding.stop import Stop
from cases.graph.cliques import neighbours
from cases.problem.build import build_network
from cases.problem.cost_values import total_cost
from cases.trusted.basics import Rejected
from cases.trusted.records import MAGIC
from relaxations.algebra.affine import Affine
from relaxations.families.low_rank import LowRankSemidefinite
from relaxations.lifting.box import PARTS, coordinates
from relaxations.lifting.voltage_forms import voltage_basis
from relaxations.model import Model
from scripts.checks.forged.editing import records_of
from tests.support import boxes_around, holds, in_basis, planted, planted_with_choices, replayed


@pytest.fixture(autouse=True)
def smallest_neighbourhoods(monkeypatch):
    monkeypatch.setattr("bounding.narrowing.neighbourhood.NEARBY_BUSES", 1)


def model_of(network, seed):
    settings = make_settings()
    return Model(network, LowRankSemidefinite(), (settings.with_cut_buses(()) if seed % 2 else settings).cuts)


def tightened(seed, box, plant=planted):
    """The box after tightening one entry of each part, with a cutoff at the planted point, and the proof's steps."""
    network, point = plant(seed)
    model, random, cost = model_of(network, seed), np.random.default_rng(seed), total_cost(network.costs, point.u)
    program = model.program(box)
    found = lower_bound(program, Native(), Stop())
    dualised, steps = (
        DualisedProgram(model.space, program, found.z),
        [bound_step(model, box, program, found.z, found.lower)],
    )
    guide = Guide(coordinates(network, point), found.lower)
    for part in (getattr(box.layout, part) for part in PARTS):
        entries = [int(random.integers(part.start, part.stop))]
        box = tighten(model, box, both_range_ends(entries), cost, guide, Native(), Stop(), steps, dualised)[0]
    return box, records_of(MAGIC + b"".join(step.record for step in steps))


@cache
def tightened_around(seed, number):
    """One of the boxes around a planted point, and what `tightened` gives for it. Several tests share these."""
    box = list(boxes_around(*planted(seed), seed, 2))[number]
    return box, *tightened(seed, box)


def test_a_feasible_point_at_the_cutoff_survives():
    narrowed = set()
    for seed in range(36):
        network, point = planted(seed)
        for number in range(2):
            box, after, _ = tightened_around(seed, number)
            assert holds(after, network, point), seed
            narrowed |= {box.layout.locate(k)[0] for k in np.flatnonzero(after.ranges.width < 0.9 * box.ranges.width)}
    assert narrowed == set(PARTS)


def test_with_discrete_controls_it_survives_the_solvers_ranges_and_the_checkers():
    steps = set()
    # The last has a branch whose rating and angle limit cannot both hold.
    for seed in (1, 4, 6, 7, 8, 11):
        network, point = planted_with_choices(seed)
        after, records = tightened(seed, next(boxes_around(network, point, seed)), planted_with_choices)
        assert holds(after, network, point), seed
        assert holds(replayed(network, records).box, network, point), seed
        steps |= {record.step for record in records}
    assert "nearby" in steps


def test_the_dualised_cost_is_under_the_true_one_for_any_multipliers():
    """Those of a bound, disturbed. Where they leave no semidefinite form, the dualised cost is minus infinity."""
    dualised = 0
    for seed in range(40):
        network, point = planted(seed)
        model, random = model_of(network, seed), np.random.default_rng(seed)
        for box in boxes_around(network, point, seed, 2):
            program, centre = model.program(box), np.array([seed % 3])
            z = lower_bound(program, Native(), Stop()).z
            z = z * (1 + random.normal(size=len(z)) * 10.0 ** random.integers(-9, -1))
            near = DualisedProgram(model.space, program, z).around(centre, Affine.constant(0.0, 1))
            buses = np.unique(voltage_basis(model.space).matrix[nearest_buses(neighbours(network), centre, 1)].indices)
            x = np.append(model.lift(point, box)[near.columns], 0)
            x[-1] = near.program.forms.at(in_basis(model.space, point)[buses], len(x))[-1]
            cost, found = total_cost(network.costs, point.u), near.program.cost.at(x)
            assert found <= cost + 1e-9 * abs(cost), seed
            dualised += len(near.columns) < len(program.lo) and found > -np.inf
    assert dualised > 30


def test_a_neighbourhood_is_small_and_has_the_bound_of_the_whole():
    model = model_of(build_network(bnb.read_case("pglib_opf_case300_ieee")), 2)
    program = model.program(model.space.initial)
    whole = lower_bound(program, Native(), Stop())
    near = DualisedProgram(model.space, program, whole.z).around(np.array([100]), Affine.constant(0.0, 1)).program
    assert len(near.b) < len(program.b) / 4
    assert lower_bound(near, Native(), Stop(), whole.lower * 1.01).lower == pytest.approx(whole.lower, rel=1e-4)


def test_multipliers_that_give_no_bound_tighten_nothing_and_say_so():
    model = model_of(build_network(bnb.read_case("pglib_opf_case30_ieee")), 0)
    program = model.program(box := model.space.initial)
    dualised = DualisedProgram(model.space, program, np.random.default_rng(0).normal(size=len(program.b)))
    guide = Guide(box.ranges.middle, 0.0)
    with pytest.warns(UserWarning, match="was not tightened"):
        assert tighten(model, box, both_range_ends([0]), 1e9, guide, Native(), Stop(), None, dualised).box is box


def test_the_checker_confirms_each_range():
    confirmed = 0
    for seed in range(36):
        _, after, records = tightened_around(seed, 0)
        replay = replayed(planted(seed)[0], records)
        for solve in (solve for record in records[1:] for solve in record.fields["solves"]):
            entry, confirmed = solve["entry"], confirmed + 1
            assert [replay.box.lo[entry], replay.box.hi[entry]] == pytest.approx([after.lo[entry], after.hi[entry]])
    assert confirmed > 100


def test_the_checker_confirms_ranges_where_the_bound_has_far_larger_multipliers_than_they_have(monkeypatch):
    """The checker then pays more for the rounding of the bound's form than for all else."""
    monkeypatch.setattr("bounding.narrowing.neighbourhood.NEARBY_BUSES", 80)
    monkeypatch.setattr("bounding.conic.recording.short_multipliers._FINEST", 1.0)
    network = build_network(bnb.read_case("pglib_opf_case89_pegase__api"))
    model = model_of(network, 0)
    found = lower_bound(program := model.program(box := model.space.initial), Native(), Stop())
    dualised, steps = (
        DualisedProgram(model.space, program, found.z),
        [bound_step(model, box, program, found.z, found.lower)],
    )
    guide = Guide(model.coordinates(found.x, box), found.lower)
    after = tighten(
        model, box, both_range_ends(range(8)), found.lower * 1.01, guide, Native(), Stop(), steps, dualised
    ).box
    assert (after.vm.width < box.vm.width).sum() > 2
    assert replayed(network, records_of(MAGIC + b"".join(step.record for step in steps))).box.lo[:8] == pytest.approx(
        after.lo[:8]
    )


def no_bound(records):
    del records[0]


def bound_of_a_sibling(records):
    branch, leaf = records_of(
        MAGIC + encoded({"step": "branch", "entry": 0, "value": 9.0}, {}) + encoded({"step": "leaf"}, {})
    )
    branch.fields["value"] = float(records[0].arrays["hi"][0])
    records[:1] = branch, records[0], leaf


def narrower_range(records):
    solve = records[1].fields["solves"][0]
    solve["lo"], solve["hi"] = solve["lo"] + 1e-5, solve["hi"] - 1e-5


def multipliers_outside_their_cones(records):
    records[1].arrays["z"] *= -1


def repeated_cone(records):
    cones = next(cones for name in records[1].fields["rows"] if len(cones := records[1].arrays[name]) > 1)
    cones[1] = cones[0]


def repeated_block(records):
    records[1].fields["rows"].append(records[1].fields["rows"][0])


def cone_that_is_not_there(records):
    records[1].arrays[records[1].fields["rows"][0]][-1] = 10**6


@pytest.mark.parametrize(
    ("forge", "reason"),
    [
        (no_bound, "no bound of its node"),
        (bound_of_a_sibling, "no bound of its node"),
        (narrower_range, "do not give its range"),
        (multipliers_outside_their_cones, "negative|not semidefinite"),
        (repeated_cone, "not in the order"),
        (repeated_block, "not in the order"),
        (cone_that_is_not_there, "not there"),
    ],
)
def test_a_forgery_is_rejected(forge, reason):
    network, point = planted(2)
    _, records = tightened(2, next(boxes_around(network, point, 2)))
    forge(records)
    with pytest.raises(Rejected, match=reason):
        replayed(network, records)


def test_random_edits_never_make_the_checker_exclude_a_feasible_point():
    """Each claim is the wrong side of the planted point, so a step that passes has proved something false."""
    for seed in range(30):
        (network, point), random = planted(seed), np.random.default_rng(seed)
        bound, *nearby = deepcopy(tightened_around(seed, 0)[2])
        for record in nearby:
            solve, z = record.fields["solves"][0], record.arrays["z"]
            value = float(coordinates(network, point)[solve["entry"]])
            solve["hi" if solve["side"] > 0 else "lo"] = value - solve["side"] * 1e-6
            solve["price"] *= float(random.choice([0, 1, 1, 3]))
            z *= random.choice([0.5, 1, 1, 2])
            with pytest.raises(Rejected):
                replayed(network, [bound, record])


def test_a_neighbourhood_still_rests_on_its_bound_after_a_step_that_fixes_choices():
    """With several workers, it may arrive after the next bound's steps."""
    network, point = planted_with_choices(1)
    model, box = model_of(network, 1), next(boxes_around(network, point, 1))
    _, (bound, *nearby) = tightened(1, box, planted_with_choices)
    program = model.program(box)
    [fixing] = records_of(MAGIC + fixing_step(model, box, program, 0 * program.b, 1e30).record)
    assert nearby
    assert holds(replayed(network, [bound, fixing, *nearby]).box, network, point)

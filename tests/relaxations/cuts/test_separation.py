"""Cycles, the cuts on them, and the loop that separates cuts."""

from itertools import pairwise, product

import numpy as np
import pytest

import bnb
from bnb.plugins import Interval
from bnb.search.settings import make_settings
from bounding.conic.lower_bound import ConicBound, lower_bound
from bounding.conic.separation import SeparationLoop
from bounding.stop import Stop
from cases.graph.cycles import cycle_basis, cycle_terms, pair_graph
from cases.problem.build import build_network
from relaxations.cuts.multilinear import vertex_planes
from relaxations.lifting.cut_pool import Cuts
from relaxations.model import Model
from tests.support import boxes_around, five_bus_fields, network_of, planted


def model_of(network, cuts):
    settings = make_settings(relaxation="soc", cuts=cuts)
    return Model(network, settings.relaxation, settings.cuts), settings.solver


@pytest.mark.parametrize("kind", ["short", "fundamental"])
def test_a_basis_has_one_independent_cycle_for_each_pair_beyond_a_tree(kind):
    for network in [*(planted(seed)[0] for seed in range(20)), build_network(bnb.read_case("case300"))]:
        basis, graph = cycle_basis(network, kind), pair_graph(network)
        assert all(graph.has_edge(*step) for cycle in basis for step in pairwise([*cycle, cycle[0]]))
        terms, matrix = cycle_terms(network, basis), np.zeros((len(basis), len(network.pairs)))
        matrix[terms.cycle, terms.pair] = terms.sign
        assert np.linalg.matrix_rank(matrix) == len(basis) == len(network.pairs) - len(network.buses) + 1
    assert sum(map(len, cycle_basis(network))) < 0.8 * sum(map(len, cycle_basis(network, "fundamental")))


@pytest.mark.parametrize("family", ["multilinear", "cycle-sdp", "multilinear:fundamental", "cycle-sdp:fundamental"])
def test_separated_cuts_keep_feasible_points(family):
    """The points to cut off are relaxed ones, and noisy copies of the feasible point itself."""
    found = 0
    for seed in range(15):
        network, point = planted(seed)
        model, solver = model_of(network, family)
        for box in boxes_around(network, point, seed):
            start, x = lower_bound(model.program(box), solver, Stop()), model.lift(point, box)
            noisy = ConicBound(-np.inf, x + np.random.default_rng(seed).normal(size=len(x)) * 0.01)
            for tried in (start, noisy):
                for cuts in SeparationLoop(model, solver, Stop(), np.inf, rounds=1).run(box, None, (), tried)[1]:
                    assert cuts.expression.at(x).min() > -1e-12
                    found += len(cuts.age)
    assert found > 100


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_theorem_1_agrees_with_enumerating_the_vertices(order):
    lo, hi = np.sort(np.random.default_rng(order).uniform(-1, 1, (2, 200, order)) + [[0], [1]] * 100, axis=0)
    slope, constant, (under, over) = vertex_planes(Interval(lo, hi))
    vertices = np.where(list(product((False, True), repeat=order)), hi[:, None], lo[:, None])
    excess = slope @ vertices.mT + constant[:, :, None] - vertices.prod(axis=2)[:, None]
    assert ((abs(excess) < 1e-12).sum(axis=2) > order).all()
    assert (under == (excess.max(axis=2) < 1e-12)).all()
    assert (over == (excess.min(axis=2) > -1e-12)).all()
    assert under.any() and over.any()
    assert (under | over).all() == (order == 2)


def test_loop_grows_linearly_with_a_cycles_length():
    def rows(n):
        data = five_bus_fields()
        data["bus"], data["branch"] = data["bus"][np.arange(n) % 5], data["branch"][[0] * n]
        data["bus"][:, 0], data["bus"][5:, 1] = np.arange(n) + 1, 1
        data["branch"][:, 0], data["branch"][:, 1] = np.arange(n) + 1, (np.arange(n) + 1) % n + 1
        model, _ = model_of(network_of(data), "loop")
        return model.program(model.space.initial).A.nnz

    assert rows(80) < 2.2 * rows(40)


def test_a_cut_stays_inside_its_box():
    model, _ = model_of(network_of(five_bus_fields()), "none")
    whole = model.space.initial
    half, other = whole.narrowed(0, 1.0, 2), whole.narrowed(0, 0, 1.0)
    pool = (Cuts("mine", model.space.w[:1] - 1, half, np.zeros(1, int)),)
    boxes = half, half.narrowed(1, 1, 2), whole, other
    used = ["mine" in {block.kind for block in model.program(box, pool=pool).blocks} for box in boxes]
    assert used == [True, True, False, False]


@pytest.mark.parametrize(
    ("family", "case", "tightening"),
    [
        ("current", "case3_lmbd__api", "off"),
        ("lifted", "case3_lmbd__api", "root"),
        ("flow-rlt", "case3_lmbd__api", "root"),
        ("loop", "case5_pjm", "root"),
        ("multilinear", "case14_ieee__sad", "root"),
        ("arctangent", "case5_pjm", "root"),
        ("cycle-sdp", "case5_pjm", "off"),
        ("magnitude", "case3_lmbd__api", "root"),
    ],
)
def test_no_family_is_idle(family, case, tightening):
    without, cut = (
        bnb.bound(f"pglib_opf_{case}", "soc", cuts=cuts, tightening=tightening) for cuts in ("none", family)
    )
    assert 0 <= cut.gap < without.gap - 1e-4


def test_cycle_sdp_closes_most_of_the_gap_and_is_credited_with_it():
    without, cut = (bnb.bound("pglib_opf_case30_ieee", "soc", cuts=cuts) for cuts in ("none", "cycle-sdp"))
    assert cut.gap < 0.01 < 0.188 < without.gap
    assert cut.families["cycle-sdp"]["gain"] == pytest.approx(cut.lower_bound - without.lower_bound)


def test_loop_cuts_save_nodes():
    plain, looped = (
        bnb.solve("pglib_opf_case3_lmbd", relaxation="soc", tightening="off", cuts=cuts)
        for cuts in ("lifted", "lifted,loop,multilinear")
    )
    assert plain.status == looped.status == "optimal"
    assert looped.nodes < plain.nodes


@pytest.mark.parametrize(
    ("cuts", "cause"),
    [
        (lambda space: space.W, "real, finite"),
        (lambda space: space.product(np.array([0]), np.array([2])).real, "made variables"),
        (lambda space: space.names["trilinear"], "depends on the box"),
    ],
)
def test_cuts_that_could_not_travel_are_refused(cuts, cause):
    class Mine:
        name = "mine"

        def rows(self, space, box):
            return []

        def separate(self, space, box, x):
            return cuts(space)

    with pytest.raises(bnb.InputError, match=cause):
        bnb.bound("five-bus", "qc", cuts=[Mine()])

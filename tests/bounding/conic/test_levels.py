"""Each level of relaxation fits the time and the memory."""

import math

import pytest

import bnb
from bnb.search.settings import make_settings
from bounding.backends.work import matrix_step_work
from bounding.conic.levels import Level, Upgrade, small_cliques
from cases.problem.build import build_network
from relaxations.algebra.rows import semidefinite
from relaxations.families.sdp import ChordalSemidefinite

MESHED = "pglib_opf_case162_ieee_dtc"
SDP = make_settings().relaxation


@pytest.fixture(scope="module")
def network():
    return build_network(bnb.read_case(MESHED))


def work_on(network, level):
    return matrix_step_work(ChordalSemidefinite(widest=level.widest).orders_with_stars(network, level.cut_buses))


def test_the_first_level_falls_with_the_time_that_is_left(network):
    assert [small_cliques(network, "native", work) for work in (math.inf, 0)] == [Level(12), Level(4)]


def test_cliques_that_do_not_fit_in_memory_give_way_to_soc_with_a_warning(network, monkeypatch):
    monkeypatch.setattr("bounding.conic.levels.needed_bytes", lambda orders, solver: 1e30)
    with pytest.warns(UserWarning, match="does not fit in memory"):
        assert small_cliques(network, "native", math.inf) == Level(2)


def test_an_upgrade_makes_the_cliques_whole_if_it_can_and_otherwise_keeps_to_its_work(network):
    buses, start = tuple(range(0, 160, 8)), Level(6)
    assert Upgrade(buses, math.inf).taken(network, SDP, "native", start) == Level()
    work = work_on(network, Level(6, buses[:10]))
    assert Upgrade(buses, work).taken(network, SDP, "native", start) == Level(6, buses[:10])
    assert Upgrade(buses, 0).taken(network, SDP, "native", start) == start


@pytest.fixture
def large_matrices(monkeypatch):
    monkeypatch.setattr("bounding.conic.levels._LARGE_WORK_PER_PAIR", 0)
    monkeypatch.setattr("bounding.conic.levels.SMALL_ORDER", 4)


def kinds_of(result):
    return [move["kind"] for move in result.moves if move["kind"] != "local solve"]


def test_a_search_on_large_matrices_begins_at_full_strength(large_matrices, tmp_path):
    result = bnb.solve(MESHED, gap=0.001, proof=tmp_path / "proof")
    assert (result.status, kinds_of(result)) == ("optimal", ["first bound"])
    assert bnb.verify(MESHED, tmp_path / "proof").lower_bound >= result.lower_bound


def test_a_search_that_lacks_the_memory_for_that_upgrades_from_small_cliques(large_matrices, monkeypatch, tmp_path):
    monkeypatch.setattr("bnb.search.workspace.full_strength_fits", lambda network: False)
    result = bnb.solve(MESHED, gap=0.01, tightening="off", proof=tmp_path / "proof")
    assert (result.status, set(kinds_of(result))) == ("optimal", {"first bound", "strengthen"})
    assert bnb.verify(MESHED, tmp_path / "proof").lower_bound >= result.lower_bound


class MatrixCut:
    name = "matrix"

    def rows(self, space, box):
        w = [space.w[k : k + 1] for k in range(3)]
        return [semidefinite("matrix", w, [0 * w[0]] * 3)]


def test_a_cut_with_a_matrix_keeps_the_search_on_cliques():
    cuts = ["current", "lifted", "bus-current"]
    assert "full strength" in kinds_of(bnb.solve(MESHED, gap=0.005, cuts=cuts))
    assert "full strength" not in kinds_of(bnb.solve(MESHED, gap=0.015, cuts=[*cuts, MatrixCut()], tightening="off"))

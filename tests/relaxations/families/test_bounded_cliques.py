"""`sdp:N`: cliques of bounded order, between `soc` and `sdp`."""

from itertools import combinations

import networkx as nx
import pytest

import bnb
from bnb.search.settings import make_settings
from bnb.search.tasks import LocalTask
from bnb.search.workspace import Workspace
from bounding.conic.known_point import accommodating
from bounding.stop import Stop
from cases.graph.cliques import chordal_extension, neighbours
from cases.graph.cycles import network_cycles
from cases.problem.build import build_network
from relaxations.families.sdp import ChordalSemidefinite
from relaxations.model import Model
from relaxations.registry import CUTS
from tests.support import boxes_around, broken_rows, planted

MESHED = "pglib_opf_case162_ieee_dtc"


@pytest.mark.parametrize("widest", [3, 4])
def test_feasible_points_survive_where_stars_and_passive_buses_lie_in_the_core(widest):
    with_core = 0
    for seed in range(80):
        network, point = planted(seed)
        model = Model(network, ChordalSemidefinite(widest=widest), [CUTS["bus-current"]])
        with_core += bool(chordal_extension(network, model.space.stars, widest).core)
        assert [broken_rows(model, box, point) for box in boxes_around(network, point, seed)] == [set()] * 4, seed
    assert with_core > 15


@pytest.mark.parametrize("name", ["case89_pegase", "case300_ieee"])
def test_a_dispatch_survives_where_passive_buses_reach_the_core(name):
    network = build_network(bnb.read_case(f"pglib_opf_{name}"))
    point = LocalTask(0).run(Workspace(network, make_settings(), Stop())).point
    exact = accommodating(network, point)
    model = Model(exact, ChordalSemidefinite(widest=6), [CUTS["bus-current"]])
    assert model.space.substituted[chordal_extension(exact, model.space.stars, 6).core].any()
    assert [broken_rows(model, box, point) for box in boxes_around(exact, point, 0, 3)] == [set()] * 3


@pytest.mark.parametrize("widest", [3, 5, 9])
def test_small_cliques_hold_every_pair_and_star_and_triangulate_every_short_cycle(widest):
    network, stars = build_network(bnb.read_case(MESHED)), tuple(range(0, 162, 9))
    extension, around = chordal_extension(network, stars, widest), neighbours(network)
    cliques, whole_stars = [set(clique) for clique in extension.cliques], [around[bus] | {bus} for bus in stars]
    assert extension.core
    assert all(len(clique) <= widest or clique in whole_stars for clique in cliques)
    for group in [*whole_stars, *({bus, other} for bus, near in enumerate(around) for other in near)]:
        assert any(group <= clique for clique in cliques)
    for cycle in network_cycles(network):
        triangles = {three for clique in cliques for three in combinations(sorted(clique & set(cycle)), 3)}
        assert len(triangles) >= len(cycle) - 2
        assert nx.is_biconnected(nx.Graph([edge for three in triangles for edge in combinations(three, 2)]))


def test_the_bound_rises_from_that_of_soc_to_that_of_sdp():
    gaps = [bnb.bound(MESHED, relaxation).gap for relaxation in ("soc", "sdp:3", "sdp:8", "sdp:162", "sdp")]
    assert gaps[0] > gaps[1] > gaps[2] > gaps[3] == pytest.approx(gaps[4], rel=1e-4)


@pytest.mark.parametrize("order", ["2", "", "-4", "x", "9" * 12])
def test_an_order_that_makes_no_sense_is_refused(order):
    with pytest.raises(bnb.InputError, match="sdp:N takes"):
        bnb.bound("five-bus", f"sdp:{order}")

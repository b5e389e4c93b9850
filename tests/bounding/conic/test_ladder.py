"""Each rung of the ladder fits the time and the memory, and buses are chosen by their error for their work."""

import math
from dataclasses import replace

import numpy as np
import pytest

import bnb
from bnb.search.settings import make_settings
from bnb.search.tasks import BoundTask
from bnb.search.workspace import Workspace
from bounding.backends.work import matrix_step_work
from bounding.conic.ladder import Climb, Rung, first_rung
from bounding.conic.star_choice import wanted_buses
from bounding.stop import Stop
from cases.problem.build import build_network
from relaxations.families.sdp import ChordalSemidefinite
from relaxations.lifting.box import initial_box

MESHED = "pglib_opf_case162_ieee_dtc"
SDP = make_settings().relaxation


@pytest.fixture(scope="module")
def network():
    return build_network(bnb.read_case(MESHED))


def work_on(network, rung):
    return matrix_step_work(ChordalSemidefinite(widest=rung.widest).orders_with_stars(network, rung.stars))


def test_the_first_rung_falls_with_the_time_that_is_left(network):
    rungs = [first_rung(network, "native", work) for work in (math.inf, work_on(network, Rung(6)), 0)]
    assert rungs == [Rung(), Rung(6), Rung(3)]


def test_a_climb_widens_the_cliques_with_its_buses_and_keeps_to_its_work(network):
    buses, start = tuple(range(0, 160, 8)), Rung(6)
    whole = Climb(buses, math.inf).taken(network, SDP, "native", start)
    assert whole == Rung(9, buses)
    for work in np.linspace(work_on(network, start), work_on(network, whole), 6)[1:-1]:
        rung = Climb(buses, work).taken(network, SDP, "native", start)
        assert rung not in (start, whole)
        assert work_on(network, rung) <= work
    assert Climb(buses, 0).taken(network, SDP, "native", start) == start


def test_a_climb_that_does_not_fit_in_memory_says_so(network, monkeypatch):
    monkeypatch.setattr("bounding.conic.ladder.needed_bytes", lambda orders, solver: 1e30 * (max(orders) > 6))
    with pytest.warns(UserWarning, match="does not fit in memory"):
        assert Climb((), math.inf).taken(network, SDP, "native", Rung(6)) == Rung(6)


def test_buses_chosen_by_their_work_make_smaller_cliques(network):
    bounded = BoundTask(initial_box(network), math.inf, 0, rung=Rung()).run(Workspace(network, make_settings(), Stop()))
    relaxed = replace(bounded.relaxed, magnitude_error=np.ones(len(network.pairs)))
    weighed = wanted_buses(network, relaxed, (), bounded.star_work, bounded.step_work / 8)
    plain = wanted_buses(network, relaxed, (), np.ones(len(network.buses)), len(weighed) - 0.5)
    assert len(weighed) == len(plain) > 10
    assert work_on(network, Rung(None, weighed)) < work_on(network, Rung(None, plain)) / 2


def test_a_search_climbs_from_small_cliques_to_a_proven_bound(monkeypatch, tmp_path):
    monkeypatch.setattr("bounding.conic.ladder._LARGE_WORK_PER_PAIR", 0)
    monkeypatch.setattr("bounding.conic.ladder._HIGHEST_SURVEYED", 4)
    monkeypatch.setattr("bounding.conic.ladder.SMALL_ORDER", 4)
    result = bnb.solve(MESHED, gap=0.01, tightening="off", proof=tmp_path / "proof")
    assert (result.status, result.nodes) == ("optimal", 1)
    assert result.phases["relaxation"]["solves"] > 2
    assert bnb.verify(MESHED, tmp_path / "proof").lower_bound >= result.lower_bound

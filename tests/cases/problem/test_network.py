from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from cases.errors import CaseError
from cases.formats.load import load_case
from cases.graph.cliques import chordal_cliques
from cases.graph.cycles import angle_cycles, grown_cycles
from cases.problem.build import build_network
from cases.problem.feasibility import is_feasible, residuals
from cases.problem.point import Point, flows, pair_angles
from cases.tables.columns import Branch, Bus, Gen
from tests.support import case_of, five_bus_fields, network_of, planted


def test_flows_follow_the_circuit_of_a_shifting_transformer():
    fields = five_bus_fields()
    fields["branch"][0, :11] = [2, 1, 0.02, 0.1, 0.3, 0, 0, 0, 0.9, 25, 1]
    network = network_of(fields)
    point = Point(np.array([1.05, 0.95, 1, 1, 1]), np.array([0.1, 0.7, 0, 0, 0]), np.zeros(10))
    inner, far = point.voltage[1] / (0.9 * np.exp(1j * np.radians(25))), point.voltage[0]
    series = (inner - far) / (0.02 + 0.1j)
    expected = inner * np.conj(series + 0.15j * inner), far * np.conj(-series + 0.15j * far)
    np.testing.assert_allclose(flows(network, point)[[0, 6]], expected)


def test_what_is_out_of_service_goes():
    fields = five_bus_fields()
    fields["bus"][4, Bus.BUS_TYPE], fields["gen"][0, Gen.GEN_STATUS], fields["branch"][0, Branch.BR_STATUS] = 4, -1, 0
    network = network_of(fields)
    assert network.buses.id.tolist() == [1, 2, 3, 4]
    assert network.injections.gen_row.tolist() == [1, 2, 3]
    assert network.branches.row.tolist() == [1, 3, 4]


@pytest.mark.parametrize(
    ("given", "read"),
    [
        ((0, 0), (-np.inf, np.inf)),
        ((-360, 360), (-np.inf, np.inf)),
        ((0, 20), (0, 20)),
        ((-360, 5), (-180, 5)),
        ((-200, 200), (-200, 200)),
    ],
)
def test_angle_limits(given, read):
    fields = five_bus_fields()
    fields["branch"][0, 11:13] = given
    branches = network_of(fields).branches
    assert np.degrees([branches.angle_min[0], branches.angle_max[0]]) == pytest.approx(read)


def test_the_name_decides_whether_a_negative_generator_is_a_load():
    fields = five_bus_fields()
    fields["gen"][0, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]] = -40, 0, -10, 0
    assert len(build_network(case_of(fields, "pglib_opf_mine")).links) == 0
    assert build_network(case_of(fields, "mine")).links.kind.tolist() == ["dispatchable load"]


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("bus", Bus.PD, np.nan, "bus row 2: PD is NaN"),
        ("bus", Bus.BUS_I, 1, "bus row 2: bus 1 is listed twice"),
        ("bus", Bus.VMIN, 2, r"bus row 2: VMIN \(2\) is above VMAX"),
        ("gen", Gen.GEN_BUS, 77, "gen row 2: bus 77 is not in the bus table"),
        ("gen", Gen.PMIN, 999, "gen row 2: PMIN"),
        ("branch", [Branch.BR_R, Branch.BR_X], 0, "branch row 2: zero impedance"),
        ("branch", Branch.RATE_A, -5, "branch row 2: RATE_A"),
        ("gencost", 0, 3, "gencost row 2: MODEL"),
        ("gencost", 3, 9, "gencost row 2: NCOST"),
    ],
)
def test_a_bad_cell_is_refused_by_table_and_row(table, column, value, cause):
    fields = five_bus_fields()
    fields[table][1, column] = value
    with pytest.raises(CaseError, match=cause):
        network_of(fields)


def test_the_check_names_each_kind_of_violation():
    found = set()
    for seed in range(20):
        network, point = planted(seed)
        assert is_feasible(network, point)
        assert not is_feasible(network, replace(point, u=point.u + 2e-6))
        assert not is_feasible(network, replace(point, vm=point.vm * np.nan))
        moved = Point(point.vm * 1.3, 1.5 * point.va + 0.1, point.u + 3)
        found |= {residual.kind for residual in residuals(network, moved) if (residual.amount > 1e-6).any()}
    assert found == {residual.kind for residual in residuals(network, point)}


@pytest.mark.parametrize("seed", range(30))
def test_angles_sum_to_whole_turns_around_cycles(seed):
    network, point = planted(seed)
    cycles = angle_cycles(network)
    turns = np.bincount(cycles.cycle, cycles.sign * pair_angles(network, point)[cycles.pair]) / (2 * np.pi)
    np.testing.assert_allclose(turns, np.where(cycles.exact, 0, turns.round()), atol=1e-12)
    incidence = np.zeros((len(cycles), len(network.pairs)))
    incidence[cycles.cycle, cycles.pair] = cycles.sign
    assert np.linalg.matrix_rank(incidence) == len(network.pairs) - len(network.buses) + 1


def test_a_grown_basis_of_a_mesh_is_its_faces():
    """The fundamental cycles of this mesh would have hundreds of buses."""
    mesh = nx.convert_node_labels_to_integers(nx.disjoint_union(nx.grid_2d_graph(20, 20), nx.cycle_graph(4)))
    cycles = grown_cycles(mesh)
    assert len({frozenset(cycle) for cycle in cycles}) == len(cycles) == 19 * 19 + 1
    assert all(len(cycle) == 4 and nx.is_path(mesh, [*cycle, cycle[0]]) for cycle in cycles)


def test_cliques_are_those_of_a_chordal_graph_that_holds_every_pair():
    network = build_network(load_case("pglib_opf_case57_ieee"))
    cliques = chordal_cliques(network)
    graph = nx.Graph(edge for clique in cliques for edge in combinations(clique, 2))
    assert nx.is_chordal(graph)
    assert all(map(graph.has_edge, network.pairs.i, network.pairs.j))
    assert sorted(cliques) == sorted(map(sorted, nx.find_cliques(graph)))

"""The bus-current cut: its strength, its passive buses, its choice of buses, and its proofs."""

import numpy as np
import pytest

import bnb
from bnb.search.settings import make_settings
from bnb.search.tasks import LocalTask
from bnb.search.workspace import Workspace
from bounding.backends.native.backend import Native
from bounding.conic.known_point import accommodating
from bounding.conic.lower_bound import lower_bound
from bounding.stop import Stop
from cases.graph.cliques import chordal_extension
from cases.graph.passive import admittance_matrix, is_passive, reduced_cliques
from cases.problem.build import build_network
from relaxations.model import Model
from relaxations.registry import CUTS, RELAXATIONS
from scripts.checks.forged.editing import bytes_of, records_of
from tests.bnb.api.test_model_features import FEATURES
from tests.support import boxes_around, broken_rows, with_a_passive_bus

CONGESTED = "pglib_opf_case118_ieee__api"


def network_named(name):
    return build_network(bnb.read_case(name))


@pytest.mark.parametrize("name", ["case57_ieee", "case89_pegase", "case300_ieee"])
def test_a_dispatch_survives_where_passive_buses_span_many_cliques(name):
    network = network_named(f"pglib_opf_{name}")
    point = LocalTask(0).run(Workspace(network, make_settings(), Stop())).point
    exact = accommodating(network, point)
    model = Model(exact, RELAXATIONS["sdp"], [CUTS["bus-current"]])
    assert model.space.substituted.sum() == is_passive(network).sum() > 10
    assert [broken_rows(model, box, point) for box in boxes_around(exact, point, 0, 3)] == [set()] * 3


def test_each_cone_keeps_a_basis_of_the_voltages_that_the_passive_buses_allow():
    network = network_named("pglib_opf_case57_ieee")
    passive = np.flatnonzero(is_passive(network))
    allowed = np.linalg.svd(admittance_matrix(network)[passive].toarray())[2][len(passive) :].conj().T
    extension = chordal_extension(network, tuple(range(len(network.buses))))
    reduced = reduced_cliques(network, extension, passive.tolist())
    for whole, clique in zip(extension.cliques, reduced, strict=True):
        ranks = [np.linalg.matrix_rank(allowed[buses], 1e-11) for buses in (whole, clique.basis, clique.free)]
        assert ranks == [len(clique.basis)] * 3
    assert sum(len(clique.dependent) for clique in reduced) > len(passive)


def test_the_gap_falls_as_buses_are_added():
    gaps = [
        100 * bnb.bound(CONGESTED, cuts=f"current,lifted{cut}").gap
        for cut in ("", ",bus-current:0", ",bus-current:24", ",bus-current")
    ]
    assert gaps[0] == pytest.approx(gaps[1], rel=1e-3)
    assert gaps[0] > 7 > 3.5 > gaps[2] > 1.48 > gaps[3] > 1.4


def test_stars_as_blocks_of_their_own_strengthen_soc():
    plain, cut = (bnb.bound("pglib_opf_case5_pjm", "soc", cuts=cuts).gap for cuts in ("none", "bus-current"))
    assert 0 < cut < 0.5 * plain


def test_our_solver_finishes_a_program_with_passive_buses_in_one_attempt():
    model = Model(network_named("pglib_opf_case179_goc"), RELAXATIONS["sdp"], [CUTS["bus-current"]])
    program = model.program(model.space.initial)
    found = lower_bound(program, Native(), Stop(), 754266.42)
    assert found.solves == 1
    assert found.lower == pytest.approx(program.cost.at(found.x), rel=5e-6)


@pytest.mark.parametrize("feature", FEATURES)
def test_no_feature_of_the_model_is_bounded_above_its_optimum(feature):
    case, reading, cost = FEATURES[feature]
    result = bnb.bound(case, cuts="bus-current", **reading)
    assert not result.contradictions
    assert result.lower_bound <= cost + 1e-4 * abs(cost)
    assert result.lower_bound >= bnb.bound(case, **reading).lower_bound - 1e-4 * abs(cost)


@pytest.mark.parametrize("cuts", ["bus-current:x", "bus-current:-1", "bus-current:2,bus-current:3"])
def test_a_bad_count_is_refused(cuts):
    with pytest.raises(bnb.InputError, match="bus-current"):
        bnb.bound("five-bus", cuts=cuts)


@pytest.fixture(scope="module")
def proof(tmp_path_factory):
    path = tmp_path_factory.mktemp("proof") / "proof"
    result = bnb.solve("pglib_opf_case60_c__sad", workers=1, proof=path)
    assert result.status == "optimal"
    return path


def test_a_proof_with_passive_rows_verifies(proof):
    kinds = {
        name.partition(":")[0] for record in records_of(proof.read_bytes()) for name in record.fields.get("rows", [])
    }
    assert {"passive real", "passive imaginary", "bus-current high", "bus-current low"} <= kinds
    assert bnb.verify("pglib_opf_case60_c__sad", proof).status == "optimal"


def loaded_bus(record):
    record.arrays["passive real:0 source"][0] = np.argmax(abs(network_named("pglib_opf_case60_c__sad").buses.load))


def other_weights(record):
    record.arrays["passive real:0 real"] *= -1


def shuffled_buses(record):
    record.arrays["bus-current high:0"][:2] = record.arrays["bus-current high:0"][1::-1].copy()


@pytest.mark.parametrize("forge", [loaded_bus, other_weights, shuffled_buses])
def test_forged_rows_are_rejected(proof, forge, tmp_path):
    records = records_of(proof.read_bytes())
    forge(next(record for record in reversed(records) if "passive real:0" in record.arrays))
    (tmp_path / "forged").write_bytes(bytes_of(records))
    assert not bnb.verify("pglib_opf_case60_c__sad", tmp_path / "forged").verified


def test_an_infeasible_case_with_a_passive_bus_gets_its_hint():
    fields = with_a_passive_bus()
    fields["branch"][[3], 5], fields["branch"][[0, -1], 5] = 140, 140
    result = bnb.bound(fields, cuts="bus-current")
    assert result.status == "infeasible"
    assert result.infeasibility == bnb.bound(fields).infeasibility is not None

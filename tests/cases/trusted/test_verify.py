"""Honest proofs verify, with no solver."""

import json
import signal
import subprocess
import sys
from itertools import product

import pytest

import bnb
from cases.problem.cost_values import total_cost
from scripts.checks.forged.editing import bytes_of, records_of
from scripts.checks.random_cases import planted_case, random_case
from tests.support import BRANCH_CUTS, FIVE_BUS_COST, ROOT, SAMPLES, five_bus_fields


def proven(case, path, **options):
    result, verdict = bnb.solve(case, proof=path, **options), bnb.verify(case, path)
    assert verdict.reason is None
    assert verdict.upper_bound == result.upper_bound
    assert (verdict.status == "infeasible") == (result.status == "infeasible")
    assert result.lower_bound is None or verdict.lower_bound >= result.lower_bound
    return result, verdict


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("pglib_opf_case14_ieee", {}),
        ("pglib_opf_case24_ieee_rts__sad", {}),
        ("case30pwl", {}),
        ("five-bus", {"objective": "loss", "flow_limit": "current", "solver": "clarabel"}),
        ("five-bus", {"relaxation": "stcr", "tightening": "off", "node_limit": 25}),
        ("five-bus", {"relaxation": "tcr"}),
        ("pglib_opf_case24_ieee_rts__sad", {"relaxation": "tcr", "node_limit": 3}),
        ("three-bus", {"relaxation": "soc", "node_order": "depth-first"}),
    ],
)
def test_a_proof_verifies_to_the_reported_gap(tmp_path, case, options):
    result, verdict = proven(case, tmp_path / "proof", **options)
    # The checker's bus-current rows lack the room that the solver's have, so it can prove a little more.
    assert -1e-7 <= result.gap - verdict.gap <= 1e-6


@pytest.mark.parametrize(("relaxation", "seed"), [*product(["sdp"], range(30)), *product(["tcr"], range(10))])
def test_proofs_of_awkward_networks_verify(tmp_path, relaxation, seed):
    case, reading, network, point = planted_case(seed)
    options = {"flow_limit": reading.flow_limit, "relaxation": relaxation, "node_limit": 3, "gap": 1e-3}
    _, verdict = proven(case, tmp_path / "proof", **options)
    cost = total_cost(network.costs, point.u)
    assert verdict.lower_bound <= cost + 1e-9 * abs(cost)


@pytest.mark.parametrize("seed", [1, 5, 7, 9])
def test_infeasibility_verifies(tmp_path, seed):
    assert proven(random_case(seed), tmp_path / "proof")[1].status == "infeasible"


def test_a_run_with_no_time_has_a_proof_of_what_it_claims(tmp_path):
    result, verdict = proven("five-bus", tmp_path / "proof", time_limit=0)
    assert (verdict.verified, verdict.lower_bound) == (True, pytest.approx(result.lower_bound))


def test_a_proof_spans_resumes_and_moves(tmp_path):
    options = {"tightening": "off", "node_limit": 7}
    bnb.solve("five-bus", checkpoint=tmp_path / "a", proof=tmp_path / "early", **options)
    bnb.solve("five-bus", checkpoint=tmp_path / "a", resume=tmp_path / "a", relaxation="stcr", **options)
    (tmp_path / "moved").mkdir()
    bnb.solve("five-bus", checkpoint=tmp_path / "moved" / "b", resume=tmp_path / "a", **options)
    (steps,) = tmp_path.glob("a.*.steps")
    steps.unlink()
    result, verdict = proven("five-bus", tmp_path / "proof", resume=tmp_path / "moved" / "b")
    assert (result.status, verdict.status) == ("optimal", "optimal")
    with pytest.raises(bnb.InputError, match="not beside it"):
        bnb.solve("five-bus", resume=tmp_path / "a", proof=tmp_path / "proof")


def test_steps_that_nothing_depends_on_are_dropped(tmp_path):
    """The first bounds, and all the steps of a last round that no bound follows."""
    stop = iter(range(100))

    def interrupt(now):
        if next(stop) == 3:
            signal.raise_signal(signal.SIGINT)

    result, _ = proven("five-bus", tmp_path / "proof", cuts=BRANCH_CUTS, progress=interrupt)
    assert result.phases["tightening"]["solves"]
    assert [record.step for record in records_of((tmp_path / "proof").read_bytes())] == [
        "claim",
        "problem",
        "propagate",
        "bound",
        "leaf",
    ]
    assert proven("five-bus", tmp_path / "proof")[0].phases["relaxation"]["solves"] > 1
    assert [record.step for record in records_of((tmp_path / "proof").read_bytes())].count("bound") == 1


class Mine:
    name = "lifted"

    def rows(self, space, box):
        raise AssertionError("the run began")


@pytest.mark.parametrize("options", [{"relaxation": "qc"}, {"cuts": "current,loop"}, {"cuts": [Mine()]}])
def test_what_cannot_be_proved_is_refused_before_the_run(tmp_path, options):
    with pytest.raises(bnb.InputError, match="a proof cannot cover"):
        bnb.solve("five-bus", proof=tmp_path / "proof", **options)
    assert list(tmp_path.iterdir()) == []


def test_a_checkpoint_without_steps_leads_to_no_proof(tmp_path):
    with pytest.raises(bnb.InputError, match="without a proof's steps"):
        bnb.solve("five-bus", resume=SAMPLES / "checkpoint-1", proof=tmp_path / "proof")


def test_a_proof_stands_on_a_dearer_case(tmp_path):
    dearer, records = five_bus_fields(), records_of((SAMPLES / "proof-1").read_bytes())
    dearer["gencost"][0, -1] += 1e-9
    (tmp_path / "proof").write_bytes(bytes_of(records))
    assert "another case" in bnb.verify(dearer, tmp_path / "proof").reason
    assert bnb.verify(dearer, tmp_path / "proof", ignore_hash=True).verified


def test_format_1_verifies_where_no_solver_can_be_imported():
    code = """
import sys
sys.modules.update(dict.fromkeys(["clarabel", "cvxpy", "casadi", "pyomo", "ray", "relaxations", "qdldl", "networkx"]))
from bnb.cli import main
main()
"""
    arguments = ["verify", "five-bus", SAMPLES / "proof-1", "--json", "-"]
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stderr) == (0, "")
    verdict = json.loads(done.stdout)
    assert FIVE_BUS_COST * (1 - 1e-4) < verdict["lower_bound"] < FIVE_BUS_COST
    assert verdict["nodes"] > 1


def test_format_2_verifies_with_its_neighbourhoods_and_passive_buses():
    records = records_of((SAMPLES / "proof-2").read_bytes())
    kinds = {name.split(":")[0] for record in records for name in record.fields.get("rows", ())}
    assert {"bus-current high", "passive real"} <= kinds
    assert "nearby" in {record.step for record in records}
    verdict = bnb.verify("pglib_opf_case24_ieee_rts__sad", SAMPLES / "proof-2")
    assert verdict.status == "optimal"
    assert verdict.proved_upper_bound == pytest.approx(76917.969, abs=0.01)


def test_a_search_that_tightens_in_neighbourhoods_is_proven(monkeypatch, tmp_path):
    monkeypatch.setattr("bounding.narrowing.neighbourhood.NEARBY_BUSES", 5)
    monkeypatch.setattr("bnb.search.tasks.bounds.NEARBY_BUSES", 5)
    assert proven("pglib_opf_case24_ieee_rts__sad", tmp_path / "proof", relaxation="sdp-full")[1].status == "optimal"
    assert "nearby" in {record.step for record in records_of((tmp_path / "proof").read_bytes())}


def test_a_checkpoint_of_format_1_with_steps_leads_to_a_proof(tmp_path):
    assert proven("five-bus", tmp_path / "proof", resume=SAMPLES / "checkpoint-1-steps" / "run")[1].status == "optimal"

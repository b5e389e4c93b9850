"""A proof holds its problem. It verifies alone, and says where another case differs."""

import json
from collections import Counter

import numpy as np
import pytest

import bnb
from cases.problem.build import build_network
from cases.trusted.problem.tables import COLUMNS
from cases.trusted.records import MAGIC, Reader
from scripts.checks.forged import fuzz
from scripts.checks.forged.editing import bytes_of, records_of
from scripts.checks.planted.problems import planted_problem
from tests.small_cases import bus, case, gen
from tests.support import FIVE_BUS_COST, SAMPLES, five_bus_fields

SAMPLE = SAMPLES / "proof-4"
FIVE_BUS = bnb.read_case("five-bus")


def test_format_4_verifies_alone_and_with_its_case(command):
    alone, with_case = (json.loads(command("verify", *case, SAMPLE, "--json", "-")[1]) for case in ([], ["five-bus"]))
    assert FIVE_BUS_COST * (1 - 1e-4) < alone["lower_bound"] < FIVE_BUS_COST
    assert alone | {"case": None, "seconds": 0} == with_case | {"case": None, "seconds": 0}
    assert (alone["case"]["name"], alone["case"]["sha256"]) == ("five_bus", None)
    digest = alone["problem"].pop("sha256")
    sizes = {
        "buses": 5,
        "generators": 5,
        "branches": 6,
        "dclines": 0,
        "constraints": 0,
        "controls": 0,
        "load_mw": 1000,
        "load_mvar": 328.69,
    }
    assert alone["problem"] == sizes | {"flow_limits": ["apparent"], "objective": "cost"}
    printed = command("verify", SAMPLE)[1]
    assert all(text in printed for text in ("5 buses, 5 generators, 6 branches", "1,000.00 MW", "cost", digest))


@pytest.mark.parametrize("seed", range(6))
def test_each_kind_of_problem_verifies_alone_as_it_does_with_its_case(tmp_path, seed):
    problem, path = planted_problem(seed), tmp_path / "proof"
    options = problem.options | {"node_limit": 1, "tightening": "off", "proof": path}
    if problem.kind in ("cost", "loss", "shed"):
        bnb.solve(problem.case, objective=problem.kind, **options)
    else:
        bnb.margin(problem.case, problem.kind, **options)
    alone, with_case = bnb.verify(path).to_dict(), bnb.verify(problem.case, proof=path).to_dict()
    assert alone["verified"]
    assert [name for name in alone if alone[name] != with_case[name] and name != "warnings"] == ["seconds", "case"]


def without_gen_2():
    return FIVE_BUS.changed("gen", "GEN_STATUS", 2, set=0)


def with_cost(row, column, value):
    fields = five_bus_fields()
    fields["gencost"][row, column] = value
    return fields


@pytest.mark.parametrize(
    ("case", "difference"),
    [
        (
            FIVE_BUS.changed("bus", "PD", 3, add=0.5),
            "PD of bus row 3 (bus 3) is 300 in the proof, and 300.5 in the case",
        ),
        (FIVE_BUS.changed("branch", "RATE_A", 6, set=0), "RATE_A of branch row 6 is 240 in the proof, and inf in"),
        (FIVE_BUS.changed("gen", "GEN_BUS", 4, set=2), "AT of gen row 4 is bus 4 in the proof, and bus 2 in the case"),
        (without_gen_2(), "gen row 2 is in service only in the proof"),
        (with_cost(2, -2, 31), "COEFFICIENT of the cost of gen row 3, at degree 1, is 30 in the proof, and 31 in"),
        (with_cost(2, -1, 5), "the cost of gen row 3 has other terms or points"),
        (five_bus_fields() | {"baseMVA": 10}, "baseMVA is 100 in the proof, and 10 in the case"),
        (five_bus_fields() | {"gencost": []}, "the case has no costs"),
        ("three-bus", "bus row 4 is in service only in the proof"),
    ],
)
def test_the_first_difference_from_a_case_is_named(case, difference):
    verdict = bnb.verify(case, SAMPLE)
    assert not verdict.verified
    assert f"the proof is of another case: {difference}" in verdict.reason


def test_columns_that_state_nothing_make_no_difference():
    verdict = bnb.verify(FIVE_BUS.changed("gen", "PG", set=1).changed("branch", "RATE_B", set=7), SAMPLE)
    assert (verdict.status, verdict.problem) == ("optimal", bnb.verify(SAMPLE).problem)
    assert not any("proof" in warning for warning in verdict.warnings)


def test_a_difference_in_the_last_digits_is_named_in_a_warning():
    verdict = bnb.verify(FIVE_BUS.changed("bus", "QD", 2, scale=1 + 2e-16), SAMPLE)
    assert verdict.verified
    assert "QD of bus row 2" in verdict.warnings[0]
    assert verdict.problem["sha256"] != bnb.verify(SAMPLE).problem["sha256"]


def test_the_digest_covers_every_cell_and_the_objective(tmp_path):
    """A proof with no steps verifies on any usable problem."""
    digests = []
    edits = [(name, n) for name in ("bus", "gen", "branch", "polynomial") for n in range(len(COLUMNS[name].split()))]
    for edit in [*edits, "loss", "shed"]:
        claim, problem, *_, leaf = records_of(SAMPLE.read_bytes())
        claim.fields["lower_bound"] = None
        claim.fields["reading"] |= {"flow_limit": "mixed", "objective": edit if isinstance(edit, str) else "cost"}
        claim.arrays.clear()
        if not isinstance(edit, str):
            column = COLUMNS[edit[0]].split()[edit[1]]
            row = problem.arrays[edit[0]][1]
            row[edit[1]] = min(row[edit[1]], 1e6) + (-0.1 if "MIN" in column else 1)
        (tmp_path / "proof").write_bytes(bytes_of([claim, problem, leaf]))
        digests.append(bnb.verify(tmp_path / "proof").problem["sha256"])
    assert len({*digests, bnb.verify(SAMPLE).problem["sha256"]}) == len(edits) + 3


@pytest.mark.parametrize(
    ("table", "column", "value", "reason"),
    [
        ("bus", "PD", np.nan, "PD of the bus table is not usable"),
        ("bus", "VMAX", np.inf, "a VMAX is not usable"),
        ("gen", "PMIN", 1e9, "PMIN of the gen table is not usable"),
        ("gen", "AT", -1, "AT of the gen table is not usable"),
        ("gen", "AT", 0.5, "no whole number"),
        ("branch", "TAP", -1, "its TAP is not usable"),
        ("branch", "RATE_A", 0, "RATE_A of the branch table is not usable"),
        ("branch", "RATE_A", 1e10, "a rating is too large"),
        ("branch", "ANGMAX", np.inf, "one-sided"),
        ("branch", "RATE_KIND", 1, "not read in the way that its claim says"),
        ("polynomial", "DEGREE", 1e9, "DEGREE of the polynomial table is not usable"),
    ],
)
def test_a_problem_with_no_meaning_is_rejected(tmp_path, table, column, value, reason):
    records = records_of(SAMPLE.read_bytes())
    records[1].arrays[table][0, COLUMNS[table].split().index(column)] = value
    (tmp_path / "proof").write_bytes(bytes_of(records))
    assert reason in bnb.verify(tmp_path / "proof").reason


def test_what_needs_a_case_says_so(command):
    for arguments, cause in (
        ([SAMPLES / "proof-2"], "format 2 does not hold its problem"),
        ([SAMPLE, "--flow-limit", "current"], "need the case"),
        ([SAMPLE, "--ignore-hash"], "need the case"),
        (["five-bus"], "No such file"),
        (["five-bus", SAMPLE, SAMPLE], "give a proof"),
    ):
        status, _, errors = command("verify", *arguments)
        assert (status, cause in errors) == (2, True), errors


@pytest.mark.parametrize("case", ["three-bus", "case30pwl", "pglib_opf_case300_ieee"])
def test_the_problem_takes_under_100_bytes_for_each_element(tmp_path, case):
    bnb.solve(case, proof=tmp_path / "proof", time_limit=0)
    with open(tmp_path / "proof", "rb") as file:
        file.read(len(MAGIC))
        reader = Reader(file)
        _, start, tables = reader.next(), file.tell(), reader.next().arrays
        assert file.tell() - start < 100 * sum(len(tables[name]) for name in ("bus", "gen", "branch"))


def test_a_flipped_bit_is_rejected_as_damage(tmp_path):
    """Every bit of the first 60 bytes, which say what the file is, and 300 others."""
    bnb.solve("three-bus", proof=tmp_path / "proof", relaxation="soc", tightening="off", node_limit=2)
    honest, random = (tmp_path / "proof").read_bytes(), np.random.default_rng(0)
    assert b'"format":4,"checksum"' in honest[:60]
    for bit in [*range(8 * 60), *random.integers(8 * len(honest), size=300), 8 * len(honest) - 1]:
        damaged = bytearray(honest)
        damaged[bit // 8] ^= 1 << bit % 8
        (tmp_path / "proof").write_bytes(damaged)
        assert "the file is damaged" in bnb.verify(tmp_path / "proof").reason, bit


def test_altered_proofs_verify_no_false_bound(tmp_path):
    proofs, tally = fuzz.honest_proofs(tmp_path, planted=6), Counter()
    assert [fault for seed in range(220) for fault in fuzz.faults(seed, proofs, tmp_path / "altered", tally)] == []
    assert min(tally["rejected"], tally["compared with a feasible point"]) > 25


def test_the_fuzz_catches_a_checker_that_ignores_the_stated_problem(tmp_path, monkeypatch):
    proofs = fuzz.honest_proofs(tmp_path, planted=0)[3:4]
    honest = build_network(bnb.read_case("three-bus"))
    monkeypatch.setattr("bnb.storage.proof_subject.network_of", lambda problem: honest)
    faults = (fault for seed in range(400) for fault in fuzz.faults(seed, proofs, tmp_path / "altered", Counter()))
    assert "a feasible point costs" in next(faults)


def test_a_capability_line_through_far_points_is_not_loosened_by_their_rounding():
    """Q <= P, so the unit cannot serve this load."""
    fields = case([bus(1, (50, 60))], [[*gen(1, 0, 100), -1e16, 1e16, -2e16, -1e16, -2e16, 1e16, *[0] * 5]], [])
    assert bnb.solve(fields).status == "infeasible"


def test_a_voltage_that_nothing_limits_is_refused_in_a_sum():
    fields = case([bus(1, (50, 0)), bus(2, vmax=np.inf, vmin=-np.inf)], [gen(1, 0, 100)], [])
    row = {"constraint": "v", "table": "bus", "id": 2, "column": "VM", "factor": 1, "min": 1.02}
    with pytest.raises(bnb.InputError, match="no branch and no limits"):
        bnb.solve(fields, constraints=[row])

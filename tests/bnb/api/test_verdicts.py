"""Cases on which a range that is derived by a false argument gives a false verdict."""

from dataclasses import replace

import numpy as np
import pytest

import bnb
from cases.problem.build import build_network
from cases.problem.feasibility import is_feasible
from cases.problem.point import Point
from cases.tables.case import with_loads_apart
from cases.tables.columns import Branch, Bus, Gen
from cases.tables.reading import Reading
from cases.trusted.problem.margin_ranges import ENDLESS_LOAD_FACTORS
from tests import small_cases
from tests.small_cases import branch, bus, case, five_bus_with, gen
from tests.support import SAMPLES, SHARED, needs_shared, shared_rows

EARLIER = SAMPLES / "false-ranges"
# Each sample's case, its run, its right status and upper bound, and words of the cause that it is told.
SAMPLE_RUNS = {
    "ratings": (
        small_cases.far_underrated,
        {"of": "ratings", "flow_limit": "active"},
        "optimal",
        40,
        "down to about 0",
    ),
    "zero-voltage": (small_cases.short_circuit, {}, "optimal", 600 * 20, "its voltage may be zero"),
    "references": (small_cases.references_on_a_limit, {}, "optimal", 90 * 20, "between two reference buses"),
    "load": (small_cases.tiny_load, {"of": "load"}, "unbounded", None, "up to 1,000"),
    "jumpers": (small_cases.twin_jumpers, {}, "optimal", 60 * 10 + 40 * 30, "share a current in any way"),
}


def run(fields, of=None, **options):
    return bnb.margin(fields, of, **options) if of else bnb.solve(fields, **options)


def proved(fields, folder, **options):
    """The result, and the verdict on its proof, which must agree."""
    result = run(fields, proof=folder / "proof", node_limit=30, **options)
    verdict = bnb.verify(fields, folder / "proof")
    assert (verdict.verified, verdict.status, result.contradictions) == (True, result.status, []), verdict.reason
    return result, verdict


@pytest.mark.parametrize("name", SAMPLE_RUNS)
def test_a_feasible_case_gets_its_right_value(name, tmp_path):
    make, options, status, value, _ = SAMPLE_RUNS[name]
    result, _ = proved(make(), tmp_path, **options)
    assert (result.status, result.upper_bound) == (status, value and value and pytest.approx(value, rel=1e-4))


@pytest.mark.parametrize("name", SAMPLE_RUNS)
def test_an_earlier_false_proof_is_rejected_with_its_cause(name):
    make, *_, cause = SAMPLE_RUNS[name]
    verdict = bnb.verify(make(), EARLIER / f"{name}.proof")
    assert not verdict.verified
    assert "earlier release" in verdict.reason
    assert cause in verdict.reason


@pytest.mark.parametrize("name", SAMPLE_RUNS)
def test_an_earlier_false_checkpoint_gets_its_bounds_made_again(name, tmp_path):
    make, options, status, value, cause = SAMPLE_RUNS[name]
    result, _ = proved(make(), tmp_path, resume=EARLIER / f"{name}.checkpoint", **options)
    assert (result.status, result.upper_bound) == (status, value and value and pytest.approx(value, rel=1e-4))
    assert any("made again" in warning and cause in warning for warning in result.warnings)


def test_a_start_cannot_load_one_of_two_jumpers_alone(tmp_path):
    fields = small_cases.twin_jumpers()
    result, _ = proved(fields, tmp_path, start=fields)
    assert (result.start["feasible"], result.upper_bound) == (False, pytest.approx(1800))
    assert [row["pf"] for row in result.solution["branch"]] == pytest.approx([45, 15], abs=1e-4)


@pytest.mark.parametrize(("r", "shifts"), [(1e-15, (0, 10, -10)), (0, (30, 10, 20)), (0, (0, 350, 10))])
def test_shifts_that_cancel_around_a_ring_drive_no_current(r, shifts):
    """Three equal jumpers, of which the direct one carries two thirds of the load, and is rated for 20 MW."""
    ring = [branch(*ends, r, 0, shift=shift) for ends, shift in zip([(1, 2), (1, 3), (3, 2)], shifts, strict=True)]
    ring[0][Branch.RATE_A] = 20
    for load, feasible in ((29, True), (33, False)):
        fields = case([bus(1), bus(2, (load, 0)), bus(3)], [gen(1, 0, 100)], ring) | {"branch_tie": np.ones((3, 1))}
        fields["bus"][:, Bus.VA], fields["gen"][0, Gen.PG] = (0, -shifts[0], -shifts[1]), load
        assert bnb.check(fields).feasible == feasible
        assert (bnb.solve(fields, node_limit=1, tightening="off").solution is not None) == feasible


def test_a_load_margin_follows_a_dc_line_and_a_ties_rating_on_current(tmp_path):
    fed = case([bus(1), bus(2, (10, 0), kind=3)], [gen(1, 0, np.inf)], np.zeros((0, 13)))
    fed["dcline"] = [[1, 2, 1, 0, 0, 0, 0, 1, 1, 0, 50, -9, 9, -9, 9, 0, 0]]
    assert proved(fed, tmp_path, of="load", dclines=True)[0].margin == pytest.approx(5)
    tied = case([bus(1), bus(2, (10, 0))], [gen(1, 0, np.inf)], [branch(1, 2, 0, 0, 40)]) | {"branch_tie": [[1]]}
    assert proved(tied, tmp_path, of="load", flow_limit="current")[0].margin == pytest.approx(4.2)


def test_a_margin_that_was_stopped_before_its_first_dispatch_resumes(tmp_path):
    options = {"of": "ratings", "flow_limit": "active", "checkpoint": tmp_path / "checkpoint"}
    assert run(small_cases.far_underrated(), time_limit=1e-9, proof=tmp_path / "proof", **options).solution is None
    result, _ = proved(small_cases.far_underrated(), tmp_path, resume=tmp_path / "checkpoint", **options)
    assert (result.status, result.margin) == ("optimal", pytest.approx(40))


def test_a_verdict_that_holds_only_up_to_a_cap_says_so(tmp_path, command):
    beyond, apart, short = (small_cases.tiny_load() for _ in range(3))
    beyond["bus"][0, Bus.PD] = 1e-6
    apart["bus"][1, [Bus.VMAX, Bus.VMIN]], apart["gen"][0, Gen.PMIN] = (5, 4), 0
    for fields, of, cap, words in (
        (beyond, "load", ENDLESS_LOAD_FACTORS[1], "up to 1,000,000,"),
        (apart, "voltage", 1, "up to 1 per unit"),
    ):
        for outcome in proved(fields, tmp_path, of=of):
            assert (outcome.status, outcome.sought_up_to) == ("infeasible", cap)
            assert "sought only up to" in outcome.warnings[-1]
        bnb.write_case(fields, path := tmp_path / "case.m")
        assert words in command("margin", path, "--of", of)[1]
        assert words in command("verify", path, tmp_path / "proof")[1]
    # No factor helps a bus that has a shunt and no source, so this verdict has no cap.
    short["branch"][0, Branch.BR_STATUS], short["bus"][1, Bus.GS] = 0, 5
    assert [(one.status, one.sought_up_to) for one in proved(short, tmp_path, of="load")] == [("infeasible", None)] * 2


@pytest.mark.parametrize(("r", "x"), [(0, 1e-6), (-1e-7, -1e-6), (0, 0)])
def test_a_load_behind_a_jumper_has_a_margin_that_verifies(r, x, tmp_path):
    fields = case([bus(1), bus(2, (25, 5))], [gen(1, 0, 200)], [branch(1, 2, r, x)]) | {"branch_tie": [[1]]}
    assert proved(fields, tmp_path, of="load")[0].margin == pytest.approx(8)


def test_a_load_margins_dispatch_meets_the_load_itself_to_the_tolerance():
    fields = case([bus(1, (1e6, 0))], [gen(1, 0, 200)], np.zeros((0, 13)))
    network = build_network(bnb.read_case(fields), Reading("load"))
    for claimed, holds in ((1e-4, True), (1e-4 + 1e-8, False)):
        u = np.array([1, claimed, -claimed, 1e4 - 1, 0, 0, 0, 0])
        assert is_feasible(network, Point(np.ones(2), np.zeros(2), u)) == holds


def test_an_island_keeps_its_reference_when_it_sheds(tmp_path):
    buses = [bus(1), bus(2), bus(3, (50, 0)), bus(4, (-30, 0))]
    buses[1][Bus.BS] = 20
    fields = case(buses, [gen(1, 0, 100)], [branch(2, 3, 0, 0.2), branch(2, 4, 0, 0.2)])
    fields["bus"][3, Bus.QD] = 16
    result, _ = proved(fields, tmp_path, objective="shed")
    assert (result.upper_bound, result.solution["bus"][1]["va"]) == (pytest.approx(20), pytest.approx(0, abs=1e-9))
    assert result.violation < 1e-6


@pytest.mark.parametrize("x", [0, 1e-6, 3e-6, 1e-4])
@pytest.mark.parametrize("ring", [[(2, 6), (6, 2), (6, 7)], [(2, 6), (6, 7), (7, 2)]], ids=["parallel", "ring"])
def test_a_loop_of_couplers_has_a_proved_upper_bound(x, ring, tmp_path):
    buses = [bus(6, (20, 5), 1.1, 0.9), bus(7, (10, 0), 1.1, 0.9)]
    _, verdict = proved(five_bus_with(buses, [branch(*ends, 0, x) for ends in ring]), tmp_path)
    merged = five_bus_with(np.zeros((0, 13)), np.zeros((0, 13)))
    merged["bus"][1, [Bus.PD, Bus.QD]] += 30, 5
    assert verdict.proved_upper_bound == pytest.approx(bnb.local(merged).upper_bound, rel=1e-6)


@pytest.mark.parametrize("shift", [0, 20])
def test_a_proof_on_short_branches_has_room_for_the_checkers_errors(shift, tmp_path, monkeypatch):
    short = [branch(1, 2, -1.3e-6, 4.6e-6, 60), branch(1, 2, 1.6e-6, -4.8e-6, 180), branch(1, 2, 0.08, 0.2, 190, 1.02)]
    fields = case(
        [bus(1, (0, -15), 1.1, 0.9), bus(2, (35, 3), 1.1, 0.9)], [gen(1, 0, 35, 60), gen(2, 0, 60, 400)], short
    )
    fields["branch"][:, Branch.SHIFT] = shift
    fields["branch"][0, Branch.BR_B] = 0.17
    bnb.margin(fields, "ratings", flow_limit="current", node_limit=1, proof=tmp_path / "proof")
    monkeypatch.setattr("cases.trusted.intervals.TRIG", 4e-15)
    assert bnb.verify(fields, tmp_path / "proof").verified


def test_a_star_point_has_no_limit_and_loses_no_current(tmp_path):
    star = bus(2, vmax=np.inf, vmin=-np.inf)
    # The legs' reactances add up to 0.05, and the star point lies far under both buses.
    fields = case([bus(1), star, bus(3, (40, 30))], [gen(1, 0, 100)], [branch(1, 2, 0.01, 1), branch(2, 3, 0, -0.95)])
    twin = case([bus(1), bus(3, (40, 30))], [gen(1, 0, 100)], [branch(1, 3, 0.01, 0.05)])
    result, _ = proved(fields, tmp_path)
    assert result.upper_bound == pytest.approx(bnb.local(twin).upper_bound)
    assert result.solution["bus"][1]["vm"] < 0.9
    assert proved(fields, tmp_path, of="voltage")[0].margin == pytest.approx(
        bnb.margin(twin, "voltage").margin, abs=1e-4
    )
    # The short circuit that a bus at zero voltage would be is not feasible at a star point.
    shorted = case([bus(1), star], [gen(1, 0, 100, 2000)], [branch(1, 2, 0, 0.1)])
    shorted["bus"][1, Bus.VM], shorted["gen"][0, Gen.QG] = 0, 1000
    assert "current balance" in [found["kind"] for found in bnb.check(shorted).violations]
    fields["bus"][1, Bus.PD] = 1
    with pytest.raises(bnb.InputError, match="bus 2 has no voltage limits, and has a load"):
        bnb.info(fields)


def test_each_branch_has_its_own_kind_of_limit(tmp_path):
    """Both loads sit at 1.05 per unit, so a limit of 50 on current lets 52.5 MW over."""
    buses = [bus(1, vmax=1.1), bus(2, (80, 0), vmin=1.05), bus(3, (80, 0), vmin=1.05)]
    units = [gen(1, 0, 300), gen(2, 0, 99), gen(3, 0, 99)]
    fields = case(buses, units, [branch(1, 2, 0, 1e-3, 50), branch(1, 3, 0, 1e-3, 50)], [10, 30, 30])
    result, _ = proved(fields | {"branch_current_rating": [[1], [0]]}, tmp_path, flow_limit="mixed")
    assert [row["pf"] for row in result.solution["branch"]] == pytest.approx([52.5, 50], abs=1e-3)
    assert {limit["unit"] for limit in result.binding if limit["kind"] == "flow limit"} == {"MVA", "MVA at 1 pu"}


def test_a_proof_verifies_on_its_case_saved_again_and_on_no_other(tmp_path):
    own = bnb.read_case("five-bus")
    result = bnb.solve(own, proof=tmp_path / "proof")
    bnb.write_case(own, tmp_path / "solved.m", result)
    solved = bnb.verify(tmp_path / "solved.m", tmp_path / "proof")
    assert (solved.status, solved.warnings) == ("optimal", [])
    rounded = bnb.verify(replace(own, branch=own.branch * [1, 1, 1 + 4e-16, *[1] * 10]), tmp_path / "proof")
    assert (rounded.status, "same problem" in rounded.warnings[0]) == ("optimal", True)
    assert "another case" in bnb.verify(own.changed("bus", "PD", 2, add=1e-3), tmp_path / "proof").reason


def test_a_checkpoint_of_netted_loads_is_not_one_of_the_loads_apart(tmp_path):
    netted = bnb.read_case("five-bus")
    apart = with_loads_apart(netted, netted.bus[:, [Bus.PD, Bus.QD]] * 1.5)
    whole = bnb.margin(netted, "load", checkpoint=tmp_path / "checkpoint").margin
    assert bnb.margin(apart, "load").margin == pytest.approx(1 + (whole - 1) / 1.5, rel=1e-4)
    with pytest.raises(bnb.InputError, match="another case"):
        bnb.margin(apart, "load", resume=tmp_path / "checkpoint")


@needs_shared
@pytest.mark.parametrize("row", shared_rows("cases/faults/expected.csv"), ids=lambda row: row["arguments"])
def test_the_known_faults(row, command, tmp_path, monkeypatch):
    monkeypatch.chdir(SHARED / "cases/faults")
    name, source, *flags = row["arguments"].split()
    outcomes, proof = row["outcome"].split(" or "), tmp_path / "proof"
    if name == "verify":
        assert (command(name, source, *flags)[0], outcomes) == (1, ["rejected"])
        return
    files = ["--out", tmp_path / "batch"] if name == "batch" else ["--proof", proof, "--json", tmp_path / "json"]
    status, _, errors = command(name, source, *flags, *files)
    if status or outcomes == ["refused"]:
        assert (status, "refused" in outcomes, "Traceback" in errors) == (2, True, False), errors
    elif name == "batch":
        assert bnb.load_batch(tmp_path / "batch").table().upper_bound.tolist() == pytest.approx(
            [float(row["value"])], 1e-5
        )
    else:
        result = bnb.load_result(tmp_path / "json")
        verdict = bnb.verify(source, proof, costs=flags[1] if flags[:1] == ["--costs"] else None)
        assert verdict.verified
        assert result.status == {"verified": result.status, "proved": "optimal"}.get(outcomes[0], outcomes[0])
        found = verdict.proved_upper_bound if outcomes == ["proved"] else result.margin or result.upper_bound
        is_right = not row["value"] or found == pytest.approx(float(row["value"]), rel=1e-5)
        assert is_right or ("warned" in outcomes and any("type" in warning for warning in result.warnings))

"""Discrete controls, through every command."""

import json
import shlex
from dataclasses import replace

import pytest

import bnb
from bnb.results.display.summary import full_text, summarise
from cases.tables.columns import Branch, Gen
from tests.small_cases import branch, bus, case, gen
from tests.support import FIVE_BUS_COST, SAMPLES, SHARED, needs_shared, shared_rows


def status(table, id=None, **cells):
    return {"table": table, "id": id, "column": "GEN_STATUS" if table == "gen" else "BR_STATUS", **cells}


def steps(table, id, column, least, most, step):
    return {"table": table, "id": id, "column": column, "min": least, "max": most, "step": step}


def changed(result):
    return [(row.table, row.id, row.change) for row in result.tables()["changes"].itertuples()]


def town():
    """A weak line, branch 1, chokes the way from the cheap gen 1 to a town, and branch 3 is a candidate beside it.

    Gens 2 and 3 are dear twins with a least output. Gen 4 is a candidate, and cheapest of all.
    """
    gens = [gen(1, 0, 300), gen(2, 10, 60), gen(2, 10, 60), gen(2, 0, 10)]
    lines = [branch(1, 2, 0, 0.01, rating=10), branch(1, 2, 0, 0.01, rating=40), branch(1, 2, 0, 0.01, rating=40)]
    fields = case([bus(1), bus(2, (105, 0))], gens, lines, [10, 50, 50, 5])
    fields["gen"][3, Gen.GEN_STATUS] = fields["branch"][2, Branch.BR_STATUS] = 0
    return bnb.read_case(fields)


FIVE_BUS, TOWN = bnb.read_case("five-bus"), town()
ALL = [status("branch", 1), status("branch", 3), status("gen"), status("gen", 4)]
LINES, TWO_LINES = [status("branch")], [status("branch", 4), status("branch", 5)]
# The lines carry 20 MW as given, and 80 MW at best. With gen 4, that leaves 15 MW for one of the twins.
AS_GIVEN, BEST = 20 * 10 + 85 * 50, 80 * 10 + 10 * 5 + 15 * 50


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    return bnb.solve(TOWN, controls=ALL, workers=1, proof=folder / "proof", report=folder / "page.html"), folder


@needs_shared
@pytest.mark.parametrize("row", shared_rows("cases/problems/expected.csv")[6:], ids=lambda row: row["arguments"])
def test_the_reference_problems_close_and_verify_alone(row, command, tmp_path, monkeypatch):
    monkeypatch.chdir(SHARED / "cases/problems")
    files = "--proof", tmp_path / "proof", "--out", tmp_path / "solved.m", "--json", "-"
    code, output, errors = command(*shlex.split(row["arguments"]), *files)
    assert code == 0, errors
    result, verdict = json.loads(output), bnb.verify(tmp_path / "proof")
    assert (result["status"], verdict.status, result["warnings"]) == ("optimal", "optimal", [])
    assert [result["upper_bound"], verdict.proved_upper_bound] == pytest.approx([float(row["value"])] * 2, rel=1e-6)
    assert result["as_given"]["value"] == pytest.approx(float(row["without"]), rel=1e-6)
    assert bnb.check(tmp_path / "solved.m").feasible


def test_every_view_says_what_changed_and_what_that_saves(solved):
    result, folder = solved
    assert (result.status, result.upper_bound, result.warnings) == ("optimal", pytest.approx(BEST, rel=1e-4), [])
    assert result.as_given == pytest.approx({"value": AS_GIVEN, "saving": AS_GIVEN - BEST}, rel=1e-4)
    assert changed(result) == [
        ("gen", 3, "stopped"),
        ("gen", 4, "started"),
        ("branch", 1, "opened"),
        ("branch", 3, "closed"),
    ]
    assert "branch 1 (bus 1 to 2): opened" in summarise(result)
    page = (folder / "page.html").read_text()
    for text in (summarise(result), full_text(result), result._repr_html_(), page):
        assert all(words in text for words in ("4 of 6 discrete controls", "gen 3 at bus 2", "stopped", "(64%)"))
        assert ("BR_STATUS" in text, "GEN_STATUS" in text) == (False, False)
    assert all(f'"{name}"' in page for name in ("open branch", "branch closed", "unit stopped", "unit started"))


def test_nothing_changes_where_nothing_may():
    result = bnb.solve(TOWN, controls=ALL, max_changes=0)
    assert (changed(result), result.upper_bound) == ([], pytest.approx(AS_GIVEN, rel=1e-4))
    assert "none of 6 discrete controls (at most 0 may change)" in summarise(result)
    assert "saving         none\n" in summarise(result)


def test_a_setting_between_its_steps_must_move_even_at_a_loss():
    controls = [steps("branch", 6, "SHIFT", 1, 2, 1), {"table": "bus", "id": 2, "column": "BS", "min": 0, "max": 1}]
    result = bnb.local(FIVE_BUS, controls=controls)
    assert changed(result) == [("branch", 6, "phase shift from 0 to 1 degrees")]
    assert [(entry["discrete"], entry.get("step")) for entry in result.controls] == [(True, 1), (False, None)]
    assert result.as_given["saving"] == pytest.approx(FIVE_BUS_COST - result.upper_bound, abs=1e-3)
    assert "this dispatch is worse" in summarise(result)
    assert bnb.local(FIVE_BUS, controls=controls[1:]).as_given is None


def test_a_case_that_is_infeasible_as_given_has_no_saving():
    result = bnb.solve(TOWN.changed("bus", "PD", 2, set=150), controls=ALL)
    assert (result.status, result.as_given) == ("optimal", {"value": None, "saving": None})
    assert "no dispatch was found with no control moved" in summarise(result)


def test_the_solved_case_has_the_statuses_and_nothing_stale(solved, tmp_path):
    result = bnb.solve(stale := TOWN.changed("gen", "PG", set=33).changed("gen", "QG", set=3), controls=ALL)
    bnb.write_case(stale, path := tmp_path / "solved.m", result)
    written = bnb.read_case(path)
    assert written.gen[:, Gen.GEN_STATUS].tolist() == [1, 1, 0, 1]
    assert written.branch[:, Branch.BR_STATUS].tolist() == [0, 1, 1]
    assert not written.gen[2, [Gen.PG, Gen.QG]].any()
    assert not written.branch[0, Branch.PF :].any()
    for given in ([path], [result], [TOWN, solved[0]]):
        assert (checked := bnb.check(*given)).feasible
        assert checked.cost == pytest.approx(BEST, rel=1e-4)
    assert bnb.solve(TOWN, controls=ALL, start=path, node_limit=0).start["feasible"]


@pytest.mark.parametrize("twin", [2, 3])
def test_a_start_brings_its_statuses_whichever_twin_is_on(solved, tmp_path, twin):
    copy = TOWN.changed("gen", "GEN_STATUS", twin, set=0).changed("branch", "BR_STATUS", 3, set=1)
    plain = bnb.solve(copy := copy.changed("branch", "BR_STATUS", 1, set=0))
    bnb.write_case(copy, tmp_path / "solved.m", plain)
    for start, cost in ((plain, plain.upper_bound), (tmp_path / "solved.m", plain.upper_bound), (solved[0], BEST)):
        judged = bnb.solve(TOWN, controls=ALL, start=start, node_limit=0).start
        assert (judged["feasible"], judged["cost"]) == (True, pytest.approx(cost, rel=1e-4))
    assert not bnb.solve(TOWN, controls=ALL, max_changes=2, start=plain, node_limit=0).start["feasible"]


def test_check_counts_changes_and_names_a_setting_that_is_not_allowed(solved, tmp_path):
    result = solved[0]
    assert bnb.check(result, max_changes=4).feasible
    over = bnb.check(TOWN, result, max_changes=1)
    assert [(item["kind"], item["amount"]) for item in over.violations] == [("limit on changes", 3)]
    assert "limit on changes, by 3" in summarise(over)
    assert not bnb.check(replace(result, settings=result.settings | {"max_changes": 3})).feasible
    [held] = bnb.check(result, controls=[status("branch", min=1, max=1)]).violations
    assert (held["kind"], held["branch"], held["amount"]) == ("range of BR_STATUS", 1, 1)
    bnb.write_case(TOWN, path := tmp_path / "solved.m", result)
    [off] = bnb.check(path, controls=[steps("branch", 2, "TAP", 0.92, 1.02, 0.05)]).violations
    assert (off["kind"], off["branch"], off["amount"]) == ("steps of TAP", 2, pytest.approx(0.02))
    assert "not tested" in bnb.check(path, controls=ALL, max_changes=0).warnings[0]


@pytest.mark.parametrize(
    ("of", "load", "given", "best"),
    [("load", 100, 1.4, 2.1), ("ratings", 150, 30 / 20, 20 / 80), ("voltage", 100, -0.05, -0.05)],
)
def test_margins_use_the_choices(tmp_path, of, load, given, best):
    result = bnb.margin(loaded := TOWN.changed("bus", "PD", 2, set=load), of, controls=ALL, proof=tmp_path / "proof")
    assert (result.status, result.margin, result.warnings) == ("optimal", pytest.approx(best, abs=1e-3), [])
    assert result.as_given == pytest.approx({"value": given, "saving": abs(best - given)}, abs=1e-3)
    assert (bnb.check(result).feasible, bnb.verify(loaded, tmp_path / "proof").status) == (True, "optimal")


def test_other_objectives_and_constraints_go_with_statuses():
    shed = bnb.solve(TOWN.changed("bus", "PD", 2, set=220), objective="shed", controls=ALL)
    assert (shed.upper_bound, shed.as_given["saving"]) == pytest.approx((10, 70), abs=0.01)
    sent = [{"constraint": "sent", "table": "branch", "id": row, "column": "PF", "factor": 1} for row in (1, 2, 3)]
    most = bnb.solve(TOWN, constraints=sent, maximize="sent", controls=ALL)
    assert (most.lower_bound, *most.as_given.values()) == pytest.approx((80, 20, 60), abs=0.01)
    assert "gain  " in summarise(most)
    capped = bnb.solve(TOWN, constraints=[sent[0] | {"max": 70}, *sent[1:]], controls=ALL)
    assert (capped.upper_bound, capped.constraints[0]["price"]) == pytest.approx((BEST + 400, 40), rel=1e-4)
    lossless = bnb.solve(TOWN, objective="loss", controls=ALL)
    assert (lossless.upper_bound, changed(lossless)) == (pytest.approx(105), [])
    assert all(bnb.check(result).feasible for result in (shed, most, capped, lossless))


@pytest.mark.parametrize(
    ("load", "controls", "alone"),
    [(400, ALL, False), (400, [status("gen")], False), (105, [status("gen", 2, min=0, max=0)], True)],
)
def test_an_infeasible_problem_says_whether_the_case_alone_is_feasible(tmp_path, load, controls, alone):
    files = {"proof": tmp_path / "proof", "report": tmp_path / "page.html" if controls is ALL else None}
    result = bnb.solve(TOWN.changed("bus", "PD", 2, set=load), controls=controls, **files)
    assert (result.status, result.feasible_alone, result.warnings) == ("infeasible", alone, [])
    assert "With the discrete controls, no operating point" in summarise(bnb.verify(tmp_path / "proof"))


def test_bound_local_and_exports_take_choices_or_refuse_by_name(tmp_path):
    bounded, found = bnb.bound(TOWN, controls=ALL), bnb.local(TOWN, controls=ALL, starts=2)
    assert bounded.lower_bound <= BEST * 1.0001 < found.upper_bound < AS_GIVEN - 1
    assert (bnb.check(bounded).feasible, changed(found)) == (True, [("gen", 4, "started"), ("branch", 3, "closed")])
    assert bnb.cvxpy_problem(TOWN, controls=ALL).solve("CLARABEL") == pytest.approx(bounded.lower_bound, rel=1e-3)
    bnb.export(TOWN, tmp_path / "model.cbf", controls=ALL)
    assert "INT" not in (tmp_path / "model.cbf").read_text().split()
    for refused in (
        lambda: bnb.export(TOWN, tmp_path / "model.nl", controls=ALL),
        lambda: bnb.pyomo_model(TOWN, controls=ALL),
        lambda: bnb.local(TOWN, "dc", controls=ALL),
        lambda: bnb.local(TOWN, certify=True, controls=ALL),
    ):
        with pytest.raises(bnb.InputError, match="cannot take discrete controls"):
            refused()


def test_verify_borrows_candidates_but_not_the_cases_own_settings(solved):
    proof = solved[1] / "proof"
    alone, borrowed, confirmed = bnb.verify(proof), bnb.verify(TOWN, proof), bnb.verify(TOWN, proof, controls=ALL)
    assert (alone.status, borrowed.status, confirmed.status, confirmed.warnings) == (*["optimal"] * 3, [])
    assert ["not of the case alone" in text for text in borrowed.warnings] == [True]
    assert (alone.problem["discrete_controls"], alone.problem["max_changes"]) == (6, None)
    other = bnb.verify(TOWN.changed("gen", "GEN_STATUS", 4, set=1), proof)
    assert "GEN_STATUS of gen 4, before any change, is 0 in the proof, and 1 in the case" in other.reason
    assert "limit on changes is none in the proof, and 2 as given" in bnb.verify(TOWN, proof, max_changes=2).reason
    assert "gen row 4 is in service only in the proof" in bnb.verify(TOWN, proof, controls=ALL[:3]).reason
    assert "no discrete control" in bnb.verify(FIVE_BUS, SAMPLES / "proof-4", max_changes=1).reason


def test_verify_confirms_steps_and_the_limit_on_changes(tmp_path):
    controls = [steps("bus", 2, "BS", 0, 20, 10), status("branch", 1)]
    bnb.solve(TOWN, controls=controls, max_changes=1, proof=(proof := tmp_path / "proof"))
    assert bnb.verify(TOWN, proof, controls=controls, max_changes=1).warnings == []
    assert "give --max-changes 1" in bnb.verify(TOWN, proof, controls=controls).warnings[0]
    assert "2 discrete controls (at most 1 may change)" in summarise(bnb.verify(proof))
    finer = [controls[0] | {"step": 5}, controls[1]]
    assert "BS of bus 2 has other steps" in bnb.verify(TOWN, proof, controls=finer).reason
    assert "limit on changes is 1 in the proof, and 0 as given" in bnb.verify(TOWN, proof, max_changes=0).reason


def test_a_checkpoint_resumes_its_own_problem_and_no_other(tmp_path):
    options = {"controls": LINES, "max_changes": 1, "checkpoint": tmp_path / "run", "proof": tmp_path / "proof"}
    assert bnb.solve(FIVE_BUS, node_limit=2, **options).status == "node_limit"
    for other in ({"max_changes": 2}, {"max_changes": None}, {"controls": TWO_LINES}):
        with pytest.raises(bnb.InputError, match="another problem"):
            bnb.solve(FIVE_BUS, resume=tmp_path / "run", **options | other)
    result = bnb.solve(FIVE_BUS, resume=tmp_path / "run", **options)
    assert (result.status, bnb.verify(tmp_path / "proof").status, result.warnings) == ("optimal", "optimal", [])
    assert (len(changed(result)), result.as_given["value"]) == (1, pytest.approx(FIVE_BUS_COST))


def test_a_batch_and_a_study_take_them(tmp_path):
    night = [{"scenario": "night", "table": "bus", "id": 2, "column": "PD", "change": "set", "value": 90}]
    result = bnb.batch(TOWN, night, tmp_path / "batch", controls=ALL, max_changes=3).result("night")
    assert (result.status, len(changed(result))) == ("optimal", 3)
    assert result.as_given["value"] == pytest.approx(20 * 10 + 70 * 50, rel=1e-4)
    study = bnb.study(TOWN, tmp_path / "study", relaxations=["soc"], controls=ALL, max_changes=0)
    assert (study.errors, study.rows[0]["upper_bound"]) == ([], pytest.approx(AS_GIVEN, rel=1e-4))


def test_a_run_with_no_time_claims_nothing_of_the_case_as_given():
    result = bnb.solve(TOWN, controls=ALL, time_limit=0)
    assert (result.status, result.as_given) == ("time_limit", {"value": None, "saving": None})
    assert "as given" not in summarise(result)


def test_a_stored_proof_and_result_with_discrete_controls_are_read():
    """They have twins, candidates, a limit on changes, and steps of a tap, a shift and a shunt."""
    verdict = bnb.verify(TOWN, SAMPLES / "proof-4-discrete", max_changes=3)
    assert (verdict.status, verdict.problem["discrete_controls"]) == ("optimal", 9)
    result = bnb.load_result(SAMPLES / "result-1-discrete.json")
    assert [verdict.proved_upper_bound, result.upper_bound] == pytest.approx([1800.000] * 2)
    assert changed(result) == [("gen", 4, "started"), ("branch", 1, "opened"), ("branch", 3, "closed")]
    assert bnb.check(TOWN, result).feasible

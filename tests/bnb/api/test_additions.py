"""The user's own constraints, objectives and controls, through every command."""

import copy
import json
import shlex
import shutil

import numpy as np
import pandapower as pp
import pytest

import bnb
from cases.tables.columns import Branch, Bus
from scripts.checks.additions import versus_matpower, versus_scip
from scripts.checks.additions.planted import planted_with_additions
from scripts.checks.planted.problems import faults
from tests.cases.formats.test_pandapower import mixed_network
from tests.small_cases import branch, bus, case, five_bus_with, gen
from tests.support import SAMPLES, SHARED, needs_shared, shared_rows

FIVE_BUS = bnb.read_case("five-bus")


def term(name, table, id, column, factor=1, **limits):
    return {"constraint": name, "table": table, "id": id, "column": column, "factor": factor, **limits}


def control(table, id, column, least, most):
    return {"table": table, "id": id, "column": column, "min": least, "max": most}


CAP = [term("cap", "gen", 5, "PG", 2, max=800), term("watched", "branch", 6, "PT")]
EXPORT = [term("export", "branch", 1, "PF"), term("export", "branch", 2, "PF")]
SHIFTER = [control("branch", 6, "SHIFT", -1, 1)]
DEVICES = [*SHIFTER, control("branch", 6, "TAP", 0.95, 1.05), control("bus", 2, "BS", -10, 40)]


@needs_shared
@pytest.mark.parametrize("row", shared_rows("cases/problems/expected.csv")[:6], ids=lambda row: row["arguments"])
def test_the_reference_problems_close_and_verify_alone(row, command, tmp_path, monkeypatch):
    monkeypatch.chdir(SHARED / "cases/problems")
    status, output, errors = command(*shlex.split(row["arguments"]), "--proof", tmp_path / "proof", "--json", "-")
    assert status == 0, errors
    result, verdict = json.loads(output), bnb.verify(tmp_path / "proof")
    end = "lower_bound" if "--maximize" in row["arguments"] else "upper_bound"
    assert (result["status"], verdict.status, result["warnings"]) == ("optimal", "optimal", [])
    assert [result[end], getattr(verdict, f"proved_{end}")] == pytest.approx([float(row["value"])] * 2, rel=1e-6)


def test_a_constraint_on_one_output_is_that_units_limit_with_the_same_price():
    result, plain = bnb.solve(FIVE_BUS, constraints=CAP), bnb.solve(FIVE_BUS.changed("gen", "PMAX", 5, set=400))
    assert result.upper_bound == pytest.approx(plain.upper_bound, rel=1e-8)
    cap, watched = result.constraints
    assert (cap["value"], cap["max"], cap["binding"], cap["side"]) == (pytest.approx(800), 800, True, "max")
    assert 2 * cap["price"] == pytest.approx(plain.solution["gen"][4]["mu_pmax"], rel=1e-5)
    assert (watched["value"], watched["binding"], watched["price"]) == (result.solution["branch"][5]["pt"], False, 0)
    assert result.tables()["constraints"].loc["cap", "price"] == cap["price"]


@pytest.mark.parametrize(
    ("row", "limit", "side"),
    [
        (term("x", "branch", 4, "QT", -3), 30, "max"),
        (term("x", "bus", 2, "VM", 10), 10.5, "max"),
        (term("x", "gen", 4, "PG"), 50, "min"),
        (term("x", "branch", 1, "PF"), 200, "max"),
    ],
)
def test_the_price_of_an_equation_is_what_its_giving_way_saves(row, limit, side):
    def solved(value):
        return bnb.local(FIVE_BUS, constraints=[row | {"min": value, "max": value}])

    [found], step = solved(limit).constraints, 1e-3
    assert (found["value"], found["binding"]) == (pytest.approx(limit), True)
    slope = (solved(limit - step).upper_bound - solved(limit + step).upper_bound) / (2 * step)
    assert found["price"] * (1 if found["side"] == "max" else -1) == pytest.approx(slope, rel=1e-3)
    assert found["side"] == side or row["column"] == "QT"


def test_the_bounds_of_a_sum_have_its_units_and_sign(tmp_path):
    """A lossless line of 80 MVA has to carry at least the 20 MW that the far unit cannot give."""
    fields = case([bus(1), bus(2, (100, 0))], [gen(1, 0, 300), gen(2, 0, 80)], [branch(1, 2, 0, 0.01, rating=80)])
    rows = [term("kW", "branch", 1, "PT", 1000)]
    most, least = (
        bnb.solve(fields, constraints=rows, proof=tmp_path / sense, **{sense: "kW"})
        for sense in ("maximize", "minimize")
    )
    assert most.lower_bound == most.constraints[0]["value"] == pytest.approx(-20_000, rel=1e-6)
    assert 0 <= most.gap == pytest.approx((most.upper_bound - most.lower_bound) / 20_000, rel=1e-5)
    assert least.upper_bound == pytest.approx(-80_000, rel=1e-4)
    verdict = bnb.verify(tmp_path / "maximize")
    assert verdict.proved_lower_bound <= -20_000 <= verdict.upper_bound <= -19_998
    assert bnb.check(most).cost == pytest.approx(most.lower_bound)
    again = bnb.solve(fields, constraints=rows, maximize="kW", start=least)
    assert (again.start["cost"], again.start["excess"]) == pytest.approx((-80_000, 60_000), rel=1e-4)


def test_unlimited_units_at_one_bus_are_not_cut_short_where_a_sum_tells_them_apart():
    """Without the constraint, an optimum has neither far from zero."""
    fields = case([bus(1, (50, 0))], [gen(1, -np.inf, np.inf)] * 2, np.zeros((0, 13)))
    result = bnb.solve(fields, constraints=[term("far", "gen", 1, "PG", min=9000, max=9500)])
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(1000))
    assert bnb.margin(fields, "load").status == "unbounded"
    capped = [term("both", "gen", n, "PG", max=400) for n in (1, 2)] + [term("one", "gen", 1, "PG", min=0, max=1000)]
    assert bnb.margin(fields, "load", constraints=capped).margin == pytest.approx(8, rel=1e-4)


@pytest.mark.parametrize(
    ("table", "id", "column", "value"), [("branch", 2, "TAP", 1.01), ("branch", 6, "SHIFT", -0.5), ("bus", 4, "BS", 30)]
)
@pytest.mark.parametrize("width", [0, 1e-9])
def test_a_range_of_one_point_gives_the_case_edited_to_it(table, id, column, value, width):
    result = bnb.solve(FIVE_BUS, controls=[control(table, id, column, value, value + width)])
    plain = bnb.solve(FIVE_BUS.changed(table, column, id, set=value))
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(plain.upper_bound, rel=1e-7))
    assert result.controls[0]["setting"] == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("flow_limit", ["apparent", "current", "active"])
@pytest.mark.parametrize("ending", [".m", ".xlsx"])
def test_the_solved_case_has_the_settings_and_the_same_prices_as_a_plain_one(tmp_path, flow_limit, ending):
    result = bnb.solve(FIVE_BUS, controls=DEVICES, flow_limit=flow_limit, proof=tmp_path / "proof")
    bnb.write_case("five-bus", path := tmp_path / f"solved{ending}", result)
    solved, settings = bnb.read_case(path), [entry["setting"] for entry in result.controls]
    assert [*solved.branch[5, [Branch.TAP, Branch.SHIFT]], solved.bus[1, Bus.BS]] == pytest.approx(settings, rel=1e-14)
    assert [entry["case_setting"] for entry in result.controls] == [1, 0, 0]
    assert all(bnb.check(*given).feasible for given in ([path], [result], [FIVE_BUS, result]))
    plain = bnb.local(solved)
    assert result.upper_bound == pytest.approx(plain.upper_bound, rel=1e-7)
    for table, price in (("bus", "lam_p"), ("branch", "mu_sf"), ("branch", "mu_st")):
        assert result.tables()[table][price].to_numpy() == pytest.approx(
            plain.tables()[table][price].to_numpy(), abs=0.5
        )
    assert bnb.verify(tmp_path / "proof").proved_gap < 1.01e-4
    for start in (path, result):
        assert bnb.solve(FIVE_BUS, controls=DEVICES, flow_limit=flow_limit, start=start, node_limit=0).start["feasible"]


def test_an_angle_limit_holds_across_a_shifter_that_moves():
    fields = case(
        [bus(1, vmax=1, vmin=1), bus(2, (300, 0), 1, 1)], [gen(1, 0, 400), gen(2, 0, 400)], [branch(1, 2, 0, 0.1)]
    )
    fields["branch"][0, 11:] = -5, 5
    sent = [term("sent", "branch", 1, "PF")]
    result = bnb.solve(fields, constraints=sent, maximize="sent", controls=[control("branch", 1, "SHIFT", -3, 3)])
    assert (result.status, result.lower_bound) == ("optimal", pytest.approx(1000 * np.sin(np.radians(8))))
    assert result.binding[0]["price"] == pytest.approx(1000 * np.cos(np.radians(8)) * np.pi / 180, rel=1e-5)


def test_a_tie_may_have_controls_unless_it_is_on_a_loop_of_jumpers():
    rows = [control("branch", 7, "SHIFT", -10, 10), control("branch", 7, "TAP", 0.9, 1.1)]
    hung = five_bus_with([bus(6, (20, 5))], [branch(2, 6, 0, 0)])
    for controls in (rows, rows[:1], rows[1:]):
        assert bnb.check(bnb.solve(hung, controls=controls, node_limit=1, tightening="off")).feasible
    with pytest.raises(bnb.InputError, match="branch 7 is on a loop"):
        bnb.solve(five_bus_with([bus(6, (20, 5))], [branch(2, 6, 0, 0), branch(6, 2, 0, 1e-7)]), controls=rows)


def test_an_empty_id_means_each_device_in_service_and_a_named_row_overrides_it():
    tapped = FIVE_BUS.changed("branch", "TAP", set=0.99).changed("branch", "TAP", 1, set=1)
    tapped = tapped.changed("branch", "TAP", 2, set=0).changed("branch", "BR_STATUS", 5, set=0)
    rows = [
        control("branch", 4, "TAP", 1, 1.01),
        control("branch", None, "TAP", 0.9, 1.1),
        control("bus", None, "BS", 0, 9),
    ]
    result = bnb.local(tapped, controls=rows)
    assert [(entry["id"], entry["min"]) for entry in result.controls] == [(3, 0.9), (4, 1), (6, 0.9)]
    assert "row 3: the control moves nothing" in result.warnings[0]


def test_check_names_a_broken_constraint_and_a_setting_out_of_range(command, tmp_path):
    bnb.write_case(FIVE_BUS, path := tmp_path / "solved.m", bnb.local(FIVE_BUS))
    checked = bnb.check(path, constraints=CAP, controls=[control("branch", 3, "TAP", 1.02, 1.1)])
    broken, setting = checked.violations
    assert (broken["kind"], broken["constraint"]) == ("constraint", "cap")
    assert (setting["kind"], setting["branch"], setting["amount"]) == ("range of TAP", 3, pytest.approx(0.02))
    bnb.solve(FIVE_BUS, constraints=CAP, controls=DEVICES).save(stored := tmp_path / "result.json")
    assert "feasible" in command("check", stored)[1]
    assert all(text in command("show", stored)[1] for text in ("Constraints", "watched", "Controls", "SHIFT"))


@pytest.mark.parametrize(("load", "alone"), [(1, True), (2, False)])
@pytest.mark.parametrize("controls", [None, SHIFTER])
def test_an_infeasible_problem_says_whether_the_case_alone_is_feasible(tmp_path, load, alone, controls):
    rows = [term("all", "gen", n, "PG", max=900) for n in range(1, 6)]
    problem = FIVE_BUS.changed("bus", "PD", scale=load)
    result = bnb.solve(problem, constraints=rows, controls=controls, proof=tmp_path / "proof")
    assert (result.status, result.feasible_alone, bnb.verify(tmp_path / "proof").status) == (
        "infeasible",
        alone,
        "infeasible",
    )
    assert ("is feasible, so" in result._repr_html_()) == alone
    assert controls or {"kind": "constraint max", "constraint": "all"} in result.infeasibility["limits"]


def test_verify_says_what_was_added_and_names_a_difference(tmp_path):
    bnb.solve(FIVE_BUS, constraints=CAP, controls=SHIFTER, proof=(proof := tmp_path / "proof"))
    unconfirmed, confirmed = bnb.verify(FIVE_BUS, proof), bnb.verify(FIVE_BUS, proof, constraints=CAP, controls=SHIFTER)
    assert (unconfirmed.status, confirmed.status, confirmed.warnings) == ("optimal", "optimal", [])
    assert ["not of the case alone" in text for text in unconfirmed.warnings] == [True, True]
    assert (confirmed.problem["constraints"], confirmed.problem["controls"]) == (1, 1)
    for options, difference in (
        (
            {"constraints": [CAP[0] | {"max": 801}]},
            "sum 1 from -inf to 800, the constraints have sum 1 from -inf to 801",
        ),
        (
            {"constraints": [CAP[0] | {"id": 4}]},
            "2 times PG of gen 5 in sum 1, the constraints have 2 times PG of gen 4",
        ),
        ({"controls": DEVICES}, "SHIFT of branch 6 from -1 to 1, the controls have TAP of branch 6"),
    ):
        assert difference in bnb.verify(FIVE_BUS, proof, **options).reason
    assert "no further sum" in bnb.verify(FIVE_BUS, SAMPLES / "proof-4", constraints=CAP).reason
    assert not bnb.verify(FIVE_BUS, proof, constraints=[CAP[0] | {"max": 900}], ignore_hash=True).verified


def test_a_stored_proof_with_additions_verifies():
    """It has a sum of flows, one of a voltage, a shunt, and a tap and shift on a branch whose current is rated."""
    verdict = bnb.verify(SAMPLES / "proof-4-additions")
    assert (verdict.status, verdict.problem["constraints"], verdict.problem["controls"]) == ("optimal", 2, 3)
    assert verdict.proved_lower_bound == pytest.approx(601.8349, abs=1e-4)


def test_a_checkpoint_resumes_its_own_problem_and_no_other(tmp_path):
    options, path = {"constraints": EXPORT, "maximize": "export", "controls": DEVICES}, tmp_path / "checkpoint"
    bnb.solve(FIVE_BUS, checkpoint=path, proof=tmp_path / "proof", node_limit=1, tightening="off", **options)
    for other in ({"controls": None}, {"constraints": EXPORT[:1]}, {"maximize": None, "minimize": "export"}):
        with pytest.raises(bnb.InputError, match="another problem"):
            bnb.solve(FIVE_BUS, resume=path, **options | other)
    result = bnb.solve(
        FIVE_BUS, resume=path, checkpoint=path, proof=tmp_path / "proof", report=tmp_path / "r.html", **options
    )
    assert (result.status, bnb.verify(tmp_path / "proof").status, result.warnings) == ("optimal", "optimal", [])
    assert "Controls" in (tmp_path / "r.html").read_text()


def test_margins_and_shedding_keep_the_constraints_and_use_the_controls(tmp_path):
    options = {"constraints": CAP, "controls": DEVICES}
    plain, capped, both = (bnb.margin(FIVE_BUS, "load", **given) for given in ({}, {"constraints": CAP}, options))
    assert capped.upper_bound < plain.lower_bound
    assert capped.margin < both.margin
    assert bnb.check(both).feasible
    shed = bnb.solve(FIVE_BUS.changed("bus", "PD", scale=1.5), objective="shed", **options)
    assert (shed.status, shed.constraints[0]["binding"], bnb.check(shed).feasible) == ("optimal", True, True)
    with pytest.raises(bnb.InputError, match="its own objective"):
        bnb.margin(FIVE_BUS, "load", constraints=EXPORT, maximize="export")


def test_a_batch_and_a_study_take_them_and_notice_a_change(tmp_path):
    options = {"constraints": EXPORT, "maximize": "export", "controls": SHIFTER}
    done = bnb.batch(FIVE_BUS, out=tmp_path / "batch", outages=True, proofs=True, **options)
    first = done.result("branch-1-out")
    assert first.lower_bound == pytest.approx(first.solution["branch"][0]["pf"])
    assert done.result("branch-6-out").controls == []
    assert bnb.verify(tmp_path / "batch" / done.rows[0]["result"].replace(".json", ".proof")).status == "optimal"
    assert "replaced" in bnb.batch(FIVE_BUS, out=tmp_path / "batch", outages=True, constraints=CAP).warnings[0]
    study = bnb.study(FIVE_BUS, tmp_path / "study", relaxations=["soc", "sdp"], **options)
    weak, strong = study.rows
    assert weak["upper_bound"] > strong["upper_bound"] >= strong["lower_bound"]
    assert (study.errors, strong["trace"][-1][1]) == ([], pytest.approx(-strong["upper_bound"]))


def test_exported_models_have_them_or_refuse_by_name(tmp_path):
    options = {"constraints": [*CAP, term("v", "bus", 2, "VM", max=1.05), term("q", "branch", 3, "QF", min=-5)]}
    options |= {"controls": DEVICES}
    best, bounded = bnb.solve(FIVE_BUS, **options), bnb.bound(FIVE_BUS, **options)
    assert bnb.local(FIVE_BUS, **options).upper_bound == pytest.approx(best.upper_bound, rel=1e-7)
    assert bnb.cvxpy_problem(FIVE_BUS, **options).solve("CLARABEL") == pytest.approx(bounded.lower_bound, rel=1e-4)
    for name in ("model.nl", "model.cbf"):
        bnb.export(FIVE_BUS, tmp_path / name, **options)
    for name in set(bnb.list_models()["formulations"]) - {"polar"}:
        for run in (bnb.local, bnb.pyomo_model):
            with pytest.raises(bnb.InputError, match=f"formulation {name} cannot take"):
                run(FIVE_BUS, name, constraints=CAP)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--maximize", "export"], "give its terms with --constraints"),
        (["--constraints", "sums.csv", "--maximize", "exprot"], "did you mean 'export'?"),
        (["--constraints", "sums.csv", "--maximize", "export", "--minimize", "export"], "one objective"),
        (["--constraints", "sums.csv", "--maximize", "export", "--objective", "loss"], "one objective"),
        (["--constraints", "sums.csv", "--json", "sums.csv"], "it is a table of the problem"),
    ],
)
def test_options_that_cannot_be_meant_are_refused(command, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sums.csv").write_text("constraint,table,id,column,factor,min,max\nexport,branch,1,PF,1,,\n")
    status, _, errors = command("solve", "five-bus", *arguments)
    assert (status, cause in errors) == (2, True), errors


@pytest.mark.parametrize("tap_side", ["hv", "lv", None])
def test_fill_pandapower_sets_the_controls_so_that_its_own_power_flow_agrees(tap_side):
    net = mixed_network()
    net.trafo["tap_side"], net.trafo["tap_pos"] = tap_side, 2
    pp.create_shunt(net, 12, q_mvar=-0.3)
    row = 1 + [label["element"] for label in bnb.read_case(net).labels["branch"]].index("trafo")
    rows = [control("branch", row, "TAP", 0.9, 1.1), control("branch", row, "SHIFT", 140, 145)]
    result = bnb.solve(net, controls=[*rows, control("bus", 12, "BS", 0, 2), control("bus", 3, "BS", 0.1, 1)])
    assert (result.status, result.controls[0]["element"]) == ("optimal", "trafo")
    for _ in range(2):
        result.fill_pandapower(net)
    assert ((net.trafo.tap_pos.at[8] != 2), len(net.shunt)) == (tap_side == "hv", 2)
    filled = copy.deepcopy(net.res_bus.vm_pu)
    net.ext_grid["vm_pu"] = filled.at[40]
    for table in ("sgen", "load"):
        net[table][["p_mw", "q_mvar"]] = net[f"res_{table}"][["p_mw", "q_mvar"]]
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(filled.to_numpy(), abs=1e-6)


@pytest.mark.parametrize("seed", range(36))
def test_no_verdict_contradicts_a_planted_point(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("scripts.checks.planted.problems._SECONDS", 2)
    assert list(faults(seed, tmp_path, planted=planted_with_additions)) == []


@pytest.mark.parametrize("seed", range(6))
def test_no_bound_contradicts_scip(seed):
    assert versus_scip.compared(seed, 1)["faults"] == []


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is missing")
def test_matpower_gives_the_same_cost_with_the_same_rows():
    solved = [(result, cost) for result, cost in versus_matpower.compared(4, ("case9", "case14")) if cost]
    assert solved
    assert [result.upper_bound for result, _ in solved] == pytest.approx([cost for _, cost in solved], rel=1e-6)

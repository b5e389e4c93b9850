import csv
import json
import shutil
import signal

import numpy as np
import pytest

import bnb
from scripts.checks.power_flow import versus_runpf, versus_runpp
from scripts.checks.power_flow.speed import is_same_outcome, outcome_by_runpp
from tests.support import SAMPLES, five_bus_fields, with_a_passive_bus


def two_buses(load_mw, qmax=999.0):
    """A lossless line of 0.5 per unit carries at most 100 MW to a load with no Q, at a voltage of 0.707."""
    bus = [[1, 3, 0, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9], [2, 1, load_mw, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9]]
    gen = [[1, 0, 0, qmax, -qmax, 1, 100, 1, 999, 0]]
    return {"version": "2", "baseMVA": 100, "bus": bus, "gen": gen, "branch": [[1, 2, 0, 0.5, 0, 50, 0, 0, 0, 0, 1]]}


def test_two_buses_follow_their_formula_and_list_each_violation_with_its_size():
    result = bnb.flow(two_buses(80))
    vm, sent = np.sqrt(0.8), np.hypot(80, 40)
    assert (result.command, result.status, result.cost, result.upper_bound) == ("flow", "violated", None, None)
    assert result.solution["bus"][1]["vm"] == pytest.approx(vm, abs=1e-10)
    assert [(item["kind"], item["limit"], item["unit"]) for item in result.violations] == [
        ("flow limit", 50, "MVA"),
        ("voltage min", 0.9, "pu"),
    ]
    assert result.tables()["violations"].excess.tolist() == pytest.approx([sent - 50, 0.9 - vm])
    assert result.violation == pytest.approx((sent - 50) / 100)


def test_no_solution_is_proved_only_past_the_nose():
    assert bnb.flow(two_buses(99.9)).solution["bus"][1]["vm"] > 0.707
    result = bnb.flow(two_buses(100.1))
    assert (result.status, result.solution) == ("no_solution", None)
    assert "from 0.5 to 1.5 per unit" in result.flow["reason"]
    assert bnb.flow(two_buses(100.1), time_limit=0).status == "undecided"


def test_a_failure_of_newton_alone_is_undecided(monkeypatch):
    monkeypatch.setattr("bounding.power_flow.newton.MOST_STEPS", 1)
    result = bnb.flow(two_buses(80))
    assert result.status == "undecided"
    assert "did not converge" in result.flow["reason"]


def test_reactive_limits_enter_the_proof():
    assert bnb.flow(two_buses(80, qmax=5)).status == "violated"
    assert bnb.flow(two_buses(80, qmax=5), reactive_limits=True).status == "no_solution"


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is missing")
@pytest.mark.parametrize(("name", "limits"), [("case24_ieee_rts", False), ("case300", True)])
def test_agrees_with_runpf(name, limits):
    theirs = versus_runpf.by_runpf(name, limits)
    assert max(versus_runpf.differences(bnb.flow(name, reactive_limits=limits), theirs, 100).values()) < 1e-8


@pytest.mark.parametrize(("seed", "mode"), [(3, "plain"), (70, "reactive limits"), (8, "shared slack"), (14, "plain")])
def test_agrees_with_runpp(seed, mode):
    assert versus_runpp.difference(versus_runpp.random_flow_network(seed), mode) < 1e-7


def test_a_network_that_was_never_meant_for_an_optimal_power_flow():
    from pandapower import create_asymmetric_load, networks

    net = networks.example_simple()
    create_asymmetric_load(net, 6, 0.1, 0.2, 0.3)
    assert versus_runpp.difference(net, "plain") < 1e-7
    result = bnb.flow(net)
    assert all(row["loading_percent"] is not None for row in result.solution["branch"])
    assert not any("runopp" in text and "cost" in text for text in result.warnings)
    assert bnb.flow(net, ignore="asymmetric_load").solution["gen"][0]["pg"] < result.solution["gen"][0]["pg"] - 0.5


def test_a_pandapower_network_is_judged_by_its_own_limits_and_loads():
    import pandapower as pp

    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, 20, min_vm_pu=0.9, max_vm_pu=1.05)
    pp.create_ext_grid(net, buses[0], 1.06)
    pp.create_gen(net, buses[1], 1.5, 1.04, max_p_mw=1, controllable=False)
    pp.create_line(net, buses[0], buses[1], 20, "NA2XS2Y 1x185 RM/25 12/20 kV")
    found = {(item["kind"], round(item["excess"], 6)) for item in bnb.flow(net).violations}
    assert found == {("voltage max", 0.01), ("active max", 0.5)}
    pp.create_load(net, buses[2], 2)
    assert bnb.flow(net).flow["unserved_mw"] == 2


def test_a_power_flow_at_a_margin_can_be_checked_and_written(tmp_path):
    result = bnb.flow(margin := bnb.margin("five-bus", at=2, gap=0.05))
    result.save(tmp_path / "flow.json")
    bnb.write_case("five-bus", tmp_path / "flow.m", result)
    assert [bnb.check(tmp_path / name).feasible for name in ("flow.json", "flow.m")] == [True, True]
    assert any("its own loads" in text for text in bnb.flow("five-bus", margin).warnings)


def test_unit_outages_of_a_raw_file():
    rows = bnb.flow(SAMPLES / "raw-1/grid.raw", unit_outages=True).outages
    assert {row["table"] for row in rows} == {"gen"}


def test_reactive_limits_hold_a_unit_and_free_its_voltage():
    plain, held = bnb.flow("case39"), bnb.flow("case39", reactive_limits=True)
    assert [item["gen"] for item in plain.violations if item["kind"] == "reactive min"] == [8]
    assert held.flow["at_reactive_limit"] == [8]
    assert held.tables()["gen"].qg[8] == pytest.approx(0, abs=1e-9)
    assert held.tables()["bus"].vm[37] > plain.tables()["bus"].vm[37]


def test_a_shared_slack_goes_by_participation_factors_or_else_by_pmax():
    case = bnb.read_case("case9").changed("bus", "PD", scale=1.2)
    for given, weights in (
        (case, case.gen[:, 8]),
        (case.changed("gen", "APF", 2, set=1).changed("gen", "APF", 3, set=3), [0, 1, 3]),
    ):
        more = bnb.flow(given, share_slack=True).tables()["gen"].pg.to_numpy() - case.gen[:, 1]
        assert more / more.sum() == pytest.approx(np.divide(weights, sum(weights)), abs=1e-9)


def test_at_the_set_points_of_a_result(tmp_path, command):
    best = bnb.solve("five-bus")
    best.save(tmp_path / "best.json")
    bnb.write_case("five-bus", tmp_path / "best.m", best)
    for given in ((best,), (tmp_path / "best.json",), ("five-bus", best), ("five-bus", tmp_path / "best.m")):
        result = bnb.flow(*given)
        assert (result.status, result.cost) == ("feasible", pytest.approx(best.upper_bound, rel=1e-7))
    files = ["--out", tmp_path / "solved.xlsx", "--json", tmp_path / "flow.json", "--report", tmp_path / "flow.html"]
    status, out, _ = command("flow", "five-bus", tmp_path / "best.json", *files)
    assert (status, "feasible" in out, bnb.check(tmp_path / "solved.xlsx").feasible) == (0, True, True)
    assert bnb.check(tmp_path / "flow.json").feasible
    assert "Buses" in command("show", tmp_path / "flow.json")[1]
    assert "keeps every limit" in (tmp_path / "flow.html").read_text()


def test_a_result_brings_its_settings_and_its_constraints(tmp_path):
    rows = [{"constraint": "cap", "table": "gen", "id": 3, "column": "PG", "factor": 1, "min": None, "max": 300}]
    best = bnb.solve("five-bus", constraints=rows, controls=[{"table": "branch", "column": "BR_STATUS"}], gap=0.05)
    again = bnb.flow(best)
    assert (again.status, len(again.solution["branch"])) == ("feasible", len(best.solution["branch"]))
    again.save(tmp_path / "flow.json")
    assert bnb.check(tmp_path / "flow.json").feasible
    assert bnb.flow("five-bus", tmp_path / "flow.json").cost == pytest.approx(again.cost)
    pg = best.tables()["gen"].pg[3]
    (broken,) = bnb.flow(best, constraints=[rows[0] | {"max": pg - 7}]).violations
    assert (broken["constraint"], broken["excess"]) == ("cap", pytest.approx(7))


def test_buses_with_no_supply_are_left_out_with_a_warning():
    case = bnb.read_case("five-bus").changed("branch", "BR_STATUS", 1, set=0).changed("branch", "BR_STATUS", 4, set=0)
    result = bnb.flow(case)
    assert (result.status, result.flow["unserved_mw"]) == ("islanded", 300)
    assert 2 not in result.tables()["bus"].index
    assert any("no slack supplies: bus 2" in text for text in result.warnings)
    assert "secure" not in {row["status"] for row in bnb.flow(case, outages=True).outages}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"case": bnb.read_case("five-bus").changed("gen", "VG", set=0)}, "VG of gen 1 is 0"),
        ({"case": bnb.read_case("five-bus").changed("gen", "GEN_STATUS", set=0)}, "needs a slack"),
        ({"case": "five-bus", "objective": "loss"}, "takes no objective"),
        ({"case": "five-bus", "out": "folder"}, "folder for outages"),
    ],
)
def test_bad_input_is_refused_by_its_cause(arguments, cause):
    with pytest.raises(bnb.InputError, match=cause):
        bnb.flow(**arguments)


def with_ties():
    fields = with_a_passive_bus()
    fields["branch"] = np.vstack([fields["branch"], fields["branch"][0]])
    fields["branch"][[0, -1], 2:5] = 0
    return fields | {"branch_tie": np.ones((len(fields["branch"]), 1))}


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("case30", {}),
        ("case24_ieee_rts", {"share_slack": True}),
        ("case14", {"reactive_limits": True}),
        (with_ties(), {}),
    ],
    ids=["plain", "shared slack", "reactive limits", "ties"],
)
def test_each_outage_is_the_power_flow_of_the_changed_case(case, options):
    case, compared = bnb.read_case(case), 0
    for row in bnb.flow(case, outages=True, unit_outages=True, **options).outages:
        column = {"branch": "BR_STATUS", "gen": "GEN_STATUS"}[row["table"]]
        changed = case.changed(row["table"], column, row["id"], set=0)
        assert (row["status"] == "islanded") == (bnb.info(changed).islands > 1)
        if row["status"] != "islanded":
            alone = bnb.flow(changed, **options)
            assert row["status"] == {"feasible": "secure"}.get(alone.status, alone.status)
        if row["status"] in ("secure", "violated"):
            tables, compared = alone.tables(), compared + 1
            assert [row["min_voltage"], row["max_voltage"]] == pytest.approx(
                tables["bus"].vm.agg(["min", "max"]).tolist()
            )
            assert (row["max_loading_percent"] or np.nan) == pytest.approx(
                tables["branch"].loading_percent.max(), nan_ok=True
            )
            assert row["violations"] == len(alone.violations)
    assert compared > 9


def test_outages_agree_with_a_loop_over_runpp():
    from pandapower import networks

    net = networks.case30()
    rows = bnb.flow(net, outages=True).outages
    assert {row["status"] for row in rows} >= {"islanded", "violated"}
    for row in rows[8:16]:
        table, index = row["name"].split()
        assert is_same_outcome(row, outcome_by_runpp(net, table, int(index)))


def test_the_folder_has_a_row_for_each_outage_and_none_for_the_intact_network(tmp_path, command):
    fields = two_buses(130)
    fields["bus"].append([3, 1, 5, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9])
    fields["branch"] = [[1, 2, 0, x, 0, 100, 0, 0, 0, 0, 1] for x in (0.1, 0.5)] + [[2, 3, 0, 0.1, 0, 0, 0, 0, 0, 0, 1]]
    fields["branch"][0][5], fields["branch_name"] = 125, ["=HYPERLINK(1)", "second", "spur"]
    bnb.write_case(fields, tmp_path / "case.m")
    for _ in range(2):
        status, out, _ = command("flow", tmp_path / "case.m", "--outages", "--out", tmp_path / "out")
    rows = list(csv.DictReader((tmp_path / "out/summary.csv").read_text().splitlines()))
    assert (status, [row["status"] for row in rows]) == (0, ["no_solution", "violated", "islanded"])
    assert (rows[0]["name"], rows[1]["max_loading_branch"], rows[2]["lost_load_mw"]) == ("'=HYPERLINK(1)", "1", "5.0")
    assert "1 islanded, 1 violated, 1 no_solution" in out
    assert "branch-2-out,branch 1 (bus 1 to 2),flow limit" in (tmp_path / "out/violations.csv").read_text()
    assert bnb.load_result(tmp_path / "out/result.json").tables()["outages"].status["branch-3-out"] == "islanded"


def test_a_folder_of_someone_elses_is_refused(tmp_path, command):
    (tmp_path / "summary.csv").write_text("mine")
    status, _, err = command("flow", "five-bus", "--outages", "--out", tmp_path)
    assert (status, "name another folder" in err, (tmp_path / "summary.csv").read_text()) == (2, True, "mine")


def test_ctrl_c_keeps_the_outages_so_far(tmp_path):
    result = bnb.flow(
        five_bus_fields(), outages=True, out=tmp_path, progress=lambda _: signal.raise_signal(signal.SIGINT)
    )
    assert (result.status, len(json.loads((tmp_path / "result.json").read_text())["outages"])) == ("interrupted", 1)


def test_a_stored_power_flow_opens(capsys):
    bnb.show(result := bnb.load_result(SAMPLES / "flow-1.json"))
    assert (len(result.tables()["outages"]), "Outages" in capsys.readouterr().out) == (6, True)

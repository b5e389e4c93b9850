import json
import pickle

import pytest

import bnb
from tests.support import FIVE_BUS_COST, SAMPLES, five_bus_fields


@pytest.fixture(scope="module")
def solved():
    return bnb.solve("five-bus", workers=1)


def test_the_tables_of_case30_are_those_of_runopf(command, tmp_path):
    """The figures are from `printpf`, after `runopf` of MATPOWER 8.1."""
    status, summary, log = command("solve", "case30", "--json", tmp_path / "r.json")
    assert status == 0
    for text in (
        "192.06 MW, 105.08 MVAr",
        "189.20 MW, 107.20 MVAr",
        "2.86 MW",
        "0.961 pu (bus 8) to 1.069 pu (bus 27)",
    ):
        assert text in summary
    assert "bus 29: voltage max, 1.05 pu, price 29.8" in summary
    assert f"wrote          {tmp_path / 'r.json'}" in summary
    assert log.startswith("opf-bnb ")
    assert "30 buses, 6 generators, 41 branches" in log.splitlines()[0]
    assert {"local", "relaxation"} <= {line.split()[-1] for line in log.splitlines()}
    rows = [line.split() for line in command("show", tmp_path / "r.json")[1].splitlines()]
    assert ["1", "0.982", "0.000", "41.54", "-5.44", "0.00", "0.00", "3.662", "0.000"] in rows
    assert ["1", "1", "2", "21.04", "-2.34", "-20.95", "-0.27", "0.092", "0.28", "16.3"] in rows


def test_a_limits_price_is_what_easing_it_saves():
    case = bnb.read_case("five-bus").changed("branch", "ANGMAX", 1, set=3.4)
    for tables in (case, bnb.read_case("five-bus")):
        result = bnb.local(tables)
        for limit in result.binding:
            table = next(name for name in ("branch", "gen", "bus") if name in limit)
            quantity, side = limit["kind"].split()
            prefix = {"angle": "ANG", "voltage": "V", "active": "P", "reactive": "Q"}.get(quantity)
            step = (1e-5 if quantity == "voltage" else 1e-3) * (-1 if side == "min" else 1)
            eased = tables.changed(table, prefix + side if prefix else "RATE_A", limit[table], add=step)
            saved = (result.upper_bound - bnb.local(eased).upper_bound) / abs(step)
            assert limit["price"] == pytest.approx(saved, rel=0.02, abs=0.02), limit
            assert limit["value"] == pytest.approx(limit["limit"], abs=1e-3)
    assert "angle max" in [limit["kind"] for limit in bnb.local(case).binding]


def test_data_frames_balance_and_give_loading(solved):
    bus, gen, branch = solved.tables().values()
    assert gen.pg.sum() - bus.pd.sum() == pytest.approx(branch.loss_mw.sum(), abs=1e-5)
    assert bus.pg.loc[1] == pytest.approx(gen.pg.loc[[1, 2]].sum())
    assert branch.loading_percent.loc[6] == pytest.approx(100, abs=1e-4)
    assert abs(branch.pt + 1j * branch.qt).loc[6] == pytest.approx(branch.rating.loc[6])
    # The series losses are in the ratio of X to R.
    assert (branch.loss_mvar / branch.loss_mw).tolist() == pytest.approx([10] * 6)


def test_a_result_of_the_first_release_still_shows(capsys):
    old = bnb.load_result(SAMPLES / "result-1.json")
    bnb.show(old)
    assert "P loss" in capsys.readouterr().out
    assert old.tables()["branch"].loss_mw.sum() > 0
    assert "Generators" in old._repr_html_()


def test_names_stay_text_in_a_notebook_and_a_terminal(capsys):
    case = bnb.read_case(five_bus_fields() | {"name": "<b>", "bus_name": ["<i>", "\x1b[2J", "c", "d", "e"]})
    result = bnb.local(case)
    for html in (case._repr_html_(), result._repr_html_()):
        assert "&lt;b&gt;" in html
        assert "<b>" not in html
        assert "<i>" not in html
    bnb.show(result)
    assert r"\x1b[2J" in capsys.readouterr().out


def test_a_result_can_be_checked_and_started_from(solved, tmp_path, command):
    solved.save(path := tmp_path / "r.json")
    assert all(bnb.check(given).feasible for given in (solved, path, pickle.loads(pickle.dumps(solved))))
    assert "feasible" in command("check", path)[1]
    assert "violated" in command("check", "five-bus", path, "--flow-limit", "current", "--tolerance", 1e-13)[1]
    assert bnb.solve("five-bus", start=path).start["cost"] == pytest.approx(FIVE_BUS_COST)

    changed = bnb.read_case("five-bus").changed("gen", "GEN_STATUS", 1, set=0)
    assert bnb.check(changed, solved).violation == pytest.approx(0.4, abs=1e-6)
    again = bnb.solve(changed, start=solved)
    assert (again.status, again.start["feasible"]) == ("optimal", False)
    assert bnb.check(again).feasible
    again.save(path)
    with pytest.raises(bnb.InputError, match="does not have the tables"):
        bnb.check(path)
    with pytest.raises(bnb.InputError, match="not those of three-bus"):
        bnb.solve("three-bus", start=solved)


def test_a_result_without_a_dispatch_says_so():
    result = bnb.solve(bnb.read_case("five-bus").changed("bus", "PD", scale=3))
    for use in (result.tables, lambda: bnb.check(result), lambda: bnb.solve("five-bus", start=result)):
        with pytest.raises(bnb.InputError, match="no dispatch: its status is infeasible"):
            use()


def test_show_refuses_a_damaged_result(solved, tmp_path, command):
    (tmp_path / "r.json").write_text(json.dumps(solved.to_dict() | {"solution": {"bus": [{}]}}))
    status, _, err = command("show", tmp_path / "r.json")
    assert (status, "damaged" in err) == (2, True)


def test_a_changed_copy_leaves_its_original_alone():
    case = bnb.read_case("five-bus")
    changed = case.changed("Bus", "pd", 2, add=10).changed("bus", "PD", scale=2)
    assert (case.bus[1, 2], changed.bus[1, 2]) == (300, 620)
    assert "no effect" in case.changed("gen", "MBASE", 1, set=5).warnings[0]
    for arguments, amounts, cause in (
        (("bus", "PDD"), {"set": 1}, "did you mean PD"),
        (("branch", "BR_STATUS", 0), {"set": 0}, "no branch 0"),
        (("bus", "PD"), {"set": 1, "add": 1}, "one number"),
    ):
        with pytest.raises(bnb.InputError, match=cause):
            case.changed(*arguments, **amounts)


def test_progress_true_prints_the_log_and_rank_is_no_fault_when_optimal(capfd, command):
    bnb.bound("three-bus", progress=True)
    assert "relaxation sdp" in capfd.readouterr().err
    with pytest.raises(bnb.InputError, match="progress"):
        bnb.solve("three-bus", progress="yes")
    assert not bnb.solve("five-bus").exactness["exact"]
    assert "exact" not in command("solve", "five-bus")[1]
    assert "not exact" in command("bound", "five-bus")[1]


def test_the_installed_cases_are_listed(command):
    names = command("list", "--cases")[1].split()
    assert names.index("five-bus") < names.index("case9") < names.index("case118") < names.index("pglib_opf_case5_pjm")

"""A load margin that grows only the loads of chosen buses, areas or zones."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import bnb
from bnb.results.display.summary import summarise
from cases.problem.build import build_network
from cases.problem.stating.growing_loads import named_places
from cases.tables.columns import Bus
from cases.tables.reading import Reading
from cases.trusted.command import main
from relaxations.lifting.box import initial_box
from scripts.checks.forged.editing import bytes_of, records_of
from scripts.checks.planted.problems import PROBLEMS, faults, planted_problem
from tests.support import SAMPLES

LOADS = [Bus.PD, Bus.QD]


def five_bus():
    """Its loads are 300, 300 and 400 MW, at buses 2, 3 and 4."""
    case = bnb.read_case("five-bus")
    bus = case.bus.copy()
    bus[:, Bus.BUS_AREA], bus[:, Bus.ZONE] = [1, 1, 1, 2, 3], [7, 8, 9, 9, 7]
    return replace(case, bus=bus)


def grown(case, buses, factor):
    for bus in buses:
        case = case.changed("bus", "PD", bus, scale=factor).changed("bus", "QD", bus, scale=factor)
    return case


def margin(case, **options):
    return bnb.margin(case, workers=1, **options)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("area")
    files = {name: folder / name for name in ("proof", "checkpoint")}
    return margin(five_bus(), at="area 1", report=folder / "report.html", **files), folder


def test_it_agrees_with_cases_that_are_edited_to_either_side(solved):
    result, _ = solved
    under, over = (
        grown(five_bus(), [2, 3], factor) for factor in (result.lower_bound - 1e-3, result.upper_bound + 1e-3)
    )
    assert (result.status, result.settings["at"], result.warnings) == ("optimal", [2, 3], [])
    assert bnb.local(under).status == "feasible"
    assert bnb.solve(over, workers=1).status == "infeasible"


def test_every_output_has_the_other_loads_as_they_were(solved, tmp_path):
    result, folder = solved
    wanted = grown(five_bus(), [2, 3], result.margin).bus[:, LOADS]
    bnb.write_case(five_bus(), tmp_path / "out.m", result)
    result.save(tmp_path / "result.json")
    assert np.array_equal(result.tables()["bus"][["pd", "qd"]], wanted)
    assert np.array_equal(bnb.read_case(tmp_path / "out.m").bus[:, LOADS], wanted)
    assert bnb.check(result).feasible
    assert bnb.check(tmp_path / "out.m").feasible
    for text in (summarise(bnb.load_result(tmp_path / "result.json")), (folder / "report.html").read_text()):
        assert "the largest factor on the load at area 1" in text
        assert "81.8% more load, from 600 to 1,091 MW" in text
        assert "every load" not in text


def test_it_works_with_constraints_and_controls(tmp_path):
    limit = [{"constraint": "unit 5", "table": "gen", "id": 5, "column": "PG", "factor": 1, "max": 300}]
    lines = [{"table": "branch", "id": 6, "column": "BR_STATUS"}]
    result = margin(five_bus(), at=4, constraints=limit, controls=lines, proof=tmp_path / "proof")
    edited = grown(five_bus(), [4], result.upper_bound + 1e-3)
    assert result.tables()["bus"].pd.tolist() == [0, 300, 300, 400 * result.margin, 0]
    assert 1 < result.as_given["value"] <= result.upper_bound
    assert bnb.check(result).feasible
    assert bnb.verify(five_bus(), tmp_path / "proof").status == "optimal"
    assert bnb.solve(edited, constraints=limit, controls=lines, workers=1).status == "infeasible"


def test_a_choice_of_every_load_is_the_plain_problem(tmp_path):
    plain = margin(five_bus(), of="load", proof=tmp_path / "plain", checkpoint=tmp_path / "checkpoint")
    every = margin(five_bus(), at="areas 1, 2", proof=tmp_path / "every")
    assert (every.lower_bound, every.upper_bound) == (plain.lower_bound, plain.upper_bound)
    assert bnb.verify(tmp_path / "every").problem == bnb.verify(tmp_path / "plain").problem | {
        "growing_buses": [2, 3, 4]
    }
    assert not plain.settings.keys() & {"at", "at_words"}
    assert [records_of((tmp_path / name).read_bytes())[0].fields["format"] for name in ("plain", "every")] == [4, 5]
    assert json.loads(zipfile.Path(tmp_path / "checkpoint", "header.json").read_text())["format"] == 2
    with pytest.raises(bnb.InputError, match="its load grows at every bus, not at bus 2"):
        margin(five_bus(), at=2, resume=tmp_path / "checkpoint")


def test_a_checkpoint_resumes_only_with_the_same_loads(solved):
    result, folder = solved
    again = margin(five_bus(), at=[3, 2], resume=folder / "checkpoint")
    assert (again.status, again.margin) == ("optimal", pytest.approx(result.margin))
    assert json.loads(zipfile.Path(folder / "checkpoint", "header.json").read_text())["format"] == 3
    for at, words in (("zone 9", "buses 3 and 4"), (None, "every bus")):
        with pytest.raises(bnb.InputError, match=f"its load grows at buses 2 and 3, not at {words}"):
            margin(five_bus(), of="load", at=at, resume=folder / "checkpoint")


def test_a_proof_says_which_loads_grew(solved, monkeypatch, capsys):
    result, folder = solved
    for verdict in (bnb.verify(folder / "proof"), bnb.verify(five_bus(), folder / "proof")):
        assert (verdict.status, verdict.settings["at"], verdict.problem["load_mw"]) == ("optimal", [2, 3], 600)
        assert verdict.upper_bound == pytest.approx(result.upper_bound)
        assert "The largest factor on the load at buses 2 and 3 with which" in summarise(verdict)
    assert "PG_FIXED of bus row 4" in bnb.verify(grown(five_bus(), [4], 1.1), folder / "proof").reason
    monkeypatch.setattr("sys.argv", ["bnb-verify", str(folder / "proof")])
    assert main() == 0
    printed = capsys.readouterr().out
    assert "at 2 of the 5 buses: 2, 3\n" in printed
    assert "every load" not in printed


def test_a_proof_is_of_its_case_with_other_bus_numbers(solved):
    case = five_bus()
    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
    for numbers in (bus[:, 0], gen[:, 0], branch[:, :2]):
        numbers += 1
    verdict = bnb.verify(replace(case, bus=bus, gen=gen, branch=branch), solved[1] / "proof")
    assert (verdict.status, verdict.problem["growing_buses"]) == ("optimal", [3, 4])


@pytest.mark.parametrize("at", [[2], [2, 3, 4], [], "2,3", None, "left out"])
def test_an_altered_claim_proves_nothing_false(solved, tmp_path, at):
    records = records_of((solved[1] / "proof").read_bytes())
    records[0].fields["reading"]["at"] = at
    if at == "left out":
        del records[0].fields["reading"]["at"]
        records[0].fields["format"] = 4
    (tmp_path / "proof").write_bytes(bytes_of(records))
    alone = bnb.verify(tmp_path / "proof")
    assert not bnb.verify(five_bus(), tmp_path / "proof").verified
    assert alone.verified == (at == "left out")
    assert not alone.verified or "factor on the load at buses 2 and 3" in summarise(alone)


def test_the_text_says_where_todays_load_cannot_be_served(solved):
    short = margin(grown(five_bus(), [2, 3], 2), at="2 3")
    assert "today's load cannot be served: 9.08% less load, from 1,200 to 1,091 MW" in summarise(short)
    hopeless = summarise(margin(grown(five_bus(), [4], 5), at=2))
    assert "no factor on the load at bus 2 makes the case feasible" in hopeless
    assert "today's load cannot be served\n" in hopeless
    unproven = summarise(replace(short, status="time_limit", upper_bound=1.2))
    assert "MW, so far; no dispatch was found for today's load" in unproven
    assert "the limit is 20.0% more load or lower" in summarise(
        replace(short, status="time_limit", upper_bound=1.2, margin=None, solution=None)
    )
    assert "100% less load\n" in summarise(replace(short, margin=0.0))


def planted_with_some_loads_growing(seed):
    """The planted point has the chosen loads at `value` times their size, and the others as they are."""
    problem, random = planted_problem(seed), np.random.default_rng([seed, 9])
    bus = problem.solved.bus.copy()
    loaded = np.flatnonzero(bus[:, LOADS].any(axis=1))
    rows = random.choice(loaded, random.integers(1, max(2, len(loaded))), replace=False)
    bus[rows] = problem.case.bus[rows]
    return replace(problem.case, bus=bus), tuple(sorted(map(int, bus[rows, Bus.BUS_I]))), problem


def test_the_net_load_keeps_its_bits_and_the_range_keeps_the_planted_factor():
    tried = 0
    for seed in range(PROBLEMS.index("load"), 360, len(PROBLEMS)):
        case, at, problem = planted_with_some_loads_growing(seed)
        try:
            network = build_network(case, Reading("load", at=at, **problem.options))
        except bnb.CaseError:
            continue
        plain = build_network(case, Reading("loss", **problem.options))
        assert np.array_equal(network.buses.load[:-1], plain.buses.load), seed
        assert network.margin.endless or problem.value <= initial_box(network).u.hi[network.margin.entry], seed
        tried += 1
    assert tried > 45


# These seeds are of load margins, and take a plain run, one with no incumbent and a resumed one in turn.
@pytest.mark.parametrize("seed", range(PROBLEMS.index("load"), 54, len(PROBLEMS)))
def test_no_run_excludes_a_planted_point(seed, tmp_path, monkeypatch):
    case, at, problem = planted_with_some_loads_growing(seed)
    whole = bnb.margin
    # A run with no incumbent goes on until its time limit.
    monkeypatch.setattr("scripts.checks.planted.problems._SECONDS", 1)
    monkeypatch.setattr(bnb, "margin", lambda *given, **options: whole(*given, at=at, **options))
    assert list(faults(seed, tmp_path, planted=lambda _: problem._replace(case=case))) == []
    assert bnb.verify(tmp_path / "proof").settings["at"] == list(at)


def test_pandapower_buses_go_by_their_indices_and_fused_ones_together():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20, index=[0, 5, 7, 9], min_vm_pu=0.95, max_vm_pu=1.05, zone=2)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 5], [5, 9], 5, 0.2, 0.3, 0, 1)
    pp.create_switch(net, 5, 7, "b")
    pp.create_loads(net, [5, 7, 9], [1, 2, 3], 0.5)
    pp.create_sgen(net, 9, 1)
    for at, cause in ((7, "closed switches join buses 5 and 7"), ("zone 2", "keeps no zones"), (1, "no bus 1 in")):
        with pytest.raises(bnb.InputError, match=cause):
            margin(net, at=at)
    result = margin(net, at=net.bus.index[1:3])
    result.fill_pandapower(net)
    assert net.res_load.p_mw.tolist() == pytest.approx([result.margin, 2 * result.margin, 3])
    assert (net.res_sgen.p_mw[0], net.res_bus.vm_pu.min()) == pytest.approx((1, 0.95))


@pytest.mark.parametrize(
    ("given", "places"),
    [
        (np.int64(2), {"bus": [2]}),
        (np.array([3.0, 2.0]), {"bus": [2, 3]}),
        (" 3, 2 and 3,", {"bus": [2, 3]}),
        ("Area:1", {"area": [1]}),
        ("zone 2, bus 7", {"bus": [7], "zone": [2]}),
        (["areas 1,2", "4", 5], {"bus": [4, 5], "area": [1, 2]}),
    ],
)
def test_places_are_read_as_people_type_them(given, places):
    assert named_places(given) == places


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": [2, 9]}, "has no bus 9"),
        ({"at": "area 4"}, "has no area 4; it has areas 1, 2 and 3"),
        ({"at": "zone 1"}, "has no zone 1; it has zones 7, 8 and 9"),
        ({"at": "zone 7"}, "no load in service at zone 7, so nothing can grow"),
        ({"at": 2, "of": "voltage"}, "not with --of voltage"),
        ({}, "say which margin"),
        *[({"at": at}, "names nothing") for at in ("", [])],
        *[({"at": at}, "cannot read") for at in ("2-4", "2.5", "gen 1", "area")],
        *[({"at": at}, "cannot use") for at in (2.5, float("nan"), 10**400, np.array([True]), {"area": 1}, [[2]])],
    ],
)
def test_bad_input_is_refused_by_its_cause(options, cause):
    with pytest.raises(bnb.InputError, match=cause):
        margin(five_bus(), **options)


def test_the_flag_repeats_and_warns_of_a_bus_with_no_load(command):
    status, out, err = command("margin", "five-bus", "--at", "bus 2", "--at", "1,3", "--workers", "1", "--quiet")
    assert (status, "81.8% more load, from 600 to 1,091 MW" in out) == (0, True)
    assert "there is no load in service at bus 1" in err


def test_a_stored_proof_and_checkpoint_of_chosen_loads_open():
    verdict = bnb.verify("five-bus", SAMPLES / "proof-5")
    resumed = bnb.margin("five-bus", at=2, resume=SAMPLES / "checkpoint-3", gap=0.01)
    assert (verdict.verified, verdict.problem["growing_buses"], resumed.status) == (True, [2], "optimal")
    assert verdict.lower_bound <= resumed.upper_bound

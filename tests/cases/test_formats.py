import json
from dataclasses import fields, is_dataclass

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import bnb
from cases.build import build_network
from cases.columns import Branch, Bus
from scripts.random_cases import planted_case
from tests.support import FIVE_BUS_COST, SAMPLES, five_bus_fields, five_bus_powermodels

AWKWARD = ["O'Brien", "two\nlines\r", "'; system('ls'); %", "Zürich 東京", "", "back\\slash...", '"]};\x07']


def assert_same(a, b, rtol=0):
    """Two networks, or parts of them, are equal in all but their names."""
    if is_dataclass(a):
        for field in fields(a):
            if field.name not in ("name", "warnings"):
                assert_same(getattr(a, field.name), getattr(b, field.name), rtol)
    elif isinstance(a, np.ndarray) and a.dtype.kind in "fc":
        np.testing.assert_allclose(a, b, rtol=rtol)
    else:
        np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize("suffix", [".m", ".mat", ".MAT"])
@pytest.mark.parametrize("seed", range(6))
def test_a_solved_case_reads_back_as_the_same_network_and_point(tmp_path, seed, suffix):
    case, reading, network, _ = planted_case(seed)
    bnb.write_case(case, path := tmp_path / f"out{suffix}")
    assert bnb.read_case(path).digest() == case.digest()
    result = bnb.solve(case, flow_limit=reading.flow_limit, tightening="off", node_limit=10)
    bnb.write_case(case, path, result)
    assert_same(build_network(bnb.read_case(path)), network)
    checked = bnb.check(path)
    assert checked.feasible
    assert checked.cost == pytest.approx(result.upper_bound, rel=1e-12)


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_text_stays_text(tmp_path, suffix):
    data = five_bus_fields() | {"bus_name": np.array(AWKWARD, object), "notes": {"by": AWKWARD[2]}, "bad name": 1}
    data["nested"] = np.array([{"k": np.array(["a", "b"], object)}, 2.5], object)
    bnb.write_case(data, path := tmp_path / f"1 it's{suffix}")
    extras = bnb.read_case(path).extras
    assert extras["bus_name"].ravel().tolist() == AWKWARD
    assert extras["notes"] == {"by": AWKWARD[2]}
    assert extras["nested"][0, 0]["k"].ravel().tolist() == ["a", "b"]


def test_a_written_case_keeps_its_convention(tmp_path):
    bnb.write_case("pglib_opf_case240_pserc", tmp_path / "renamed.m")
    assert bnb.info(tmp_path / "renamed.m").convention == "pglib"


def test_a_solved_case_has_matpower_result_columns(tmp_path):
    result = bnb.solve("five-bus")
    bnb.write_case("five-bus", tmp_path / "out.mat", result)
    mpc = loadmat(tmp_path / "out.mat", simplify_cells=True)["mpc"]
    assert [mpc[name].shape[1] for name in ("bus", "gen", "branch")] == [17, 25, 21]
    assert mpc["bus"][:, Bus.LAM_P] == pytest.approx([16.94, 26.55, 30, 39.71, 10], abs=0.01)
    assert np.hypot(*mpc["branch"][5, [Branch.PT, Branch.QT]]) == pytest.approx(240)
    assert mpc["branch"][5, Branch.MU_ST] > 1
    with pytest.raises(bnb.InputError, match="not those of"):
        bnb.write_case("three-bus", tmp_path / "out.mat", result)


@pytest.mark.parametrize("name", ["solved-1.m", "solved-1.mat"])
def test_stored_solved_cases_open(name):
    checked = bnb.check(SAMPLES / name)
    assert checked.feasible
    assert bnb.read_case(SAMPLES / name).settings["flow_limit"] == "current"


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("wrap", [lambda f: {"mpc": f}, lambda f: {"results": f, "n": 1}, lambda f: f])
def test_mat_files_of_other_writers(tmp_path, wrap, compressed):
    data = five_bus_fields() | {"baseMVA": np.uint8(100), "phasors": np.array([1j])}
    savemat(tmp_path / "case.mat", wrap(data), do_compression=compressed)
    assert bnb.read_case(tmp_path / "case.mat").digest() == bnb.read_case("five-bus").digest()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(126) + b"IM", "-v7"),
        ("a.mat", b"# Created by Octave", "-v7"),
        ("a.mat", b"MATLAB 5.0".ljust(126) + b"IM\x0e\0\0\0\xff\0\0\0", "damaged"),
        ("a.json", b'{"bus": ', "not valid JSON"),
        ("a.json", b'{"bus": {}, "bus": {}}', "'bus' is given twice"),
        ("a.json", b"[" * 100_000, "nested"),
        ("a.json", b'{"nw": {}}', "multi-network"),
        ("a.json", b'{"bus": {}, "baseMVA": 100}', "per_unit"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(bnb.CaseError, match=f"{name}: .*{cause}"):
        bnb.read_case(tmp_path / name)


def test_a_pypower_dictionary_is_read_and_left_as_it_is(tmp_path):
    data = five_bus_fields()
    assert bnb.solve(data).upper_bound == pytest.approx(FIVE_BUS_COST)
    assert all(data[name].flags.writeable for name in ("bus", "gen", "branch"))
    (tmp_path / "ppc.json").write_text(json.dumps(data, default=np.ndarray.tolist))
    assert bnb.read_case(tmp_path / "ppc.json").digest() == bnb.read_case("five-bus").digest()


@pytest.mark.parametrize("per_unit", [True, False])
def test_powermodels_data_gives_the_same_network(tmp_path, per_unit):
    (tmp_path / "case.json").write_text(json.dumps(five_bus_powermodels(per_unit)))
    assert_same(build_network(bnb.read_case(tmp_path / "case.json")), build_network(bnb.read_case("five-bus")), 1e-14)


def test_powermodels_details():
    data = five_bus_powermodels(True)
    data["branch"]["1"] |= {"g_fr": 0.01, "b_fr": 0.02, "g_to": 0.03, "b_to": 0.5}
    data["load"]["9"] = {"load_bus": 1, "pd": 9, "qd": 9, "status": 0}
    data["gen"]["70"] = data["gen"].pop("5") | {"index": 70, "qmax": None, "model": 1, "cost": [0, 0, 2, 2000, 6, 9000]}
    limits = {"pminf": -1, "pmaxf": 1, "pmint": -0.48, "pmaxt": 1, "qminf": 0, "qmaxf": 0.1, "qmint": 0, "qmaxt": 0}
    data["dcline"] = {"3": {"f_bus": 5, "t_bus": 4, "loss0": 0.01, "loss1": 0.02, **limits}}
    network = build_network(bnb.read_case(data))
    assert network.branches.shunt[[0, 6]] == pytest.approx([0.01 + 0.02j, 0.03 + 0.5j])
    assert network.buses.load[0] == 0
    assert network.costs.slope == pytest.approx([1000, 1750])
    solution = bnb.solve(data).solution
    assert solution["gen"][4]["index"] == 70
    assert [solution["dcline"][0][name] for name in ("index", "pf", "pt")] == pytest.approx([3, 50, 48], abs=1e-4)
    with pytest.raises(bnb.CaseError, match="'storage'"):
        bnb.read_case(data | {"storage": {"1": {}}})
    del data["gen"]["2"]["pmax"]
    with pytest.raises(bnb.CaseError, match="gen 2: 'pmax' is missing"):
        bnb.read_case(data)

import json
import sys
from dataclasses import fields, is_dataclass

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat

import bnb
from cases.problem.build import build_network
from cases.tables.columns import Branch, Bus
from scripts.checks.random_cases import planted_case
from tests.support import FIVE_BUS_COST, SAMPLES, five_bus_fields, five_bus_powermodels, network_of

AWKWARD = ["O'Brien", "two\nlines\r", "'; system('ls'); %", "Zürich 東京", "", "back\\slash...", '"]};\x07']


def assert_same(a, b, rtol=0):
    """Two networks, or parts of them, are equal in all but their names."""
    if is_dataclass(a):
        for field in fields(a):
            if field.name not in ("name", "warnings", "problem"):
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


def test_a_huge_sparse_matrix_beside_the_case_is_passed_over(tmp_path):
    savemat(tmp_path / "a.mat", {"Ybus": sparse.eye(20_000, format="csc"), "mpc": five_bus_fields()})
    assert bnb.read_case(tmp_path / "a.mat").digest() == bnb.read_case("five-bus").digest()


def write_mat_73(path, change=lambda structure: None):
    """The layout of MATLAB's -v7.3: a header, then HDF5 with each array transposed and its class named."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(group, name, value, kind):
            group.create_dataset(name, data=np.atleast_2d(value).T).attrs["MATLAB_class"] = np.bytes_(kind)
            return group[name]

        (mpc := file.create_group("mpc")).attrs["MATLAB_class"] = np.bytes_("struct")
        for name, value in five_bus_fields().items():
            put(mpc, name, *((np.uint16([ord(value)]), "char") if name == "version" else (value, "double")))
        put(mpc, "storage", np.uint64([0, 0]), "double").attrs["MATLAB_empty"] = 1
        name = put(file.create_group("#refs#"), "a", np.frombuffer("Süd".encode("utf-16-le"), "<u2"), "char")
        put(mpc, "bus_name", np.array([name.ref], h5py.ref_dtype), "cell")
        change(mpc)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def test_version_7_3_is_read_and_reaches_no_other_file(tmp_path, monkeypatch):
    case = bnb.read_case(write_mat_73(tmp_path / "a.mat"))
    assert (case.digest(), case.extras["bus_name"].tolist()) == (bnb.read_case("five-bus").digest(), [["Süd"]])
    for change in (
        lambda mpc: mpc.update(other=h5py.ExternalLink("a.mat", "/mpc/bus")),
        lambda mpc: mpc.create_dataset("other", (2, 2), "f8", external=[(str(tmp_path / "a.mat"), 0, 32)]),
    ):
        with pytest.raises(bnb.CaseError, match="another file"):
            bnb.read_case(write_mat_73(tmp_path / "b.mat", change))
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(bnb.CaseError, match=r"opf-bnb\[hdf5\]"):
        bnb.read_case(tmp_path / "a.mat")


def test_one_refusal_names_every_unsupported_table():
    fields = five_bus_fields() | {"storage": [[1]], "reserves": {"zones": 1}, "ne_branch": [[1]]}
    with pytest.raises(bnb.CaseError, match=r"'ne_branch', 'storage' change.*--ignore ne_branch,reserves,storage"):
        bnb.read_case(fields, ignore="reserves")


def test_a_repeated_point_of_a_piecewise_cost_changes_nothing():
    def lines(*points):
        costs = network_of(five_bus_fields() | {"gencost": [[1, 0, 0, len(points) // 2, *points]] * 5}).costs
        return costs.slope.tolist(), costs.intercept.tolist()

    assert lines(0, 5, 90, 1200, 90, 1200, 240, 5900) == lines(0, 5, 90, 1200, 240, 5900)
    with pytest.raises(bnb.CaseError, match="must rise"):
        lines(0, 5, 90, 1200, 90, 1300)


def test_a_dc_lines_negative_limit_applies_at_the_end_that_then_sends():
    dcline = [[4, 5, 1, 0, 0, 0, 0, 1, 1, -20, 20, 0, 0, 0, 0, 0, 0.15]]
    (line,) = bnb.solve(five_bus_fields() | {"dcline": dcline}, dclines=True).solution["dcline"]
    assert (line["pf"], line["pt"]) == pytest.approx((-20 / 0.85, -20), abs=1e-4)


def test_powermodels_limits_a_reversed_dc_line_at_its_from_end(tmp_path):
    data = five_bus_powermodels(True)
    limits = {"pminf": -0.2, "pmaxf": 1, "pmint": -1, "pmaxt": 1, "qminf": 0, "qmaxf": 0, "qmint": 0, "qmaxt": 0}
    data["dcline"] = {"1": {"f_bus": 4, "t_bus": 5, "loss0": 0.01, "loss1": 0.1, **limits}}
    assert bnb.solve(data).solution["dcline"][0]["pf"] == pytest.approx(-20, abs=1e-4)


def test_powermodels_bounds_p_and_q_by_the_current_rating(tmp_path):
    data = five_bus_powermodels(True)
    data["branch"]["1"]["c_rating_a"] = 2.0
    result = bnb.solve(data, proof=tmp_path / "proof")
    assert (result.status, bnb.verify(data, tmp_path / "proof").status) == ("optimal", "optimal")
    assert result.solution["branch"][0]["pf"] == pytest.approx(220, abs=1e-4)
    for formulation in ("polar", "rectangular"):
        assert bnb.local(data, formulation).upper_bound == pytest.approx(result.upper_bound)
    bnb.write_case(data, tmp_path / "solved.m", result)
    assert bnb.read_case(tmp_path / "solved.m").branch_pq_limit[0] == pytest.approx(220)


def test_powermodels_fixes_every_reference_at_one_angle():
    data = five_bus_powermodels(True)
    data["bus"]["3"] |= {"bus_type": 3, "va": 0.02}
    assert build_network(bnb.read_case(data)).buses.angle.tolist() == [0] * 5


def test_a_dictionary_from_pandapower_keeps_its_iron_losses():
    network = network_of(five_bus_fields() | {"branch_g": [0.02, 0, 0, 0, 0, 0]})
    assert network.branches.shunt.real[[0, 6]].tolist() == [0.01, 0.01]
    with pytest.raises(bnb.CaseError, match="'branch_r_asym'"):
        network_of(five_bus_fields() | {"branch_r_asym": [0.02, 0, 0, 0, 0, 0]})

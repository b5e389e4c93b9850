"""Exported models, read by other solvers."""

import casadi
import cvxpy as cp
import picos
import pyomo.environ as pyo
import pyscipopt
import pytest

import bnb
from bounding.formulations.registry import FORMULATIONS
from relaxations.registry import CUTS, RELAXATIONS
from tests.support import THREE_BUS_COST


@pytest.mark.parametrize("name", FORMULATIONS)
def test_ipopt_reads_each_nl_file(name, tmp_path, command):
    assert command("export", "three-bus", "--formulation", name, "--out", tmp_path / "a.nl")[0] == 0
    read = casadi.NlpBuilder()
    read.import_nl(str(tmp_path / "a.nl"))
    solver = casadi.nlpsol("other", "ipopt", read, {"ipopt.print_level": 0, "print_time": False})
    cost = solver(x0=read.x_init, lbx=read.x_lb, ubx=read.x_ub, lbg=read.g_lb, ubg=read.g_ub)["f"]
    ours = bnb.local("three-bus", name)
    assert float(cost) == pytest.approx(ours.upper_bound or ours.approximation["cost"], rel=1e-5)


def test_scip_solves_an_nl_file(tmp_path):
    bnb.export("three-bus", tmp_path / "a.nl", formulation="mixed")
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(tmp_path / "a.nl"))
    model.setParams({"limits/gap": 1e-3, "limits/nodes": 2000})
    model.optimize()
    assert model.getObjVal() == pytest.approx(THREE_BUS_COST, rel=1e-4)


def test_a_relaxation_with_forms_is_not_exported(tmp_path):
    with pytest.raises(bnb.InputError, match="sdp-full cannot be exported"):
        bnb.export("three-bus", tmp_path / "a.cbf", relaxation="sdp-full")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name in RELAXATIONS if name != "sdp-full"])
def test_another_solver_reads_each_cbf_file(name, tmp_path):
    bnb.export("three-bus", tmp_path / "a.cbf", relaxation=name, cuts="lifted")
    problem = picos.import_cbf(str(tmp_path / "a.cbf"))[0]
    problem.solve(solver="cvxopt", primals=None, duals=None, rel_prim_fsb_tol=1e-6, rel_dual_fsb_tol=1e-6)
    assert problem.value == pytest.approx(bnb.bound("three-bus", name, cuts="lifted").lower_bound, rel=1e-4)


def test_users_extend_the_cvxpy_problem():
    problem = bnb.cvxpy_problem("three-bus", "tcr")
    assert problem.solve("CLARABEL") == pytest.approx(bnb.bound("three-bus", "tcr").lower_bound, rel=1e-5)
    named = problem.var_dict
    assert named["pg"].value.sum() == pytest.approx(3.15 + named["p"].value.sum(), abs=1e-6)
    assert (
        cp.Problem(problem.objective, [*problem.constraints, named["pg"][1] <= 1.6]).solve("CLARABEL") > problem.value
    )


def test_users_get_the_pyomo_model():
    model = bnb.pyomo_model("five-bus", "rectangular")
    assert {row.body.polynomial_degree() for row in model.component_data_objects(pyo.Constraint)} == {1, 2}


@pytest.mark.parametrize(
    ("options", "cause"),
    [("--out a.txt", ".nl file"), ("--out a.nl --relaxation soc", ".cbf"), ("--out a.cbf --formulation iv", ".nl")],
)
def test_a_wrong_format_is_refused(command, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    status, _, errors = command("export", "three-bus", *options.split())
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert cause in errors


def test_the_list_has_a_line_on_every_model(command):
    lines = [line.split() for line in command("list")[1].splitlines() if line.startswith(" ")]
    assert [line[0] for line in lines] == [*RELAXATIONS, *FORMULATIONS, *CUTS]
    assert min(map(len, lines)) > 4

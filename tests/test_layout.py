import ast
import subprocess
import sys

import pytest

import bnb
from tests.support import ROOT

PACKAGES = ["cases", "relaxations", "bounding", "bnb"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield node.module.split(".")[0]


@pytest.mark.parametrize("package", PACKAGES)
def test_imports_run_one_way(package):
    above = {*PACKAGES[PACKAGES.index(package) + 1 :], "scripts", "tests"}
    files = list((ROOT / package).rglob("*.py"))
    assert files
    assert [(path.name, name) for path in files for name in imported(path) if name in above] == []


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import bnb.cli.commands", {"numpy", "scipy", "casadi"}),
        ("import bnb; bnb.solve('three-bus')", {"cvxpy", "pyomo", "ray", "matplotlib", "jinja2"}),
    ],
)
def test_heavy_imports_wait_until_needed(code, absent):
    run = subprocess.run(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], capture_output=True, text=True, cwd=ROOT
    )
    assert "bnb" in run.stdout.split()
    assert absent.isdisjoint(run.stdout.split())


def test_every_public_name_exists():
    assert all(getattr(bnb, name) for name in bnb.__all__)

import ast
import subprocess
import sys

import pytest

import bnb
from tests.support import ROOT

TRUSTED = ROOT / "cases" / "trusted"
# From the bottom up. A part may import from the rows before its own, and from itself.
LAYERS = {
    "cases": ["trusted", "arrays errors", "files", "tables", "problem", "graph", "formats"],
    "relaxations": ["algebra", "lifting", "families cuts", "choices registry", "model", "thinning"],
    "bounding": ["stop notices", "machine", "backends", "conic", "local narrowing power_flow", "formulations"],
    "bnb": [
        "defaults",
        "options",
        "search",
        "results runtime",
        "reports storage",
        "api",
        "studies batches flows",
        "__init__ plugins",
        "cli",
        "__main__",
    ],
}
ROWS = [[f"{package}.{part}" for part in row.split()] for package, rows in LAYERS.items() for row in rows]
RANK = {part: rank for rank, row in enumerate(ROWS) for part in row}


def imported(path):
    """The package and the first name under it, of each import. The options only name the types of plug-ins."""
    body = ast.parse(path.read_text()).body
    if path == ROOT / "bnb/options.py":
        body = [node for node in body if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING")]
    for node in ast.walk(ast.Module(body, [])):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[:2] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0 or path.is_relative_to(TRUSTED), f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}".split(".")[:2] for alias in node.names if not node.level)


def folders(top):
    return {path.parent for path in (ROOT / top).rglob("*.py")}


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    files, upward = list((ROOT / package).rglob("*.py")), []
    assert files
    for path in files:
        own = ".".join(path.relative_to(ROOT).with_suffix("").parts[:2])
        for names in imported(path):
            other = ".".join([*names, "__init__"][:2])
            if names[0] in ("scripts", "tests") or (names[0] in LAYERS and other != own and RANK[other] >= RANK[own]):
                upward.append((str(path), other))
    assert upward == []


@pytest.mark.parametrize("top", [*LAYERS, "scripts", "tests"])
def test_a_listing_shows_the_design(top):
    assert len(list((ROOT / top).glob("*.py"))) <= (16 if top == "tests" else 5)
    assert [folder for folder in folders(top) if len(list(folder.glob("*.py"))) > 16] == []


@pytest.mark.parametrize("top", [*LAYERS, "scripts"])
def test_each_folder_says_what_belongs_there(top):
    silent = [f for f in folders(top) if not ast.get_docstring(ast.parse((f / "__init__.py").read_text()))]
    assert silent == []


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

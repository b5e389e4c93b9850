"""The trusted core is small and closed, and its wheel checks a proof with nothing else."""

import ast
import re
import subprocess
import sys
import zipfile

import pytest

import bnb
from scripts.checks.forged.editing import bytes_of, records_of
from tests.support import FIVE_BUS_COST, ROOT, SAMPLES

CORE = ROOT / "cases" / "trusted"
FILES = sorted(CORE.rglob("*.py"))


def test_it_imports_only_numpy_scipy_and_itself():
    outside = set()
    for path in FILES:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                outside |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level:
                assert node.level <= len(path.relative_to(CORE).parts), path
            elif isinstance(node, ast.ImportFrom):
                outside.add(node.module.partition(".")[0])
    assert outside - sys.stdlib_module_names == {"numpy", "scipy"}
    assert "importlib" not in outside


def test_it_is_under_its_budget_of_lines():
    assert sum(len(path.read_text().splitlines()) for path in FILES) < 4400


def test_the_manual_lists_it_file_by_file():
    listed = re.findall(r"^\| `([\w/]+\.py)` \|", (ROOT / "docs/trusted.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(path.relative_to(CORE).as_posix() for path in FILES if path.name != "__init__.py")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by a Python that sees no installed package."""
    folder = tmp_path_factory.mktemp("wheel") / "new"
    subprocess.run([sys.executable, "-S", ROOT / "scripts/build_verifier", folder], check=True, capture_output=True)
    (path,) = folder.iterdir()
    return path


def test_the_wheel_is_the_source_under_a_name_of_its_own(wheel):
    with zipfile.ZipFile(wheel) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    code = {name: data for name, data in files.items() if ".dist-info/" not in name}
    assert code == {f"bnb_verify/{path.relative_to(CORE).as_posix()}": path.read_bytes() for path in FILES}
    (metadata,) = (data.decode() for name, data in files.items() if name.endswith("/METADATA"))
    assert re.findall(r"Requires-Dist: (\w+)", metadata) == ["numpy", "scipy"]


def run_alone(wheel, *arguments):
    code = f"""
import sys
sys.modules.update(dict.fromkeys(["bnb", "bounding", "cases", "relaxations", "networkx"]))
sys.path.insert(0, {str(wheel)!r})
from bnb_verify.command import main
sys.exit(main())
"""
    done = subprocess.run([sys.executable, "-I", "-c", code, *arguments], capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


def test_it_prints_what_it_proved_about_what(wheel):
    status, output, errors = run_alone(wheel, SAMPLES / "proof-4")
    assert (status, errors) == (0, "")
    lines, verdict = dict(line.split(None, 1) for line in output.splitlines()), bnb.verify(SAMPLES / "proof-4")
    assert (lines["buses"], lines["load_mw"], lines["sha256"]) == ("5", "1000.0", verdict.problem["sha256"])
    lower, upper = map(float, re.search(r"between (\S+) and (\S+)", lines["proved"]).groups())
    assert (lower, upper) == (verdict.lower_bound, verdict.proved_upper_bound)
    assert lower < FIVE_BUS_COST < lower * (1 + 1e-4)


def test_its_exit_statuses_are_those_of_verify(wheel, command, tmp_path):
    honest = (SAMPLES / "proof-4").read_bytes()
    (tmp_path / "damaged").write_bytes(honest[:-9])
    records = records_of(honest)
    next(record for record in records if record.step == "bound").fields["rows"][0] = "\x1b[2J"
    (tmp_path / "forged").write_bytes(bytes_of(records))
    expected = {tmp_path / "damaged": 1, tmp_path / "forged": 1, tmp_path / "missing": 2, SAMPLES / "proof-1": 2}
    for path, wanted in (expected | {SAMPLES / "result-1.json": 2}).items():
        status, output, errors = run_alone(wheel, path)
        assert (status, command("verify", path)[0]) == (wanted, wanted)
        assert (output, errors.count("\n"), errors[:-1].isprintable()) == ("", 1, True)

"""The manual's snippets and commands run, and print what it shows."""

import inspect
import re
import shlex
import shutil
import subprocess
import tomllib

import pytest

import bnb
from bnb import plugins
from scripts.reference import reference
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?"


def blocks(page):
    found = re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL)
    # A `py` block is a signature.
    return [(language, text) for language, text in found if language != "py" and "# Needs a cluster." not in text]


def has_code(page):
    return any(kind in ("python", "console") or re.search("^bnb ", text, re.MULTILINE) for kind, text in blocks(page))


def shape(line):
    return re.sub(NUMBER, "#", line).split()


def assert_shows(shown, printed):
    """The last digits of a bound vary with the machine, and so does the whole of a line of progress."""
    for line in shown.splitlines():
        alike = [other for other in printed.splitlines() if shape(other) == shape(line)]
        assert alike, f"{line!r} is not in:\n{printed}"
        if not line.startswith(" "):
            numbers = [[float(n) for n in re.findall(NUMBER, text)] for text in (line, *alike)]
            assert pytest.approx(numbers[0], rel=1e-4, abs=0.01) in numbers[1:], f"{line!r} is not in:\n{printed}"


@pytest.mark.parametrize("page", list(filter(has_code, PAGES)), ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, command, capfd):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "docs/examples/valley.m", tmp_path)

    def run(line):
        status, out, err = command(*shlex.split(line, comments=True)[1:])
        assert status == 0, err
        return err + out

    for language, text in blocks(page):
        if language == "python":
            names = {"__name__": "example"}
            exec(text, names)
            assert "bnb" in names
        elif language == "text":
            assert capfd.readouterr().out == text
        elif language == "console":
            line, _, shown = text.removeprefix("$ ").partition("\n")
            assert_shows(shown, run(line))
        else:
            assert language == "sh"
            for line in re.findall("^bnb .*", text, re.MULTILINE):
                run(line)


def test_every_other_command_is_run_too():
    """These set up, build or check the project. Each is run below, or by `.ci/run` and the scripts that it calls."""
    lines = [line for page in PAGES for kind, text in blocks(page) if kind == "sh" for line in text.splitlines()]
    commands = {line.partition("#")[0].strip() for line in lines if not line.startswith("bnb ")} - {""}
    in_ci = "\n".join((ROOT / name).read_text() for name in (".ci/run", "scripts/check_verifier"))
    stands_for = {
        "scripts/test": "scripts/test",
        ".venv/bin/python -m mkdocs": "-m mkdocs build",
        "python scripts/build_verifier": "scripts/build_verifier",
        "pip install dist/": "wheel/*.whl",
        "bnb-verify": "bin/bnb-verify",
    }
    here = {"scripts/run", "source .venv/bin/activate", ".venv/bin/python -m scripts.reference", ".ci/run"}
    assert {line for line in commands if not line.startswith(tuple(stands_for))} == here
    assert all(text in in_ci for text in stands_for.values())


@pytest.mark.skipif(not (ROOT / ".venv/installed-dev").exists(), reason="the project is not set up in .venv")
def test_the_first_commands_of_the_readme():
    commands = "scripts/run --quiet --workers 1 && source .venv/bin/activate && bnb --version"
    out = subprocess.run(["bash", "-c", commands], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "optimal (the gap is closed)" in out
    assert out.endswith(f"opf-bnb {tomllib.loads((ROOT / 'pyproject.toml').read_text())['project']['version']}\n")


def test_no_page_names_a_commit():
    pages = [*PAGES, ROOT / "scripts/benchmarks/figures/README.md"]
    commit = r"(?<![\w.])(?=\d*[a-f])(?=[a-f]*\d)[0-9a-f]{7}(?![\w.])"
    assert [(page.name, found) for page in pages for found in re.findall(commit, page.read_text())] == []


def test_links_lead_somewhere():
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_the_files_that_the_manual_names_exist():
    pattern = r"`((?:bnb|bounding|cases|relaxations|scripts|tests)/[\w/.]+)`"
    paths = [path for page in PAGES for path in re.findall(pattern, page.read_text())]
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_reference_is_that_of_the_code():
    assert (ROOT / "docs/reference.md").read_text() == reference(), "run python -m scripts.reference"


@pytest.mark.parametrize("module", [bnb, plugins], ids=lambda module: module.__name__)
def test_the_reference_has_every_public_name_and_argument(module):
    for name in module.__all__:
        assert f"### {name}\n" in reference()
        if inspect.isfunction(public := getattr(module, name)):
            described = re.findall(r"^    \**([a-z_]+): ", inspect.getdoc(public), re.MULTILINE)
            assert described == list(inspect.signature(public).parameters), name

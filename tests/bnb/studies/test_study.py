import csv
import json
import signal
import subprocess
import sys

import pytest

import bnb
from bnb.studies.analysis import Analysis
from bnb.studies.setting import Setting
from scripts.checks.namespaces import can_isolate, isolated
from tests.support import ROOT, SAMPLES, five_bus_text

EXAMPLE = ROOT / "docs" / "examples" / "own_family.py"
HOSTILE = ["<script>", "=1+1", "$a_{%#&}\\~^"]


def table(folder):
    with open(folder / "results.csv", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A study of cases with awkward names."""
    folder = tmp_path_factory.mktemp("hostile")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for name in HOSTILE:
            (folder / name).write_text(five_bus_text().replace("function mpc = five_bus", ""))
        bnb.study([*HOSTILE, "<b>missing"], "study", cuts=["none", "cycle-sdp, current"])
    return folder


def test_names_stay_text_in_the_tables(hostile):
    rows = table(hostile / "study")
    assert [row["case"] for row in rows[::2]] == ["<script>", "'=1+1", HOSTILE[2], "<b>missing"]
    assert [row["cuts"] for row in rows[:2]] == ["none", "cycle-sdp, current"]
    assert [row["status"] for row in rows] == ["bounded"] * 6 + ["failed"] * 2
    assert "<b>missing" in rows[-1]["error"]
    latex = (hostile / "study" / "results.tex").read_text()
    assert r"\textless{}script\textgreater{} &" in latex
    assert r"\$a\_\{\%\#\&\}\textbackslash{}\textasciitilde{}\textasciicircum{} &" in latex
    assert "'=1+1," in (hostile / "study" / "comparison.csv").read_text()
    assert "gain alone" not in (hostile / "study" / "report.html").read_text()


def test_the_plots_have_no_type_3_fonts(hostile):
    plots = [path.read_bytes() for path in (hostile / "study" / "plots").iterdir()]
    assert [(b"/CIDFontType2" in plot, b"/Type3" in plot) for plot in plots] == [(True, False)] * 4


def test_the_report_serves_on_a_phone_by_keyboard_and_in_print(hostile, browser):
    def cases():
        return browser.execute_script(
            "return [...document.querySelector('tbody').rows].map(r => r.cells[0].textContent)"
        )

    def widest(selector):
        return browser.execute_script(
            f"return Math.max(...[...document.querySelectorAll('{selector}')].map(e=>e.getBoundingClientRect().right))"
        )

    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        browser.get((hostile / "study/report.html").as_uri())
        assert browser.execute_script("return document.documentElement.scrollWidth") == 390
        assert "“cuts cycle-sdp, current” wins on the gap" in browser.find_element("css selector", ".headline").text
        # The plots' text is 12 px high at their natural size.
        assert browser.execute_script("return [...document.images].every(image => image.width >= image.naturalWidth)")
        before = cases()
        browser.find_element("css selector", "thead button").send_keys("\n")
        assert before != cases() and sorted(before) == sorted(cases())
        assert browser.find_element("css selector", "tfoot td, tfoot th").text == "Shifted geometric mean"
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        browser.execute_script("dispatchEvent(new Event('beforeprint'))")
        assert widest("table, img") <= 701
    finally:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_the_report_shows_offline_in_a_browser(hostile, browser):
    browser.get((hostile / "study/report.html").as_uri())
    widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert [width > 500 for width in widths] == [True] * 4
    assert browser.execute_script("return document.querySelectorAll('script, b').length") == 1
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert [text for text in HOSTILE if text not in browser.find_element("tag name", "body").text] == []
    assert browser.get_log("browser") == []


def test_a_study_resumes_after_ctrl_c_and_ablates(tmp_path):
    made = []

    def run(progress):
        return bnb.study("three-bus", tmp_path, cuts="current,cycle-sdp", ablate=True, repeats=2, progress=progress)

    def interrupt(row):
        made.append(row)
        if len(made) == 3:
            signal.raise_signal(signal.SIGINT)

    assert not run(interrupt).complete
    assert len(table(tmp_path)) == 3
    done = run(made.append)
    assert done.complete
    assert done.rows == made == bnb.load_study(tmp_path).rows
    assert [row["cuts"] for row in made[::2]] == ["current,cycle-sdp", "none", "current", "cycle-sdp"]
    analysis = Analysis(done.rows, done.settings)
    both, current, cycles = (
        analysis.share(Setting((("cuts", cuts),))) for cuts in ("current,cycle-sdp", "current", "cycle-sdp")
    )
    assert [(alone, left_out) for name, _, alone, left_out in analysis.gains() if name == "current"] == [
        (current, both - cycles)
    ]
    assert 0 < current < both <= 1
    assert "gain alone" in (tmp_path / "report.html").read_text()


def test_a_search_that_cannot_run_is_a_row_with_its_cause(command, tmp_path):
    arguments = "study three-bus --search --relaxation sdp --relaxation nf --tightening all --cuts lifted --out"
    assert command(*arguments.split(), tmp_path)[0] == 0
    closed, failed = table(tmp_path)
    assert (closed["status"], closed["nodes"], failed["status"]) == ("optimal", "1", "failed")
    assert "no branching closes" in failed["error"]


@pytest.mark.parametrize(("name", "cause"), [("results.csv", "no study's"), ("study.json", "not a study's")])
def test_other_files_are_left_alone(command, tmp_path, name, cause):
    (tmp_path / name).write_text("mine")
    status, _, errors = command("study", "three-bus", "--out", tmp_path)
    assert (status, (tmp_path / name).read_text()) == (2, "mine")
    assert cause in errors


def test_format_1_opens():
    study = bnb.load_study(SAMPLES / "study-1")
    stored = [json.loads(path.read_text())["row"] for path in (SAMPLES / "study-1" / "runs").iterdir()]
    assert study.complete
    assert sorted(study.rows, key=str) == sorted(stored, key=str)
    assert [row["cuts"] for row in study.rows] == ["none", "cycle-sdp"]


@pytest.mark.parametrize("workers", [1, 2])
def test_the_example_family_works(tmp_path, workers):
    if workers > 1 and not can_isolate():
        pytest.skip("Ray is tested in namespaces, which need root")
    program = [sys.executable, str(EXAMPLE), str(tmp_path), str(workers)]
    done = subprocess.run(isolated(*program) if workers > 1 else program, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    gaps = {(row["case"], row["cuts"]): float(row["gap"]) for row in table(tmp_path)}
    assert gaps["three-bus", "triangles"] == pytest.approx(gaps["three-bus", "cycle-sdp"], abs=2e-4)
    assert gaps["five-bus", "triangles"] < gaps["five-bus", "none"] - 0.005
    assert len(EXAMPLE.read_text().splitlines()) < 40

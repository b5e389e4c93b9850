"""A closed pipe or a full disk costs only what cannot be written."""

import io
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

import bnb
from bnb.cli import main
from bnb.cli.standard_streams import guarding_streams
from tests.support import FIVE_BUS_COST, ROOT, SAMPLES

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they need /dev/full and the limit on a file's size")
QUICK = ("five-bus", "--gap", "0.1")


def broken_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    return open(writing, "w")


def full_disk():
    return open("/dev/full", "w")


@contextmanager
def files_of_at_most(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def run_with(command, monkeypatch, tmp_path):
    """Runs `bnb` with these streams, and gives its exit status and what the streams that work were sent."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, **streams):
        text = io.StringIO()
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
            patch.setattr(sys, "argv", ["bnb", *map(str, arguments)])
            for name in ("stdout", "stderr"):
                patch.setattr(sys, name, streams.get(name, text))
            main()
        for stream in filter(None, streams.values()):
            stream.close()
        return ended.value.code, text.getvalue()

    return run


@pytest.mark.parametrize(("stream", "status"), [(broken_pipe, 0), (full_disk, 2), (lambda: None, 0)])
@pytest.mark.parametrize(
    ("arguments", "written"),
    [
        ("solve three-bus --json out", "out"),
        ("margin three-bus --of load --gap 0.1 --json out", "out"),
        ("bound three-bus --json out", "out"),
        ("info three-bus --json out", "out"),
        ("batch three-bus --outages --gap 0.1 --out out", "out/summary.csv"),
        ("export three-bus --out out.cbf", "out.cbf"),
    ],
)
def test_files_are_written_whatever_becomes_of_the_streams(run_with, tmp_path, arguments, written, stream, status):
    assert run_with(*arguments.split(), stdout=stream(), stderr=stream())[0] == status
    assert (tmp_path / written).stat().st_size > 100


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["list"], ["show", SAMPLES / "result-1.json"]])
def test_a_full_standard_output_is_an_error_and_a_reader_that_left_is_none(run_with, arguments):
    assert run_with(*arguments, stdout=broken_pipe()) == (0, "")
    assert run_with(*arguments, stdout=full_disk()) == (
        2,
        "error: cannot write to standard output: No space left on device\n",
    )


def test_the_process_itself_ends_cleanly(tmp_path):
    line = f'"$0" -m bnb solve three-bus --workers 1 --json {tmp_path}/r.json >&- 2>/dev/full <&-'
    assert subprocess.run(["sh", "-c", line, sys.executable], cwd=ROOT).returncode == 0
    assert bnb.load_result(tmp_path / "r.json").status == "optimal"


def test_the_guarded_streams_keep_the_descriptors_that_ray_needs(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    descriptor = sys.stdout.fileno()
    with guarding_streams():
        assert sys.stdout.fileno() == descriptor
        assert os.write(sys.stderr.fileno(), b"dropped") == 7


def test_a_dispatch_that_cannot_be_stored_is_printed(run_with, tmp_path):
    status, text = run_with("solve", *QUICK, "--json", "/dev/full", "--proof", "proof")
    assert (status, "17551.89" in text, "324.50" in text, "cannot write /dev/full" in text) == (2, True, True, True)
    assert bnb.verify("five-bus", tmp_path / "proof").verified
    status, text = run_with("solve", *QUICK, "--json", "/dev/full", "--out", "solved.m")
    assert (status, "324.50" in text, bnb.check(tmp_path / "solved.m").feasible) == (2, False, True)
    status, text = run_with("solve", *QUICK, "--json", "-", stdout=full_disk())
    assert (status, "17551.89" in text, "324.50" in text) == (2, True, True)


def test_a_rejected_proof_keeps_its_status(run_with):
    arguments = "verify", "three-bus", SAMPLES / "proof-2", "--json", "/dev/full"
    assert run_with(*arguments, stdout=full_disk(), stderr=broken_pipe())[0] == 1


def test_in_python_the_log_and_a_function_for_progress_may_fail(monkeypatch):
    monkeypatch.setattr(sys, "stderr", closed := io.StringIO())
    closed.close()
    for progress in (True, lambda now: os.write(-1, b"progress")):
        result = bnb.solve("three-bus", progress=progress)
        assert (result.status, "progress could not be shown" in result.warnings[0]) == ("optimal", True)


def test_a_lost_terminal_stops_the_run_as_sigterm_does(run_with, monkeypatch, tmp_path):
    monkeypatch.setattr("bnb.reports.log.Log.__call__", lambda *_: signal.raise_signal(signal.SIGHUP))
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        pytest.skip("under nohup the signal is ignored")
    assert run_with("solve", "five-bus", "--json", "r.json")[0] == 128 + signal.SIGHUP
    assert bnb.load_result(tmp_path / "r.json").upper_bound == pytest.approx(FIVE_BUS_COST)


def test_a_checkpoint_and_steps_that_cannot_be_written_do_not_end_the_run(tmp_path):
    files = {"checkpoint": tmp_path / "run", "proof": tmp_path / "proof"}
    bnb.solve("five-bus", node_limit=1, checkpoint=files["checkpoint"])
    earlier = files["checkpoint"].read_bytes()
    with files_of_at_most(100):
        result = bnb.solve("five-bus", **files)
    assert result.status == "optimal"
    assert {"no checkpoint is saved", "no proof is written"} <= {text.partition(":")[0] for text in result.warnings}
    assert (tmp_path / "run.previous").read_bytes() == earlier
    assert list(tmp_path.glob(".*")) == []


def test_a_full_disk_under_the_checkpoint_does_not_cost_the_proof(tmp_path, monkeypatch):
    class FillingUp(io.BufferedRandom):
        def write(self, record):
            if self.tell() > 2000:
                raise OSError(28, "No space left on device")
            return super().write(record)

    def opened(path, mode):
        return FillingUp(io.FileIO(path, "a+")) if mode == "a+b" else open(path, mode)

    monkeypatch.setattr("bnb.storage.steps_file.open", opened, raising=False)
    result = bnb.solve("five-bus", checkpoint=tmp_path / "run", proof=tmp_path / "proof")
    assert "cannot be kept beside the checkpoint: No space" in result.warnings[0]
    assert bnb.verify("five-bus", tmp_path / "proof").status == "optimal"


def test_a_batch_keeps_the_rows_whose_results_do_not_fit_and_stops_when_no_row_does(run_with, tmp_path):
    (tmp_path / "s.csv").write_text("scenario,table,id,column,change,value\na,bus,,PD,add,1\nb,bus,,PD,add,2\n")
    arguments = "batch", *QUICK, "--scenarios", "s.csv", "--out", "out"
    with files_of_at_most(2000):
        status, text = run_with(*arguments)
    assert (status, "File too large" in text, "b: optimal" in text) == (2, True, True)
    assert bnb.load_batch(tmp_path / "out").complete
    with files_of_at_most(580):
        status, text = run_with(*arguments)
    assert (status, "unfinished" in text, "a: optimal" in text, "b: optimal" in text) == (2, 1, 1, 0)
    assert run_with(*arguments)[0] == 0
    assert bnb.load_batch(tmp_path / "out").result("a").solution


def test_a_study_keeps_its_tables_when_its_plots_do_not_fit(run_with, tmp_path):
    with files_of_at_most(3000):
        status, text = run_with("study", "three-bus", "--out", "out")
    assert (status, "report.html: File too large" in text, "three-bus soc none off bounded: 57" in text) == (2, 1, 1)
    assert "bounded" in (tmp_path / "out/results.csv").read_text()

"""When memory runs out, the result has the best bounds and dispatch so far, and says why."""

import json
import subprocess
import sys

import pytest

import bnb
from bnb.runtime.cluster import session
from bounding.backends.native.backend import Native
from bounding.machine.exhaustion import is_out_of_memory
from tests.support import FIVE_BUS_COST, ROOT

BAD_ALLOC = RuntimeError("Error in Function::call for 'local' [IpoptInterface] at function.cpp:1466:\nstd::bad_alloc")


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


class Starved(Native):
    """Has memory for its first program alone."""

    programs = 0

    def prepare(self, program, effort, stop):
        self.programs += 1
        if self.programs > 1:
            raise MemoryError("from the back end")
        return super().prepare(program, effort, stop)


def test_other_errors_are_not_taken_for_it():
    assert is_out_of_memory(BAD_ALLOC) and is_out_of_memory(OSError(12, "Cannot allocate memory"))
    assert not any(map(is_out_of_memory, (RuntimeError("singular"), OSError(28, "full"), ImportError("no module"))))


def test_the_proof_and_the_checkpoint_of_a_starved_search_hold(tmp_path):
    files = {"proof": tmp_path / "proof", "checkpoint": tmp_path / "run"}
    result = bnb.solve("five-bus", solver=Starved(), **files)
    assert (result.status, result.upper_bound) == ("stalled", pytest.approx(FIVE_BUS_COST))
    assert result.lower_bound > 16000
    assert any("memory ran out" in text and "from the back end" in text for text in result.warnings)
    assert bnb.verify("five-bus", files["proof"]).lower_bound >= result.lower_bound
    assert bnb.solve("five-bus", resume=files["checkpoint"], **files).status == "optimal"
    assert bnb.verify("five-bus", files["proof"]).status == "optimal"


@pytest.mark.parametrize(
    ("place", "status", "consequence"),
    [
        ("bnb.search.node_queue.NodeQueue._advance", "stalled", "the search stopped"),
        ("bnb.api.search_run.merit_order_bound", "optimal", "the bound of merit order is missing"),
        ("bnb.api.search_run.inner_box", "optimal", "the proof does not cover the upper bound"),
        ("bnb.storage.autosave.save_checkpoint", "optimal", "no checkpoint is saved"),
        ("bnb.reports.result_page.write_report", "optimal", "no report is written"),
        ("bnb.results.dispatch.measure_exactness", "optimal", "a step's work is lost"),
    ],
)
def test_no_step_around_the_solves_loses_the_result(monkeypatch, tmp_path, place, status, consequence):
    monkeypatch.setattr(place, failing(MemoryError()))
    report = tmp_path / "page.html" if "report" in place else None
    result = bnb.solve("five-bus", gap=0.01, proof=tmp_path / "proof", checkpoint=tmp_path / "run", report=report)
    assert (result.status, result.upper_bound) == (status, pytest.approx(FIVE_BUS_COST))
    assert any(text.startswith(f"memory ran out, so {consequence}") for text in result.warnings)
    assert bnb.verify("five-bus", tmp_path / "proof").lower_bound >= result.lower_bound > 16000


def test_a_growing_search_stops_while_it_can_still_be_written(monkeypatch):
    monkeypatch.setattr("bnb.api.search_run._SECONDS_BETWEEN_MEMORY_CHECKS", 0)
    monkeypatch.setattr("bnb.runtime.cluster.memory._RESULT_BYTES", 1e18)
    result = bnb.solve("five-bus", cuts=(), tightening="off")
    assert (result.status, result.nodes, result.solution is not None) == ("stalled", 2, True)
    assert "needed to write the result" in result.warnings[0]


def test_the_other_commands_keep_what_they_have(monkeypatch):
    assert bnb.margin("five-bus", "load", solver=Starved(), gap=1e-9).margin > 1
    bounded = bnb.bound("five-bus", tightening="root", solver=Starved())
    assert (bounded.status, bounded.lower_bound) == ("stalled", bnb.bound("five-bus").lower_bound)
    monkeypatch.setattr("bnb.api.local.local_multipliers", failing(MemoryError()))
    assert bnb.local("five-bus", certify=True).upper_bound == pytest.approx(FIVE_BUS_COST)
    monkeypatch.setattr("casadi.nlpsol", failing(BAD_ALLOC))
    without_ipopt = bnb.solve("five-bus")
    assert (without_ipopt.status, without_ipopt.lower_bound > 14000) == ("stalled", True)
    assert "std::bad_alloc" in bnb.local("five-bus").warnings[0]


def test_in_tight_memory_a_child_does_the_work_of_local(monkeypatch):
    here = bnb.local("three-bus", starts=2, certify=True)
    monkeypatch.setattr("bnb.api.run.may_exhaust_memory", lambda *_: True)
    monkeypatch.setattr("casadi.nlpsol", failing(AssertionError("IPOPT must not run in this process")))
    there = bnb.local("three-bus", starts=2, certify=True)
    assert (there.solution, there.lower_bound, there.phases["local"]["solves"]) == (here.solution, here.lower_bound, 2)


def test_a_starved_scenario_keeps_its_bounds_and_is_solved_again(tmp_path):
    scenarios = [{"scenario": "a", "table": "bus", "column": "PD", "change": "scale", "value": 1}]
    [row] = bnb.batch("five-bus", scenarios, tmp_path, solver=Starved()).rows
    assert (row["status"], row["upper_bound"]) == ("stalled", pytest.approx(FIVE_BUS_COST))
    assert bnb.batch("five-bus", scenarios, tmp_path, solver=Native()).rows[0]["status"] == "optimal"


@pytest.mark.skipif(sys.platform == "win32", reason="no Ray is started on Windows")
def test_ray_is_not_started_in_too_little_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(session, "spare_bytes", lambda: 0.5e9)
    monkeypatch.setattr(session, "ExitStack", failing(AssertionError("Ray must not start here")))
    with pytest.raises(bnb.InputError, match=r"Ray did not start: the 0\.5 GB"):
        bnb.batch("three-bus", out=tmp_path, outages=True, workers=2)


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on address space is Linux's")
@pytest.mark.parametrize("more_megabytes", [30, 130])
def test_a_real_limit_gives_a_result_or_a_short_error(more_megabytes):
    """The second limit leaves no room for the buffer of CasADi's BLAS, which would try to map it for ever."""
    code = (
        "import os, resource; os.environ['OPENBLAS_NUM_THREADS'] = '1'\n"
        "import bnb, bnb.cli, casadi; bnb.solve; casadi.load_nlpsol('ipopt')\n"
        "size = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        f"resource.setrlimit(resource.RLIMIT_AS, (size + {more_megabytes}_000_000,) * 2); bnb.cli.main()"
    )
    arguments = ["solve", "five-bus", "--workers", "1", "--json", "-"]
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, cwd=ROOT)
    assert "Traceback" not in done.stderr
    if more_megabytes == 30:
        assert (done.returncode, "error: out of memory" in done.stderr) == (2, True)
    else:
        result = json.loads(done.stdout)
        assert (done.returncode, result["status"], "no room for MUMPS" in result["warnings"][0]) == (0, "optimal", True)

"""A failure that a run survives reaches its warnings, with its cause."""

import os
import subprocess
import sys
import time

import pytest

import bnb
from bnb.plugins import Answer
from bnb.results.display.summary import summarise
from bnb.search import tasks
from bounding.backends.clarabel import Clarabel
from bounding.backends.native import build, library
from bounding.backends.native.backend import _ShareOf
from bounding.notices import collecting_notices
from bounding.stop import Stop
from tests.support import BRANCH_CUTS, ROOT, five_bus_fields


class Raising:
    name, attempts = "mine", 1

    def prepare(self, program, effort, stop):
        raise RuntimeError("no licence\nfor this host")


class Dying(Raising):
    def prepare(self, program, effort, stop):
        os._exit(7)


def warned(result, *parts):
    return any(all(part in warning for part in parts) for warning in result.warnings)


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize(("command", "options"), [(bnb.solve, {"node_limit": 3}), (bnb.bound, {})])
def test_a_back_end_that_raises_is_named_once_with_its_message(command, options, apart, monkeypatch):
    monkeypatch.setattr("bnb.api.run._LONG_STEP_PAIRS", 0 if apart else 100)
    result = command("five-bus", solver=Raising(), time_limit=600, **options)
    assert len(result.warnings) == 1
    assert warned(result, "mine", "RuntimeError: no licence for this host")


def test_a_dead_child_is_named_and_gives_no_status_of_success(monkeypatch):
    monkeypatch.setattr("bnb.api.run._LONG_STEP_PAIRS", 0)
    result = bnb.bound("five-bus", solver=Dying(), time_limit=600)
    assert result.status == "stalled"
    assert warned(result, "child process", "exit status 7")


def test_a_failed_certification_is_said():
    assert warned(bnb.local("five-bus", certify=True), "not certified")
    assert bnb.local("pglib_opf_case14_ieee", certify=True).warnings == []


def test_lost_steps_are_named_even_where_only_the_checkpoint_needs_them(tmp_path, monkeypatch):
    bnb.solve("five-bus", node_limit=0, proof=tmp_path / "proof", checkpoint=tmp_path / "saved")
    honest = os.fsync

    def full_disk(descriptor):
        if os.fstat(descriptor).st_ino == next(tmp_path.glob("*.steps")).stat().st_ino:
            raise OSError(28, "No space left on device")
        honest(descriptor)

    monkeypatch.setattr(os, "fsync", full_disk)
    assert warned(bnb.solve("five-bus", resume=tmp_path / "saved", checkpoint=tmp_path / "saved"), "proof", "No space")


def test_a_branched_run_resumed_with_a_proof_and_no_checkpoint_verifies(tmp_path):
    options = {"cuts": BRANCH_CUTS, "tightening": "off", "node_limit": 7, "proof": tmp_path / "proof"}
    bnb.solve("five-bus", checkpoint=tmp_path / "saved", **options)
    result = bnb.solve("five-bus", resume=tmp_path / "saved", **options)
    verdict = bnb.verify("five-bus", tmp_path / "proof")
    assert (result.warnings, result.nodes, verdict.verified) == ([], 14, True)
    assert verdict.lower_bound >= result.lower_bound


def test_the_fall_back_to_clarabel_is_said(monkeypatch):
    monkeypatch.setattr(library, "library", lambda: None)
    assert warned(bnb.bound("three-bus"), "slower solver clarabel")


def test_without_ray_one_worker_is_used_and_that_is_said(monkeypatch):
    monkeypatch.setattr("bnb.runtime.cluster.session.find_spec", lambda name: None)
    monkeypatch.setattr("bnb.runtime.cluster.timing._ASKED_SECONDS", 0)
    result = bnb.solve("five-bus", cuts=BRANCH_CUTS, workers=2)
    assert result.status == "optimal"
    assert warned(result, "Ray is not installed", "one worker")


def overloaded():
    fields = five_bus_fields()
    fields["branch"][[0, 3], 5] = 140
    return fields


def test_an_infeasible_case_is_proven_before_ipopt_gives_up(monkeypatch, tmp_path):
    monkeypatch.setattr(tasks.local, "TYPICAL_ITERATIONS", 2)
    result = bnb.solve(overloaded(), proof=tmp_path / "proof")
    assert (result.status, result.nodes, result.phases["local"]["solves"]) == ("infeasible", 0, 1)
    assert bnb.verify(overloaded(), tmp_path / "proof").status == "infeasible"


def test_a_hint_never_comes_from_a_solve_that_stopped_early(monkeypatch):
    class Hasty(Clarabel):
        """It stops early on the program of least imbalance, and on no other."""

        def prepare(self, program, effort, stop):
            solve = super().prepare(program, effort, stop)
            if program.blocks[-1].kind != "imbalance":
                return solve
            return lambda q, goal: Answer(q + 0.01, solve(q, goal).z)

    hint = bnb.bound(overloaded(), solver=Hasty()).infeasibility
    assert [bus["id"] for bus in hint["buses"]] == [2]
    assert {limit.get("branch") for limit in hint["limits"]} >= {1, 4}

    monkeypatch.setattr("bnb.results.infeasibility.Clarabel", Hasty)
    monkeypatch.setattr("bounding.local.casadi_model.PolarSolver.least_violation", lambda solver, start: None)
    result = bnb.bound(overloaded(), solver=Hasty())
    assert (result.status, result.infeasibility) == ("infeasible", None)
    assert warned(result, "no hint")


def test_a_gap_that_closes_by_its_absolute_size_is_shown_so():
    fields = five_bus_fields()
    fields["gen"][:, 8], fields["branch"][:, 5] = 3000, 0
    fields["gencost"][[0, 4], 4:] = 0
    result = bnb.solve(fields)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(0, abs=1e-7))
    assert f"{result.upper_bound - result.lower_bound:.3g} $/h" in summarise(result)


def test_a_users_own_cases_module_is_named_or_passed_over(tmp_path):
    (tmp_path / "cases.py").write_text("")
    (tmp_path / "script.py").write_text("import bnb\nbnb.info('five-bus')\n")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "capture_output": True, "text": True}
    assert f"{tmp_path / 'cases.py'} is in the way" in subprocess.run([sys.executable, "script.py"], **options).stderr
    assert subprocess.run([sys.executable, "-m", "bnb", "info", "five-bus"], **options).returncode == 0


@pytest.mark.parametrize(
    ("python", "machine", "tag"),
    [
        ("macosx-14.5-arm64", "arm64", "macosx_14_0_arm64"),
        ("macosx-10.9-universal2", "arm64", "macosx_11_0_arm64"),
        ("macosx-10.15-universal2", "x86_64", "macosx_10_15_x86_64"),
        ("macosx-15-x86_64", "x86_64", "macosx_15_0_x86_64"),
        ("win-amd64", "AMD64", "win_amd64"),
        ("linux-x86_64", "x86_64", "linux_x86_64"),
    ],
)
def test_the_wheel_has_a_tag_that_pip_accepts(python, machine, tag, monkeypatch):
    monkeypatch.setattr(build.sysconfig, "get_platform", lambda: python)
    monkeypatch.setattr(build.platform, "machine", lambda: machine)
    assert build.wheel_platform() == tag


def test_a_blas_with_wide_integers_is_not_called():
    signature = library._gemm_signature()
    assert library.takes_plain_integers(signature)
    assert not library.takes_plain_integers(signature.replace(b"int *", b"int64_t *"))


class Inaccurate(Clarabel):
    name = "mine"

    def prepare(self, program, effort, stop):
        solve = super().prepare(program, effort, stop)
        return lambda q, goal: Answer((answer := solve(q, goal)).x, 0.9 * answer.z)


def test_a_solve_that_stays_inaccurate_is_said():
    assert warned(bnb.bound("five-bus", solver=Inaccurate()), "mine was inaccurate", "of the cost")


def test_a_retry_that_is_cut_off_is_said():
    with collecting_notices() as notices:
        assert _ShareOf(Stop(time.monotonic() + 100), 0.0)()
    assert "clarabel took a quarter of the time left" in notices[0]

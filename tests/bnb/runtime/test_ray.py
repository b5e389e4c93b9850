"""Real Ray, each time in a program of its own, in namespaces with loopback alone."""

import json
import socket
import subprocess
import sys
from unittest import mock

import pytest

import bnb
from scripts.checks.namespaces import can_isolate, isolated
from tests.support import ROOT, THREE_BUS_COST

needs_namespaces = pytest.mark.skipif(not can_isolate(), reason="Ray is tested in namespaces, which need root")

PRELUDE = '''
import json, os, time
import bnb
from scripts.checks.namespaces import processes

class Trouble:
    """A cut family with no rows. It slows the search's own process, so that the workers get the work."""

    name = "trouble"

    def __init__(self, fatal=lambda box: False):
        self.driver, self.fatal = os.getpid(), fatal

    def rows(self, space, box):
        if os.getpid() == self.driver:
            time.sleep(0.5)
        elif self.fatal(box):
            os._exit(1)
        return []

def solve(trouble, **options):
    return bnb.solve("three-bus", relaxation="soc", tightening="off", cuts=["lifted", trouble], **options).to_dict()
'''


def run(code, folder):
    program = isolated(sys.executable, "-c", PRELUDE + code, str(folder))
    done = subprocess.run(program, capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


@needs_namespaces
def test_a_local_run_survives_a_lost_worker_and_cleans_up(tmp_path):
    code = """
import signal, sys

def once(box):
    try:
        os.mkdir(MARK)
    except FileExistsError:
        return False
    return True

MARK = sys.argv[1] + "/died"
before = dict(os.environ), signal.getsignal(signal.SIGTERM)
result = solve(Trouble(once), workers=2)
names = "HOME", "PYTHONPATH", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
changed = [name for name in names if os.environ.get(name) != before[0].get(name)]
left = [command for pid, (_, command) in processes().items() if pid > os.getpid()]
print(json.dumps([result, changed, left, signal.getsignal(signal.SIGTERM) == before[1]]))
"""
    result, changed, left, same_handler = run(code, tmp_path)
    assert (result["status"], result["workers"]["lost"]) == ("optimal", 1)
    assert THREE_BUS_COST * (1 - 1.001e-4) <= result["lower_bound"] <= THREE_BUS_COST * (1 + 1e-8)
    assert (changed, left, same_handler) == ([], [], True)


@needs_namespaces
def test_a_running_ray_is_kept_a_fatal_task_is_set_aside_and_another_version_is_refused(tmp_path):
    code = """
from bnb.runtime.cluster import session
from cases.problem.build import build_network
from cases.problem.point import Point
from relaxations.lifting.box import coordinates
import numpy as np

best = bnb.solve("three-bus", workers=1).solution["bus"]
point = Point(np.array([bus["vm"] for bus in best]), np.radians([bus["va"] for bus in best]), np.zeros(6))
values = coordinates(build_network(bnb.read_case("three-bus")), point)[:6]

def holds_the_optimum(box):
    return ((box.lo[:6] <= values + 1e-7) & (values - 1e-7 <= box.hi[:6])).all()

own = session.local_session(2)
own.settled.wait()
import ray
from bnb.runtime.cluster import pool

result = solve(Trouble(holds_the_optimum), workers=2)
pool.fingerprint, pool._PROBE_SECONDS = lambda: "0.0.0", 120
try:
    bnb.solve("three-bus", ray_address="auto")
except bnb.InputError as error:
    print(json.dumps([result, ray.get(ray.remote(lambda: 7).remote()), str(error)]))
own.close()
"""
    result, answer, refusal = run(code, tmp_path)
    assert result["status"] == "stalled"
    assert "set aside" in result["warnings"][-1]
    assert "worker process has died" in result["warnings"][0]
    assert 5700 < result["lower_bound"] < THREE_BUS_COST * (1 - 1e-4)
    assert answer == 7
    assert "this program has 0.0.0" in refusal


def test_an_unreachable_cluster_is_refused(command):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        status, _, err = command("solve", "five-bus", "--quiet", "--ray-address", address)
    assert (status, err) == (2, f"error: cannot reach a Ray cluster at {address}: Connection refused\n")
    assert "HOST:PORT" in command("solve", "five-bus", "--ray-address", "head")[2]


SIGNALLED = """
import signal, subprocess, sys
from scripts.checks.namespaces import descendants

folder, number = sys.argv[1], signal.Signals[NAME]
files = {"json": "result.json", "report": "report.html", "proof": "proof", "checkpoint": "saved"}
command = [sys.executable, "-m", "bnb", "solve", "five-bus", "--relaxation", "soc", "--tightening", "off", "-q"]
command += ["--cuts", "current,lifted,flow-rlt"]
command += ["--workers", "2", *(f"--{flag}={folder}/{name}" for flag, name in files.items())]
run = subprocess.Popen(
    command,
    stdout=subprocess.PIPE,
    text=True,
    start_new_session=True,
    env=os.environ | {"RAY_AUTH_MODE": "disabled"},
    preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
)
working = set()
while len(working := working | {pid for pid, line in descendants(run.pid).items() if "ray::Host.run" in line}) < 2:
    assert run.poll() is None
    time.sleep(0.02)
raylet = next(pid for pid, line in descendants(run.pid).items() if line.split()[0].endswith("raylet"))
mode = b"RAY_AUTH_MODE=token" in open(f"/proc/{raylet}/environ", "rb").read()
# A terminal sends Ctrl-C to the whole group.
(os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)
summary = run.communicate()[0]
deadline = time.monotonic() + 20
while (left := [line for pid, (_, line) in processes().items() if pid > os.getpid()]) and time.monotonic() < deadline:
    time.sleep(0.1)
print(json.dumps([run.returncode, summary, mode, left]))
"""


@needs_namespaces
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGINT", 130)])
def test_a_signal_with_two_workers_loses_no_output(tmp_path, name, status):
    code, summary, token, left = run(SIGNALLED.replace("NAME", repr(name)), tmp_path)
    result = bnb.load_result(tmp_path / "result.json")
    assert (code, token, left, result.status, result.workers["most"]) == (status, True, [], "interrupted", 2)
    assert "interrupted" in summary
    assert "interrupted" in (tmp_path / "report.html").read_text()
    assert bnb.verify("five-bus", tmp_path / "proof").lower_bound >= result.lower_bound
    assert bnb.solve("five-bus", resume=tmp_path / "saved", node_limit=0).lower_bound >= result.lower_bound


@needs_namespaces
def test_a_killed_search_leaves_no_process(tmp_path):
    code, _, _, left = run(SIGNALLED.replace("NAME", "'SIGKILL'"), tmp_path)
    assert (code, left) == (-9, [])


def test_a_task_that_ended_workers_is_not_taken_back_into_the_search(monkeypatch):
    pool = pytest.importorskip("bnb.runtime.cluster.pool")
    monkeypatch.setattr(pool, "ray", mock.Mock())
    waiting = pool.Pool(mock.MagicMock(), b"", 2)
    waiting.add(0, "harmless")
    waiting.add(1, "fatal")
    waiting._queue[1].attempts = pool.MOST_ATTEMPTS - 1
    harmless, [(ticket, outcome)] = waiting.take_back()
    assert (harmless, ticket, outcome.failed, waiting.idle) == ([(0, "harmless")], 1, True, True)

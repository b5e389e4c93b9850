"""What Ray's calls cost the process that makes them, for the simulated cluster."""

import time
from collections.abc import Callable
from typing import Any

from bnb.runtime.cluster.session import local_session
from scripts.benchmarks.measure import print_header, print_row
from scripts.checks.namespaces import run_isolated

_CALLS, _PENDING, _LARGE = 1000, 500, 10**6


class Echo:
    def run(self, seconds: float, body: bytes) -> bytes:
        time.sleep(seconds)
        return body

    def load(self) -> None:
        from bnb.runtime.cluster.worker import fingerprint
        from bnb.search.workspace import prepare_worker_process

        fingerprint()
        prepare_worker_process()


def timed(action: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The processor time of all this process's threads, and the time on the clock, for one action."""
    processor, clock = time.process_time(), time.monotonic()
    for _ in range(repeats):
        action()
    return (time.process_time() - processor) / repeats, (time.monotonic() - clock) / repeats


def main() -> None:
    run_isolated("scripts.benchmarks.ray_costs")
    started, session = time.monotonic(), local_session(2)
    session.settled.wait()
    import ray

    figures = {"Starting Ray": time.monotonic() - started}
    remote: Any = ray.remote(Echo)
    echo, sleeper = remote.remote(), remote.remote()
    figures["Starting a worker"] = timed(lambda: ray.get([echo.load.remote(), sleeper.load.remote()]), 1)[1]

    def call(size: int) -> None:
        ray.get(ray.wait([echo.run.remote(0, bytes(size))])[0][0])

    figures["A call, in the caller"], figures["A call's round trip"] = timed(lambda: call(2000), _CALLS)
    figures["Storing a part"] = timed(lambda: ray.put(bytes(20_000)), _CALLS)[0]
    figures["A megabyte sent or received"] = timed(lambda: call(_LARGE), 100)[0] / 2
    pending = [sleeper.run.remote(60, b"") for _ in range(_PENDING)]
    figures["Looking at an unfinished call"] = timed(lambda: ray.wait(pending, timeout=0), 100)[0] / _PENDING
    session.close()
    print_header("Cost", "Seconds")
    for name, seconds in figures.items():
        print_row(name, f"{seconds:.2g}")


if __name__ == "__main__":
    main()

"""Whole runs, such as those of a study or a batch, made in turn or as Ray tasks, one to a core."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any, Protocol, TypeVar

from bnb.runtime.cluster.session import cluster_session, local_session
from bnb.runtime.cluster.worker import fingerprint
from bounding.machine.exhaustion import OUT_OF_MEMORY, describe_shortage, is_out_of_memory
from bounding.stop import Stop
from cases.errors import InputError


class Job(Protocol):
    """Both methods give an outcome of one type, which is not text."""

    def run(self) -> Any: ...

    def failed(self, cause: str) -> Any: ...


J = TypeVar("J", bound=Job)


def run_jobs(jobs: list[J], stop: Stop, workers: int | None, address: str | None) -> Iterator[tuple[J, Any]]:
    """Each job with its outcome, as it ends. Ray is used only if several workers or a cluster are asked for."""
    if jobs and (address is not None or (workers or 1) > 1):
        return _run_on_ray(jobs, stop, workers, address)
    return ((job, job.run()) for job in jobs if not stop())


def failure_cause(error: Exception) -> str:
    if is_out_of_memory(error):
        return f"{OUT_OF_MEMORY}: {describe_shortage(error)}"
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _run_on_ray(jobs: list[J], stop: Stop, workers: int | None, address: str | None) -> Iterator[tuple[J, Any]]:
    with closing(local_session(workers or 1) if address is None else cluster_session(address)) as session:
        session.settled.wait()
        if session.error:
            raise InputError(f"Ray did not start: {session.error}")
        import ray
        from ray import cloudpickle

        task = ray.remote(num_cpus=1, max_retries=2)(_remote_function())
        waiting = jobs[::-1]
        running: dict[Any, J] = {}
        try:
            while (waiting or running) and not stop():
                while waiting and len(running) < (workers or max(ray.cluster_resources().get("CPU", 1), 1)):
                    job = waiting.pop()
                    try:
                        running[task.remote(fingerprint(), cloudpickle.dumps(job))] = job
                    except Exception as error:
                        yield job, job.failed(f"a plug-in cannot be sent to workers: {error}")
                for answer in ray.wait(list(running), timeout=0.2)[0] if running else []:
                    job = running.pop(answer)
                    try:
                        outcome = ray.get(answer)
                    except ray.exceptions.RayError as error:
                        outcome = f"its worker was lost ({type(error).__name__})"
                    yield job, job.failed(outcome) if isinstance(outcome, str) else outcome
        finally:
            for answer in running:
                ray.cancel(answer, force=True)


def _remote_function() -> Any:
    """It is sent by value and uses no name of this module, so that it runs where the package is missing."""

    def run(expected: str, job: bytes) -> Any:
        import pickle

        try:
            from bnb.runtime.cluster import worker

            if worker.fingerprint() != expected:
                return f"the worker has opf-bnb version {worker.fingerprint()}, and this program has {expected}"
            return pickle.loads(job).run()
        except (ImportError, AttributeError) as error:
            return f"the worker cannot import opf-bnb or a plug-in ({error}); install it on every host"

    return run

"""One run of the search, from its checkpoint and its executor to its result."""

import os
import time
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bnb.checkpoint import load_checkpoint, save_checkpoint
from bnb.cluster.executor import RayExecutor, machine_cores
from bnb.diagnosis import diagnose
from bnb.executor import InProcess
from bnb.history import History
from bnb.result import Result, finite, relative_gap
from bnb.run import Run
from bnb.search import Search, State
from bnb.settings import Settings
from bnb.solution import describe_exactness
from bnb.tasks import Workspace
from cases.errors import InputError
from cases.feasibility import is_feasible, largest_violation
from cases.files import StrPath, atomic_write, require_writable
from cases.point import Point


@dataclass(frozen=True)
class Files:
    resume: StrPath | None
    checkpoint: StrPath | None
    interval: float
    report: StrPath | None


class Saver:
    """Writes checkpoints. A failed write is a warning, and the search goes on."""

    def __init__(self, run: Run, path: StrPath | None, interval: float, resumed: StrPath | None) -> None:
        self.warnings: list[str] = []
        self._run, self._path, self._interval, self._due = run, path, interval, 0.0
        if path is None:
            return
        require_writable(path)
        if os.path.isfile(path) and os.path.getsize(path) and not (resumed and os.path.samefile(path, resumed)):
            try:
                load_checkpoint(path, run.case, run.reading, run.network)
            except InputError as error:
                raise InputError(f"{error}; it is left as it is, so remove it or name another checkpoint") from None
            with atomic_write(f"{path}.previous") as file:
                file.write(Path(path).read_bytes())
            self.warnings.append(
                f"{path} held an earlier run, which is now in {path}.previous; --resume goes on from one"
            )

    def save(self, search: Search, when_due: bool = False) -> None:
        if self._path is None or (when_due and time.monotonic() < self._due):
            return
        started = time.monotonic()
        try:
            save_checkpoint(self._path, self._run.case, self._run.reading, search.state())
        except InputError as error:
            self.warnings += [str(error)] * (str(error) not in self.warnings)
        # A very large tree gets at least as much time for its search as for its saving.
        self._due = started + max(self._interval, 2 * (time.monotonic() - started))


def run_search(run: Run, settings: Settings, start: Point | None, files: Files) -> Result:
    if files.report is not None:
        require_writable(files.report)
    state = State() if files.resume is None else load_checkpoint(files.resume, run.case, run.reading, run.network)
    history = History(state.open)
    saver, workspace = (
        Saver(run, files.checkpoint, files.interval, files.resume),
        Workspace(run.network, settings, run.stop),
    )
    alone = settings.ray_address is None and (settings.workers or machine_cores()) == 1
    executor = InProcess(workspace) if alone else RayExecutor(workspace)

    def report(search: Search) -> None:
        saver.save(search, when_due=True)
        history.note(run.seconds, search.lower, search.upper)
        run.report(search.lower, search.upper, search.nodes, search.open_nodes)

    with closing(executor):
        search = Search(run.network, settings, executor, run.stop, state)
        search.observers.append(history)
        if start:
            search.start_from(start)
        saver.save(search)
        try:
            status = search.run(report)
        finally:
            saver.save(search)
        hint = diagnose(workspace) if status == "infeasible" else None
        result = run.result(
            "solve", status, search.lower, search.incumbent, search.nodes, search.usage, settings.describe()
        )
    warnings = [*result.warnings, *saver.warnings, *executor.warnings]
    if search.failed_tasks:
        warnings.append(
            f"{search.failed_tasks} tasks kept ending their workers, and were set aside; the bound still holds"
        )
    result = replace(
        result,
        exactness=describe_exactness(workspace.model, history.root) if history.root else None,
        infeasibility=hint,
        start=_judged(start, search) if start else None,
        workers={"most": executor.most_workers, "lost": executor.lost_workers},
        warnings=warnings,
    )
    if files.report is not None:
        from bnb.reports.search import write_report

        history.bounds.append((result.seconds, search.lower, search.upper))
        try:
            write_report(files.report, result, history, run.network, search.incumbent)
        except InputError as error:
            warnings.append(str(error))
    return result


def _judged(start: Point, search: Search) -> dict[str, Any]:
    """How far a user's dispatch is from the best: at most `gap` of its cost, and at least `excess`."""
    with np.errstate(all="ignore"):
        cost = search.network.costs.total(start.u)
    return {
        "cost": finite(cost),
        "feasible": is_feasible(search.network, start),
        "violation": finite(largest_violation(search.network, start)),
        "gap": relative_gap(search.lower, cost),
        "excess": finite(cost - search.upper),
    }

"""One run of the search, from its checkpoint and its executor to its result."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bnb.checkpoint import load_checkpoint
from bnb.cluster.executor import RayExecutor, machine_cores
from bnb.diagnosis import diagnose
from bnb.executor import InProcess
from bnb.floor import floor
from bnb.history import History
from bnb.preparation import prepared_for_search
from bnb.proofs.journal import Journal, open_journal, unprovable
from bnb.proofs.writer import write_proof
from bnb.result import Result, finite, relative_gap
from bnb.run import Run
from bnb.saver import Saver
from bnb.search import Observer, Search, State
from bnb.settings import Settings
from bnb.solution import describe_exactness
from bnb.tasks import Outcome, Usage, Workspace
from cases.errors import InputError
from cases.feasibility import is_feasible, largest_violation
from cases.files import StrPath, require_writable
from cases.point import Point


@dataclass(frozen=True)
class Files:
    resume: StrPath | None
    checkpoint: StrPath | None
    interval: float
    proof: StrPath | None
    report: StrPath | None


def run_search(run: Run, settings: Settings, start: Point | None, files: Files) -> Result:
    for path in (files.proof, files.report):
        if path is not None:
            require_writable(path)
    state = State() if files.resume is None else load_checkpoint(files.resume, run.case, run.reading, run.network)
    saver, history = Saver(run, files.checkpoint, files.interval, files.resume), History(state.open)

    def report(search: Search) -> None:
        saver.save(search, when_due=True)
        history.note(run.seconds, search.lower, search.upper)
        run.report(search.lower, search.upper, search.nodes, search.open_nodes)

    with ExitStack() as resources:
        if journal := _journal(settings, state, files):
            saver.journal, settings = resources.enter_context(closing(journal)), replace(settings, proof=True)
        observers: list[Observer] = [history, journal] if journal else [history]
        usage = _raise_to_floor(state, Workspace(run.network, settings, run.stop), observers)
        settings, warnings = run.workspace(settings).call(prepared_for_search) or (settings, [])
        workspace = run.workspace(settings)
        alone = settings.ray_address is None and (settings.workers or machine_cores()) == 1
        with closing(InProcess(workspace) if alone else RayExecutor(workspace)) as executor:
            search = Search(run.network, settings, executor, run.stop, state)
            search.observers += observers
            search.usage.add(usage)
            if start:
                search.start_from(start)
            saver.save(search)
            try:
                status = search.run(report)
            finally:
                saver.save(search)
            warnings += [*saver.warnings, *executor.warnings]
            if journal and files.proof is not None:
                with _warning_on_failure(warnings, "no proof is written"):
                    write_proof(files.proof, run.case, run.reading, journal, search.lower, search.incumbent)
            hint = workspace.call(diagnose) if status == "infeasible" else None
            result = run.result(
                "solve", status, search.lower, search.incumbent, search.nodes, search.usage, settings.describe()
            )
    if search.failed_tasks:
        warnings.append(
            f"{search.failed_tasks} tasks kept ending their workers, and were set aside; the bound still holds"
        )
    result = replace(
        result,
        exactness=describe_exactness(workspace, history.root),
        infeasibility=hint,
        start=_judged(start, search) if start else None,
        workers={"most": executor.most_workers, "lost": executor.lost_workers},
        warnings=result.warnings + warnings,
    )
    if files.report is not None:
        from bnb.reports.search import write_report

        history.bounds.append((result.seconds, search.lower, search.upper))
        with _warning_on_failure(result.warnings, "no report is written"):
            write_report(files.report, result, history, run.network, search.incumbent)
    return result


def _raise_to_floor(state: State, workspace: Workspace, observers: list[Observer]) -> Usage:
    """Give a bound to a root that has none, however little time there is."""
    bare = [node for node in state.open if node.lower == -math.inf and not node.depth]
    outcome = floor(workspace) if bare else Outcome(Usage())
    for node in bare:
        for observer in observers:
            observer.absorbed(node, outcome)
        node.lower = outcome.lower
    return outcome.usage


def _journal(settings: Settings, state: State, files: Files) -> Journal | None:
    """A checkpoint that can lead to a proof stays so, whether or not this run writes one."""
    if files.proof is None and not (state.journal and files.checkpoint is not None):
        return None
    if reason := unprovable(settings):
        raise InputError(reason if files.proof else f"{files.resume} records a proof, and {reason}")
    near = Path(files.proof or ".").resolve().parent
    return open_journal(state.open, state.journal, files.resume, files.checkpoint, near)


@contextmanager
def _warning_on_failure(warnings: list[str], consequence: str) -> Iterator[None]:
    """The result is worth more than a file beside it."""
    try:
        yield
    except InputError as error:
        warnings.append(f"{consequence}: {error}")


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

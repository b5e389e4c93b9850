"""One run of the search, from its checkpoint and its executor to its result."""

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

from bnb.api.run import Run
from bnb.api.start import GivenDispatch, judged_start, prepared_start
from bnb.options import FileOptions, with_defaults
from bnb.results.dispatch import describe_exactness
from bnb.results.history import History
from bnb.results.moves import describe_moves
from bnb.results.own_terms import cap_warning, own_network, shown_bounds
from bnb.results.result import Result
from bnb.runtime.cluster.executor import RayExecutor
from bnb.runtime.cluster.memory import require_room_for_result
from bnb.search.contradictions import warn_of_untested_families, without_culprit
from bnb.search.executor import InProcess
from bnb.search.loop import Search, State
from bnb.search.merit_order import merit_order_bound
from bnb.search.node_queue import Observer
from bnb.search.outcome import Outcome, Usage
from bnb.search.preparation import prepared_for_search
from bnb.search.runner import Runner
from bnb.search.scheduling.move_log import MadeMove
from bnb.search.settings import Settings, require_amount
from bnb.search.workspace import Workspace
from bnb.storage.autosave import Autosave
from bnb.storage.checkpoint import load_checkpoint
from bnb.storage.failed_writes import warning_on_failure
from bnb.storage.journal import open_journal, unprovable
from bnb.storage.proof_file import write_proof
from bounding.local.inner_box import InnerBox, inner_box
from bounding.machine.exhaustion import surviving_exhaustion
from bounding.machine.limits import machine_cores
from bounding.notices import notify
from bounding.stop import Stop
from cases.errors import InputError
from cases.files import StrPath, require_writable
from cases.problem.choices import has_choices, made_network
from cases.problem.own_terms import moved_point, selection_at
from cases.problem.point import Point
from cases.problem.stating.controls import with_candidates
from cases.trusted.problem.network import Margin, Network

# The search for a box around the dispatch gives up this long after the time limit.
_SECONDS_FOR_BOX = 3.0
_SECONDS_BETWEEN_MEMORY_CHECKS = 0.25


@dataclass(frozen=True)
class Files:
    resume: StrPath | None
    checkpoint: StrPath | None
    interval: float
    proof: StrPath | None
    report: StrPath | None

    @staticmethod
    def of(options: FileOptions) -> "Files":
        given = with_defaults(options, FileOptions)
        interval = require_amount("the checkpoint interval", given["checkpoint_interval"])
        return Files(given["resume"], given["checkpoint"], interval, given["proof"], given["report"])


def run_search(
    run: Run,
    settings: Settings,
    start: GivenDispatch | Point | None,
    files: Files,
    hint: Point | None = None,
    spent: Usage | None = None,
    state: State | None = None,
    ceilings: Sequence[float | None] = (None,),
) -> Result:
    """After a contradiction the search starts again from the root, with its incumbent and without the culprit.

    A `start` that is the user's dispatch is judged in the result. The result's phases include what was `spent` before
    the search. A caller that has already opened the checkpoint passes its `state`. The `ceilings` are as for
    `Run.solve_as_given`.
    """
    for path in (files.proof, files.report):
        if path is not None:
            require_writable(path)
    state = state or first_state(run, files.resume)
    saver = Autosave(run.case, run.reading, run.network, files.checkpoint, files.interval, files.resume)
    usage = Usage(dict.fromkeys(("local", "propagation", "relaxation", "tightening"), 0.0))
    if spent:
        usage.add(spent)
    proving = _needs_journal(settings, state, files)
    if state.restarted:
        notify(f"{files.resume}: {state.restarted}")
        files = replace(files, resume=None)
    settings, trusted = replace(settings, proof=proving).with_cut_buses(()), True
    given = None if start is None or isinstance(start, Point) else prepared_start(run, settings, start, usage)
    first = start if isinstance(start, Point) else given and (given.repaired or given.point)
    run.solve_as_given(settings, usage, ceilings)
    unchanged = run.unchanged_dispatch()
    moves: list[MadeMove] = []
    while True:
        with ExitStack() as resources:
            history = History(state.open)
            observers: list[Observer] = [history]
            if proving:
                journal = open_journal(state.open, state.journal, files.resume, files.checkpoint, files.proof)
                saver.journal = resources.enter_context(closing(journal))
                observers.append(journal)
            if trusted:
                with surviving_exhaustion("the bound of merit order is missing"):
                    usage.add(_give_first_bound(state, Workspace(run.network, settings, run.stop), observers))
            settings = run.runner(settings).call(prepared_for_search) or settings
            runner = run.runner(settings)
            executor = resources.enter_context(closing(_executor(runner)))
            search = Search(run.network, settings, executor, run.stop, state, observers)
            search.usage = usage
            # However soon the search stops, its dispatch is then no worse than that of the case as given.
            if unchanged:
                search.begin_at_optimum(unchanged)
            if first:
                search.start_from(first)
            if hint:
                search.look_first_near(hint)
            status = _searched(run, search, saver, history) if trusted else "stalled"
            moves += search.move_log.moves()
            if search.contradiction and trusted:
                run.contradictions.append(search.contradiction)
                remedy = without_culprit(settings, search.contradiction, search.upper)
                settings, trusted = remedy or settings, remedy is not None
                state, files = State(incumbent=search.incumbent, upper=search.upper), replace(files, resume=None)
                continue
            saver.save(search)
            if proving and files.proof is not None:
                run.announce("proof")
                box = _box_around(run, search.incumbent) if search.incumbent else None
                with warning_on_failure("no proof is written"):
                    write_proof(
                        files.proof,
                        run.case,
                        run.reading,
                        run.network,
                        journal,
                        search.lower,
                        search.incumbent,
                        box,
                    )
            # Ray can take seconds to shut down, which are not the search's.
            seconds = run.seconds
            break
    shut_down = run.seconds
    if search.failed_tasks:
        notify(f"{search.failed_tasks} tasks could not be finished, and were set aside; the bound still holds")
    if status == "infeasible":
        warn_of_untested_families(settings)
    causes = run.why_infeasible(runner) if status == "infeasible" else {}
    exactness = None if run.network.margin else describe_exactness(runner, history.root)
    judged = judged_start(run, settings, given, search, usage) if given else None
    result = replace(
        run.result("solve", status, search.lower, search.incumbent, search.nodes, usage, settings.describe()),
        seconds=seconds + run.seconds - shut_down,
        exactness=exactness,
        **causes,
        start=judged,
        workers={"most": executor.most_workers, "lost": executor.lost_workers},
        worker_seconds=search.time_sheet.seconds(),
        moves=describe_moves(moves, run.reading),
        conic_endings=dict(usage.endings),
    )
    run.sum_up(result)
    if run.network.margin:
        result = _as_margin(result, run, run.network.margin)
    if files.report is None:
        return result
    history.bounds.append((result.seconds, *shown_bounds(run.reading, search.lower, search.upper)[:2]))
    with warning_on_failure("no report is written"):
        from bnb.reports.result_page import write_report

        write_report(files.report, result, history, run.network, _drawn_network(run, result))
    return replace(result, warnings=run.warnings)


def _drawn_network(run: Run, result: Result) -> Network:
    """The case's own, with the candidates if a dispatch says which of them are in service."""
    whole = with_candidates(run.case, run.reading.controls) if result.solution else run.case
    return run.own_network if whole is run.case else own_network(whole, run.reading)


def first_state(run: Run, resume: StrPath | None) -> State:
    return State() if resume is None else load_checkpoint(resume, run.case, run.reading, run.network)


def _as_margin(result: Result, run: Run, margin: Margin) -> Result:
    """Where a margin has no end, the search has only looked for a dispatch."""
    result = replace(result, command="margin")
    if result.status == "infeasible" and run.reading.ceiling is not None:
        notify("no dispatch is left under the margin's ceiling, and the search did not look beyond it")
        return replace(result, status="stalled", warnings=run.warnings)
    if result.status == "infeasible" and (cap := margin.cap) is not None:
        notify(cap_warning(cap))
        result = replace(result, sought_up_to=cap, warnings=run.warnings)
    if not margin.endless:
        return result
    status = "unbounded" if result.solution else result.status
    return replace(result, status=status, lower_bound=None, upper_bound=None, gap=None)


def _executor(runner: Runner) -> InProcess | RayExecutor:
    settings = runner.workspace.settings
    alone = settings.ray_address is None and (settings.workers or machine_cores()) == 1
    return InProcess(runner) if alone else RayExecutor(runner)


def _searched(run: Run, search: Search, saver: Autosave, history: History) -> str:
    memory_due = time.monotonic() + _SECONDS_BETWEEN_MEMORY_CHECKS

    def report(search: Search) -> None:
        nonlocal memory_due
        saver.save(search, when_due=True)
        history.note(run.seconds, *shown_bounds(run.reading, search.lower, search.upper)[:2])
        run.report(search.lower, search.upper, search.nodes, search.open_nodes, search.workers)
        if search.nodes > 1 and time.monotonic() > memory_due:
            memory_due = time.monotonic() + _SECONDS_BETWEEN_MEMORY_CHECKS
            require_room_for_result(len(run.network.buses))

    saver.save(search)
    try:
        with surviving_exhaustion("the search stopped"):
            return search.run(report, run.announce)
        return "stalled"
    except BaseException:
        saver.save(search)
        raise


def _give_first_bound(state: State, workspace: Workspace, observers: list[Observer]) -> Usage:
    """Give a bound to a root that has none, however little time there is."""
    bare = [node for node in state.open if node.lower == -math.inf and not node.depth]
    outcome = merit_order_bound(workspace) if bare else Outcome(Usage())
    for node in bare:
        for observer in observers:
            observer.absorbed(node, outcome)
        node.lower = outcome.lower
    return outcome.usage


def _box_around(run: Run, incumbent: Point) -> InnerBox | None:
    with surviving_exhaustion("the proof does not cover the upper bound"):
        network = run.network
        made = made_network(network, selection_at(network, incumbent)) if has_choices(network) else network
        stop = Stop(max(run.stop.deadline, time.monotonic()) + _SECONDS_FOR_BOX)
        found = inner_box(made, moved_point(network, incumbent, made), stop)
        if isinstance(found, InnerBox):
            return found
        notify(f"the proof does not cover the upper bound: {found}")
    return None


def _needs_journal(settings: Settings, state: State, files: Files) -> bool:
    """Whether to record proof steps. A resumed run keeps recording, so that a later run can still write a proof."""
    if files.proof is None and not (state.journal and files.checkpoint is not None):
        return False
    if reason := unprovable(settings):
        raise InputError(reason if files.proof else f"{files.resume} records a proof, and {reason}")
    return True

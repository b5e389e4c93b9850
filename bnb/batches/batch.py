"""`batch`: a certified dispatch for each scenario of a case."""

import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Unpack

from bnb import defaults
from bnb.api.read_case import CaseLike, ReadingOptions, open_case
from bnb.api.run import package_versions, require_progress
from bnb.api.search_options import LOGGED_SETTINGS, search_settings
from bnb.batches.folder import Batch, Folder, file_stems
from bnb.batches.scenario_run import Common, ScenarioRun
from bnb.batches.scenarios import Scenarios, name_warnings, outage_scenarios, read_scenarios
from bnb.batches.starts import with_set_points
from bnb.reports.log import opening_lines
from bnb.reports.progress_bar import progress_bar
from bnb.runtime.cluster.jobs import run_jobs
from bnb.runtime.signals import stopping_on_signals
from bnb.runtime.streams import tolerant, tolerant_listener
from bnb.search.branching import BranchingRule
from bnb.search.settings import CutChoice
from bnb.search.tree import NodeOrder
from bnb.storage.journal import unprovable
from bnb.storage.run_folder import Row
from bounding.backends.protocol import Backend
from bounding.notices import collecting_notices
from bounding.stop import Stop
from cases.errors import InputError
from cases.files import StrPath
from cases.formats.row_tables.set_points import read_scenario_set_points
from cases.problem.build import build_network
from cases.tables.case import Case
from relaxations.lifting.family import Family

# While a batch runs, rewriting its summary takes at most this share of the time.
_SUMMARY_SHARE = 0.02


def batch(
    case: CaseLike,
    scenarios: Any = None,
    out: StrPath | None = None,
    *,
    outages: bool = False,
    start: Any = None,
    gap: float = defaults.GAP,
    abs_gap: float = defaults.ABS_GAP,
    time_limit: float | None = None,
    node_limit: int | None = None,
    relaxation: str | Family = defaults.RELAXATION,
    cuts: CutChoice = defaults.SEARCH_CUTS,
    tightening: str = defaults.SEARCH_TIGHTENING,
    solver: str | Backend = defaults.SOLVER,
    branching: str | BranchingRule = defaults.BRANCHING,
    node_order: str | NodeOrder = defaults.NODE_ORDER,
    workers: int | None = None,
    ray_address: str | None = None,
    proofs: bool = False,
    reports: bool = False,
    progress: bool | Callable[[Row], None] | None = None,
    **reading: Unpack[ReadingOptions],
) -> Batch:
    """Solve many scenarios of one case, each with its own proven bound.

    Args:
        case: The case, as for `solve`.
        scenarios: A CSV file or workbook, a DataFrame, or a list of dictionaries, with the columns `scenario`, `table`,
            `id`, `column`, `change` and `value`. The rows of one name are one scenario, and apply in their order. Or
            a profile, with a row for each scenario and columns such as `bus 2 PD`.
        out: The folder for the results and `summary.csv`. Scenarios that it already has are not solved again, unless
            they failed or have changed.
        outages: Whether to add a scenario for each branch in service, with that branch out.
        start: Set-points to judge, as for `solve`. With a column `scenario`, or as arrays with a row for each, every
            scenario has its own. A scenario's own changes of `PG` and `VG` are set-points too.
        gap: As for `solve`.
        abs_gap: As for `solve`.
        time_limit: The seconds allowed for each scenario.
        node_limit: The nodes allowed for each scenario.
        relaxation: As for `solve`.
        cuts: As for `solve`.
        tightening: As for `solve`.
        solver: As for `solve`.
        branching: As for `solve`.
        node_order: As for `solve`.
        workers: How many scenarios to solve at once, on Ray. By default they are solved in turn, in this process.
        ray_address: A Ray cluster on which to solve them.
        proofs: Whether to write a proof beside each result.
        reports: Whether to write a report beside each result.
        progress: True for a progress bar, or a function that is called with each scenario's row when it ends.
        **reading: How to read the case: see `ReadingOptions`.

    Returns:
        A row for each scenario. One that failed has the status "failed", and its cause in `error`. A file that
        could not be written is in the batch's `errors`.

    Raises:
        InputError: The case, the scenarios or an option cannot be used, or another run has the folder. Nothing has been
            solved.
    """
    settings = search_settings(locals())
    require_progress(progress)
    if proofs and (reason := unprovable(settings)):
        raise InputError(reason)
    if out is None:
        raise InputError("a batch needs a folder for its results: pass out=")
    tables, choices = open_case(case, reading)
    cautions = list(tables.warnings)
    named = _scenarios(tables, scenarios, outages, start, cautions)
    tables = replace(tables, warnings=tuple(cautions))
    network = build_network(tables, choices)
    endings = (".proof",) * bool(proofs) + (".html",) * bool(reports)
    common = Common(tables, choices, replace(settings, workers=1, ray_address=None), endings)
    doubts = name_warnings(named)
    runs = [ScenarioRun(name, stem, named[name], common, doubts.get(name)) for name, stem in file_stems(named).items()]

    folder = Folder(out)
    with collecting_notices() as warnings, folder.claimed():
        rows = folder.resume(common, runs)
        listening: Any = nullcontext(tolerant_listener(progress if callable(progress) else None))
        if progress is True:
            stream, logged = tolerant(sys.stderr), settings.describe(LOGGED_SETTINGS) | {"objective": choices.objective}
            print(*opening_lines(package_versions()["opf-bnb"], network, logged), sep="\n", file=stream, flush=True)
            listening = progress_bar(stream, "scenarios", sum(map(bool, rows.values())), len(runs))
        with listening as listener:
            _solve_the_rest(rows, folder, workers, ray_address, listener)
    ended = list(filter(None, rows.values()))
    return Batch(folder.path, common.described, ended, len(ended) == len(rows), warnings, folder.errors)


def _scenarios(case: Case, given: Any, outages: bool, start: Any, warnings: list[str]) -> Scenarios:
    listed = {} if given is None else read_scenarios(given, case, warnings)
    added = outage_scenarios(case) if outages else {}
    if both := sorted(listed.keys() & added.keys()):
        raise InputError(f"the scenario {both[0]} has the name of one that --outages makes; rename it")
    if start is not None:
        every, given_for = listed | added, read_scenario_set_points(start, case, [*listed, *added], warnings)
        return {name: with_set_points(every.get(name, ()), own) for name, own in given_for.items()}
    if not listed and not added:
        raise InputError(
            "the case has no branch in service" if outages else "a batch needs --scenarios FILE or --outages"
        )
    return listed | added


def _solve_the_rest(
    rows: dict[ScenarioRun, Row | None],
    folder: Folder,
    workers: int | None,
    ray_address: str | None,
    listener: Callable[[Row], None],
) -> None:
    """Solve each scenario that has no row. Once a row cannot be saved, more work would only be lost."""
    stop, summary_due = Stop(), 0.0
    with stopping_on_signals(stop):
        try:
            for run, outcome in run_jobs([run for run, row in rows.items() if not row], stop, workers, ray_address):
                if outcome.row["status"] == "interrupted":
                    stop.interrupted = True
                    continue
                row, is_saved = folder.keep(run, outcome)
                rows[run], run.common.last_dispatch = row, outcome.dispatch or run.common.last_dispatch
                stop.interrupted |= not is_saved
                if (now := time.monotonic()) >= summary_due:
                    folder.write_summary(filter(None, rows.values()))
                    summary_due = now + (time.monotonic() - now) / _SUMMARY_SHARE
                listener(row)
        finally:
            folder.write_summary(filter(None, rows.values()))

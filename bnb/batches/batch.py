"""`batch`: a certified dispatch for each of many cases, or for each scenario of one."""

import sys
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from typing import Any, Unpack, cast

from bnb.api.many_cases import many_cases
from bnb.api.read_case import CaseLike
from bnb.api.run import require_progress
from bnb.api.search_settings import search_settings
from bnb.batches.folder import Batch, Folder
from bnb.batches.plan import Plan, Wanted, plan_of_many, plan_of_one
from bnb.options import BatchOptions, ReadingOptions, part_of, require_known, showing_options
from bnb.reports.progress_bar import progress_bar
from bnb.runtime.cluster.jobs import run_jobs
from bnb.runtime.signals import stopping_on_signals
from bnb.runtime.streams import tolerant, tolerant_listener
from bnb.search.settings import Settings
from bnb.storage.journal import unprovable
from bnb.storage.run_folder import Row
from bounding.notices import collecting_notices
from bounding.stop import Stop
from cases.errors import InputError
from cases.files import StrPath

# While a batch runs, rewriting its summary takes at most this share of the time.
_SUMMARY_SHARE = 0.02


@showing_options()
def batch(
    case: CaseLike | Iterable[CaseLike],
    scenarios: Any = None,
    out: StrPath | None = None,
    *,
    outages: bool = False,
    start: Any = None,
    proofs: bool = False,
    reports: bool = False,
    progress: bool | Callable[[Row], None] | None = None,
    **options: Unpack[BatchOptions],
) -> Batch:
    """Solve many cases, or many scenarios of a case, each with its own proven bound.

    The limits on time and nodes hold for each run. `workers` is how many runs to make at once, on Ray. By default they
    are made in turn, in this process.

    Args:
        case: The case, as for `solve`. Or many: a list, a folder of cases, or a pattern such as "pglib_opf_case14_*".
        scenarios: A CSV file or workbook, a DataFrame, or a list of dictionaries, with the columns `scenario`, `table`,
            `id`, `column`, `change` and `value`. The rows of one name are one scenario, and apply in their order. Or
            a profile, with a row for each scenario and columns such as `bus 2 PD`. Each case gets every scenario.
        out: The folder for the results and `summary.csv`. Runs that it already has are not made again, unless they
            failed or have changed.
        outages: Whether to add a scenario for each branch in service, with that branch out.
        start: Set-points to judge, as for `solve`. With a column `scenario`, or as arrays with a row for each, every
            scenario has its own. A scenario's own changes of `PG` and `VG` are set-points too.
        proofs: Whether to write a proof beside each result.
        reports: Whether to write a report beside each result.
        progress: True for a progress bar, or a function that is called with each run's row when it ends.

    Returns:
        A row for each run. One that failed has the status "failed", and its cause in `error`. A case among many that
        cannot be read, and a file that could not be written, are also in the batch's `errors`.

    Raises:
        InputError: No case can be read, the scenarios or an option cannot be used, or another run has the folder.
            Nothing has been solved.
    """
    require_known(options, BatchOptions)
    settings = search_settings(options)
    require_progress(progress)
    if proofs and (reason := unprovable(settings)):
        raise InputError(reason)
    if out is None:
        raise InputError("a batch needs a folder for its results: pass out=")
    endings = (".proof",) * bool(proofs) + (".html",) * bool(reports)
    wanted = Wanted(scenarios, bool(outages), start, part_of(options, ReadingOptions), settings, endings)
    plan = plan_of_many(many, wanted) if (many := many_cases(case, out)) else plan_of_one(cast(CaseLike, case), wanted)

    folder = Folder(out)
    with collecting_notices() as warnings, folder.claimed():
        rows = folder.resume(plan)
        listening: Any = nullcontext(tolerant_listener(progress if callable(progress) else None))
        if progress is True:
            print(
                *plan.opening,
                sep="\n",
                end="\n" * bool(plan.opening),
                file=(stream := tolerant(sys.stderr)),
                flush=True,
            )
            listening = progress_bar(stream, "runs" if many else "scenarios", sum(map(bool, rows.values())), len(rows))
        with listening as listener:
            _solve_the_rest(plan, rows, folder, settings, listener)
    ended, unread = list(filter(None, rows.values())), [row["error"] for row in plan.unread.values()]
    return Batch(folder.path, plan.described, ended, len(ended) == len(rows), warnings, [*unread, *folder.errors])


def _solve_the_rest(
    plan: Plan, rows: dict[str, Row | None], folder: Folder, settings: Settings, listener: Callable[[Row], None]
) -> None:
    """Make each run whose stem has no row. Once a row cannot be saved, more work would only be lost."""
    stop, summary_due, waiting = Stop(), 0.0, [run for run in plan.runs if not rows[run.stem]]
    with stopping_on_signals(stop):
        try:
            for run, outcome in run_jobs(waiting, stop, settings.workers, settings.ray_address):
                if outcome.row["status"] == "interrupted":
                    stop.interrupted = True
                    continue
                row, is_saved = folder.keep(run.stem, outcome)
                rows[run.stem], run.common.last_dispatch = row, outcome.dispatch or run.common.last_dispatch
                stop.interrupted |= not is_saved
                if (now := time.monotonic()) >= summary_due:
                    folder.write_summary(filter(None, rows.values()))
                    summary_due = now + (time.monotonic() - now) / _SUMMARY_SHARE
                listener(row)
        finally:
            folder.write_summary(filter(None, rows.values()))

"""`study`: every combination of the choices, run once each, and the files that report them."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from bnb import defaults
from bnb.api.read_case import CaseLike
from bnb.runtime.cluster.jobs import run_jobs
from bnb.runtime.signals import stopping_on_signals
from bnb.runtime.streams import tolerant_listener
from bnb.storage.failed_writes import noting_failure
from bnb.studies.folder import Folder, Study
from bnb.studies.plan import make_plan
from bnb.studies.trial import Row, Trial
from bounding.notices import collecting_notices
from bounding.stop import Stop
from cases.errors import InputError
from cases.files import StrPath
from relaxations.lifting.family import Family

MOST_RUNS = 100_000


def study(
    cases: CaseLike | Iterable[CaseLike],
    out: StrPath,
    *,
    relaxations: str | Family | Iterable[str | Family] | None = None,
    ablate: bool = False,
    search: bool = False,
    repeats: int = defaults.STUDY_REPEATS,
    progress: Callable[[Row], None] | None = None,
    **options: Any,
) -> Study:
    """Compare settings on the same cases, by one run for each combination of the choices.

    Args:
        cases: One case or several, each as for `solve`, or a folder of cases, or a pattern.
        out: The folder for the tables, plots and report. Runs that it already has are not made again, unless they
            failed.
        relaxations: Another name for `relaxation`.
        ablate: Whether to add, for each set of cuts, runs with no cuts, with each family alone, and without each.
        search: Whether each run is a `solve`. Otherwise it is a `bound`, and what only a search uses cannot be varied.
        repeats: How often to make each run. The report uses the one of median time.
        progress: A function that is called with each run's row when it ends.
        **options: Those of `solve`, except the files that it writes and resumes. Give a list to vary one. A list of
            dictionaries is one table, and a list for `ignore` or `moves` is one value, so vary those by a list of
            lists. Each item in a list of `cuts` is a set of its own. By default `relaxation` is "soc", `cuts` is "none"
            and `tightening` is "off". `workers` is how many runs to make at once on Ray, and `ray_address` a cluster
            to make them on; without either, they are made in turn in this process.

    Returns:
        A row for each run. One that failed, as on a case that cannot be read, has its cause in `error`.

    Raises:
        InputError: No case can be read, an option cannot be used, or another run has the folder.
    """
    if relaxations is not None:
        if "relaxation" in options:
            raise InputError("relaxations is another name for relaxation; give only one of them")
        options["relaxation"] = relaxations
    plan, folder = make_plan(cases, out, options, ablate, search, repeats, MOST_RUNS), Folder(out)
    with collecting_notices() as warnings, folder.claimed():
        rows = folder.resume(plan.settings, plan.trials)
        with stopping_on_signals(stop := Stop()):
            _make_the_rest(rows, folder, stop, plan.workers, plan.ray_address, tolerant_listener(progress))
            ended = list(filter(None, rows.values()))
            done = Study(plan.settings, ended, len(ended) == len(rows), [*plan.warnings, *warnings])
            with noting_failure("the study's report", folder.errors):
                from bnb.studies.outputs import write_outputs

                write_outputs(done, folder.path, folder.errors)
    return replace(done, errors=[*plan.unread, *folder.errors])


def _make_the_rest(
    rows: dict[Trial, Row | None],
    folder: Folder,
    stop: Stop,
    workers: int | None,
    ray_address: str | None,
    listener: Callable[[Row], None],
) -> None:
    """Run each trial that has no row. Once a row cannot be saved, more work would only be lost."""
    for trial, row in run_jobs([trial for trial, row in rows.items() if not row], stop, workers, ray_address):
        if row["status"] == "interrupted":
            stop.interrupted = True
            continue
        rows[trial] = row
        stop.interrupted |= not folder.keep(trial, row)
        listener(row)

"""`solve`: a dispatch, and a lower bound within a given gap of its cost."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

from bnb.api.read_case import CaseLike, open_case
from bnb.api.run import running
from bnb.api.search_run import Files, run_search
from bnb.api.search_settings import LOGGED_SETTINGS, search_settings
from bnb.api.start import read_dispatch
from bnb.options import ReadingOptions, SolveOptions, part_of, require_known, showing_options
from bnb.results.progress import Progress
from bnb.results.result import Result
from bnb.storage.autosave import sole_writer


@showing_options()
def solve(
    case: CaseLike,
    *,
    start: Any = None,
    progress: bool | Callable[[Progress], None] | None = None,
    **options: Unpack[SolveOptions],
) -> Result:
    """Find a dispatch, and prove a lower bound within `gap` of its cost, by spatial branch-and-bound.

    Args:
        case: A path, a case's name, a dictionary of tables, a pandapower network, or what `read_case` returned.
        start: Your own dispatch, from which the search begins. The result's `start` says how good it is, and repairs it
            if it is not feasible. It is a table of set-points with the columns `gen`, `PG` and `VG`, as a file, a
            DataFrame or arrays. Or it is a solved case, a result or its file, also of a changed copy of the case.
        progress: True for the command's log, on standard error, or a function that is called with a `Progress` after
            each step.

    Returns:
        The best dispatch and bound. After a limit or Ctrl-C, they are the best so far, and still valid.

    Raises:
        InputError: The case, a file or an option cannot be used.
    """
    require_known(options, SolveOptions)
    settings, files = search_settings(options), Files.of(options)
    tables, choices = open_case(case, part_of(options, ReadingOptions))
    cautions = list(tables.warnings)
    given = None if start is None else read_dispatch(start, tables, options.get("ignore") or (), cautions)
    tables, logged = replace(tables, warnings=tuple(cautions)), settings.describe(LOGGED_SETTINGS)
    with running(tables, choices, settings.time_limit, progress, logged) as run, sole_writer(files.checkpoint):
        return run_search(run, settings, given, files)

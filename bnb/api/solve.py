"""`solve`: a dispatch, and a lower bound within a given gap of its cost."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

from bnb import defaults
from bnb.api.read_case import CaseLike, ReadingOptions, open_case
from bnb.api.run import running
from bnb.api.search_options import LOGGED_SETTINGS, search_settings
from bnb.api.search_run import Files, run_search
from bnb.api.start import read_dispatch
from bnb.results.progress import Progress
from bnb.results.result import Result
from bnb.search.branching import BranchingRule
from bnb.search.settings import CutChoice, require_amount
from bnb.search.tree import NodeOrder
from bnb.storage.autosave import sole_writer
from bounding.backends.protocol import Backend
from cases.files import StrPath
from relaxations.lifting.family import Family


def solve(
    case: CaseLike,
    *,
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
    checkpoint: StrPath | None = None,
    checkpoint_interval: float = defaults.CHECKPOINT_INTERVAL,
    resume: StrPath | None = None,
    start: Any = None,
    proof: StrPath | None = None,
    report: StrPath | None = None,
    progress: bool | Callable[[Progress], None] | None = None,
    **reading: Unpack[ReadingOptions],
) -> Result:
    """Find a dispatch, and prove a lower bound within `gap` of its cost, by spatial branch-and-bound.

    Args:
        case: A path, a case's name, a dictionary of tables, a pandapower network, or what `read_case` returned.
        gap: Stop once (upper - lower) / abs(upper) is at most this.
        abs_gap: Also stop once upper - lower is at most this, which matters for a cost near zero.
        time_limit: Stop after this many seconds, counted from when the case has been read.
        node_limit: Stop after bounding this many nodes.
        relaxation: The relaxation that bounds each node: a name from `list_models`, or a `Family` of your own.
        cuts: Cut families, as a list of names and `Family` objects, as names joined by commas, or as "none". The
            search chooses the buses of "bus-current" as it goes, and "bus-current:N" allows it at most N.
        tightening: The nodes at which conic solves narrow the ranges (OBBT): "off", "root" or "all".
        solver: The conic solver: "native", "clarabel", "scs", "mosek" or a `Backend`. "auto" is the native one if it
            was compiled, and otherwise Clarabel.
        branching: "violation" splits a range where the relaxation errs most, and "widest" splits the widest range. It
            may also be a `BranchingRule`.
        node_order: "best-first", "depth-first" or a `NodeOrder`.
        workers: The number of cores to use, as threads and then as processes. By default, all.
        ray_address: A Ray cluster to work on, as "HOST:PORT" or "auto".
        checkpoint: A file in which to save the search, at intervals and whenever it stops.
        checkpoint_interval: The seconds between checkpoints.
        resume: A checkpoint from which to go on.
        start: Your own dispatch, from which the search begins. The result's `start` says how good it is, and repairs it
            if it is not feasible. It is a table of set-points with the columns `gen`, `PG` and `VG`, as a file, a
            DataFrame or arrays. Or it is a solved case, a result or its file, also of a changed copy of the case.
        proof: A file in which to write a proof of the bounds, for `verify`.
        report: An HTML file in which to show the verdict, the dispatch, the network and the search.
        progress: True for the command's log, on standard error, or a function that is called with a `Progress` after
            each step.
        **reading: How to read the case: see `ReadingOptions`.

    Returns:
        The best dispatch and bound. After a limit or Ctrl-C, they are the best so far, and still valid.

    Raises:
        InputError: The case, a file or an option cannot be used.
    """
    settings = search_settings(locals())
    interval = require_amount("the checkpoint interval", checkpoint_interval)
    tables, choices = open_case(case, reading)
    cautions = list(tables.warnings)
    given = None if start is None else read_dispatch(start, tables, reading.get("ignore") or (), cautions)
    tables, logged = replace(tables, warnings=tuple(cautions)), settings.describe(LOGGED_SETTINGS)
    with running(tables, choices, settings.time_limit, progress, logged) as run, sole_writer(checkpoint):
        return run_search(run, settings, given, Files(resume, checkpoint, interval, proof, report))

"""`bound`: the lower bound of one relaxation, with no branching."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

from bnb import defaults
from bnb.api.read_case import CaseLike, open_case
from bnb.api.run import Run, running
from bnb.options import TEXTBOOK, BoundOptions, ReadingOptions, SolverOptions, part_of, require_known, showing_options
from bnb.results.dispatch import describe_exactness
from bnb.results.progress import Progress
from bnb.results.result import Result
from bnb.search.contradictions import warn_of_untested_families, without_culprit
from bnb.search.outcome import Usage
from bnb.search.preparation import prepared
from bnb.search.root_bound import RootBound
from bnb.search.settings import (
    Settings,
    make_settings,
    require_choice,
)
from bounding.conic.known_point import Contradiction
from bounding.machine.limits import usable_cores
from relaxations.lifting.family import Family

_SHOWN = ("relaxation", "cuts", "tightening", "solver", "time_limit")


@showing_options(TEXTBOOK)
def bound(
    case: CaseLike,
    relaxation: str | Family = defaults.RELAXATION,
    *,
    progress: bool | Callable[[Progress], None] | None = None,
    **options: Unpack[BoundOptions],
) -> Result:
    """Compute one relaxation's lower bound, with no branching, beside the cost of a local solution.

    The defaults give the relaxation as its paper defines it, so that the gap compares with published ones.
    `tightening` is "off", or "root" for three fixed rounds.

    Args:
        case: The case, as for `solve`.
        relaxation: A name from `list_models`, or a `Family` of your own.
        progress: True for a log, or a function, as for `solve`.

    Returns:
        The bounds, and in `exactness`, how near the relaxation's solution is to an operating point.
    """
    require_known(options, BoundOptions)
    reading, chosen = part_of(options, ReadingOptions), TEXTBOOK | part_of(options, SolverOptions)
    require_choice("tightening", chosen["tightening"], ("off", "root"))
    settings = make_settings(relaxation=relaxation, **chosen)
    with running(*open_case(case, reading), settings.time_limit, progress, settings.describe(_SHOWN)) as run:
        root = _bound_root(run, settings)
        settings = root.workspace.settings
        if root.incumbent and root.upper - root.lower <= settings.tolerance(root.upper):
            status = "optimal"
        else:
            status = "infeasible" if root.lower == math.inf else "stalled" if root.cut_short else "bounded"
        status = run.stopped_status() or status
        if status == "infeasible":
            warn_of_untested_families(settings)
        shown = settings.describe(_SHOWN)
        causes = run.why_infeasible(root.runner) if status == "infeasible" else {}
        exactness = describe_exactness(root.runner, root.relaxed)
        result = run.result("bound", status, root.lower, root.incumbent, 1, root.usage, shown)
        return replace(result, exactness=exactness, **causes)


def _bound_root(run: Run, settings: Settings) -> RootBound:
    """After a contradiction the work starts again, with its incumbent and without the culprit."""
    usage, cores = Usage(), usable_cores(settings.workers)
    run.solve_as_given(settings, usage)
    incumbent = run.unchanged_dispatch()
    while True:
        root = RootBound(run.runner(run.runner(settings).call(prepared) or settings), usage, incumbent, cores)
        try:
            root.run(lambda now: run.report(min(now.lower, now.upper), now.upper, 1, 1), run.announce)
        except Contradiction as found:
            run.contradictions.append(found)
            remedy, incumbent = without_culprit(settings, found, root.upper), root.incumbent
            if remedy is not None:
                settings = remedy
                continue
            root.lower, root.relaxed, root.cut_short = -math.inf, None, True
        return root

"""The functions behind the commands. docs/use.md describes their options."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from bnb.branching import BranchingRule
from bnb.diagnosis import diagnose
from bnb.inputs import CaseLike, ReadingOptions, open_case, read_case
from bnb.progress import Progress
from bnb.result import Result
from bnb.root import RootBound
from bnb.run import running
from bnb.settings import (
    DEFAULT_CUTS,
    make_settings,
    plugin,
    require_amount,
    require_choice,
    require_count,
    require_time,
)
from bnb.solving import run_search
from bnb.tasks import Usage, Workspace
from bnb.tree import NodeOrder
from bounding.backends.protocol import Backend
from bounding.relaxed import AngleFit
from bounding.starts import numbered_start
from cases.feasibility import is_feasible
from cases.files import StrPath
from cases.stored import stored_point
from relaxations.registry import Family

if TYPE_CHECKING:
    from bounding.formulations.common import Formulation

Listener = Callable[[Progress], None]

_RETRIES = 4


def solve(
    case: CaseLike,
    *,
    gap: float = 1e-4,
    abs_gap: float = 1e-6,
    time_limit: float | None = None,
    node_limit: int | None = None,
    relaxation: str | Family = "sdp",
    cuts: str | Iterable[str | Family] = DEFAULT_CUTS,
    tightening: str = "all",
    solver: str | Backend = "auto",
    branching: str | BranchingRule = "violation",
    node_order: str | NodeOrder = "best-first",
    workers: int | None = None,
    ray_address: str | None = None,
    checkpoint: StrPath | None = None,
    checkpoint_interval: float = 10.0,
    resume: StrPath | None = None,
    start: CaseLike | None = None,
    progress: Listener | None = None,
    **reading: Unpack[ReadingOptions],
) -> Result:
    """Find a dispatch, and prove a lower bound within `gap` of its cost.

    A limit, or Ctrl-C, returns the best bounds so far. `start` is a solved case with a dispatch to begin from.
    `progress` is called after each step.
    """
    settings = make_settings(
        relaxation=relaxation,
        cuts=cuts,
        tightening=tightening,
        solver=solver,
        branching=branching,
        node_order=node_order,
        gap=gap,
        abs_gap=abs_gap,
        time_limit=time_limit,
        node_limit=node_limit,
        workers=workers,
        ray_address=ray_address,
    )
    interval = require_amount("the checkpoint interval", checkpoint_interval)
    solved = None if start is None else read_case(start, ignore=reading.get("ignore") or ())
    with running(*open_case(case, reading), settings.time_limit, progress) as run:
        given = stored_point(run.network, run.case, solved) if solved else None
        return run_search(run, settings, given, resume, checkpoint, interval)


def bound(
    case: CaseLike,
    relaxation: str | Family = "sdp",
    *,
    cuts: str | Iterable[str | Family] = (),
    tightening: str = "off",
    solver: str | Backend = "auto",
    time_limit: float | None = None,
    progress: Listener | None = None,
    **reading: Unpack[ReadingOptions],
) -> Result:
    """One relaxation's safe bound, with no branching, beside the cost of a local solution."""
    require_choice("tightening", tightening, ("off", "root"))
    settings = make_settings(
        relaxation=relaxation, cuts=cuts, tightening=tightening, solver=solver, time_limit=time_limit
    )
    with running(*open_case(case, reading), settings.time_limit, progress) as run:
        root = RootBound(Workspace(run.network, settings, run.stop))
        root.run(lambda now: run.report(min(now.lower, now.upper), now.upper, 1, 1))
        if root.incumbent and root.upper - root.lower <= settings.tolerance(root.upper):
            status = "optimal"
        else:
            status = "infeasible" if root.lower == math.inf else "bounded"
        status = run.stopped_status() or status
        shown = settings.describe(("relaxation", "cuts", "tightening", "solver", "time_limit"))
        hint = diagnose(root.workspace) if status == "infeasible" else None
        return replace(
            run.result("bound", status, root.lower, root.incumbent, 1, root.usage, shown), infeasibility=hint
        )


def local(
    case: CaseLike,
    formulation: "str | Formulation" = "polar",
    *,
    starts: int = 1,
    time_limit: float | None = None,
    **reading: Unpack[ReadingOptions],
) -> Result:
    """The best feasible point that IPOPT finds from `starts` starts, or a few more if those find none."""
    from bounding.formulations.common import Formulation
    from bounding.formulations.registry import FORMULATIONS
    from bounding.formulations.solver import FormulationSolver

    chosen = plugin("formulation", formulation, FORMULATIONS, Formulation)
    starts, time_limit = require_count("the number of starts", starts, 1), require_time(time_limit)
    with running(*open_case(case, reading), time_limit) as run:
        network, usage, best = run.network, Usage(), None
        with usage.phase("local"):
            solver, fit = FormulationSolver(network, chosen, run.stop), AngleFit(network)
            for number in range(starts + _RETRIES):
                if run.stop() or (best and number >= starts):
                    break
                point = solver.solve(numbered_start(network, fit, number))
                usage.solves["local"] += 1
                if is_feasible(network, point):
                    best = min(best or point, point, key=lambda found: network.costs.total(found.u))
        status = run.stopped_status() or ("feasible" if best else "not_found")
        shown = {"formulation": chosen.name, "starts": starts, "time_limit": time_limit}
        return run.result("local", status, -math.inf, best, 0, usage, shown)

"""What every command does around its work: the clock, Ctrl-C, one thread, progress, and the result."""

import math
import platform
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property, partial
from importlib import metadata
from typing import Any

from threadpoolctl import threadpool_limits

from bnb.reports.log import Log, live_log, opening_lines
from bnb.results.as_given import AsGiven, first_dispatch
from bnb.results.binding import binding_limits
from bnb.results.constraints import describe_constraints
from bnb.results.dispatch import describe_point
from bnb.results.elements import named, named_hint
from bnb.results.infeasibility import diagnose, is_feasible_alone
from bnb.results.own_terms import Dispatch, dispatch_of, own_network, shown_bounds
from bnb.results.progress import Progress
from bnb.results.result import Result, finite, identify
from bnb.runtime.child_process import Child, ChildRunner
from bnb.runtime.cluster.memory import may_exhaust_memory
from bnb.runtime.signals import stopping_on_signals
from bnb.runtime.streams import tolerant_listener
from bnb.search.outcome import Usage
from bnb.search.runner import Runner
from bnb.search.settings import Settings
from bnb.search.workspace import Workspace
from bounding.conic.known_point import Contradiction
from bounding.conic.memory import matrix_work
from bounding.local.ipopt import load_ipopt
from bounding.machine.exhaustion import prepare_for_ulimit
from bounding.notices import collecting_notices, notify
from bounding.stop import Stop
from cases.errors import CaseError, InputError
from cases.problem.build import build_network
from cases.problem.choices import has_choices
from cases.problem.cost_values import total_cost
from cases.problem.edited import with_settings
from cases.problem.feasibility import is_feasible, largest_violation
from cases.problem.own_terms import added_injections, is_changed, moved_point
from cases.problem.point import Point
from cases.tables.case import Case
from cases.tables.reading import Reading
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import MAXIMA

_LONG_STEP_PAIRS, _LONG_STEP_WORK = 1500, 5e8


@dataclass
class Run:
    case: Case
    reading: Reading
    network: Network
    stop: Stop
    started: float
    listener: Callable[[Progress], None] | None
    child: Child
    notices: list[str]
    contradictions: list[Contradiction] = field(default_factory=list)
    phase: str = ""
    as_given: AsGiven | None = None

    @property
    def warnings(self) -> list[str]:
        return [*self.network.warnings, *self.notices]

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    @cached_property
    def own_network(self) -> Network:
        """The case's own, with nothing added."""
        # A control that is held adds nothing to the network, and yet may edit a cell.
        is_own = not (is_changed(self.network) or self.reading.constraints or self.reading.controls)
        return self.network if is_own else own_network(self.case, self.reading)

    def solve_as_given(self, settings: Settings, usage: Usage, ceilings: Sequence[float | None] = (None,)) -> None:
        """With discrete controls, look for a dispatch of the same problem with no control at all.

        A margin is sought under each of its `ceilings` in turn. One that has no end has no value to compare.
        """
        if not has_choices(self.network) or (self.network.margin and self.network.margin.endless):
            return
        self.announce("local")
        for ceiling in ceilings:
            try:
                network = build_network(
                    self.case, replace(self.reading, controls=(), max_changes=None, ceiling=ceiling)
                )
            except CaseError as error:
                notify(f"no saving is given, since the case as given cannot be solved: {error}")
                return
            outcome = None if self.stop() else self.runner(settings).call(partial(first_dispatch, network))
            self.as_given = AsGiven(network, outcome.point if outcome else None)
            usage.add(outcome.usage if outcome else Usage())
            if self.as_given.point:
                return

    def unchanged_dispatch(self) -> Point | None:
        """That of the case as given, if the controls allow it."""
        if not (self.as_given and self.as_given.point):
            return None
        point = moved_point(self.as_given.network, self.as_given.point, self.network)
        return point if is_feasible(self.network, point) else None

    def point_from(self, dispatch: Callable[[Network], Point], controls: list[dict[str, Any]] | None) -> Point:
        """A point of the problem, from a `dispatch` on the case's own network and the settings of its `controls`."""
        settled = controls and self.reading.controls
        own = own_network(with_settings(self.case, controls or []), self.reading) if settled else self.own_network
        return moved_point(own, dispatch(own), self.network)

    def why_infeasible(self, runner: Runner) -> dict[str, Any]:
        """The fields of a result that say so. A hint would name what was added, and knows of no choices."""
        hint = None if len(added_injections(self.network)) or has_choices(self.network) else runner.call(diagnose)
        if not (self.reading.constraints or self.reading.controls):
            return {"infeasibility": named_hint(self.case, hint)}
        alone = runner.call(partial(is_feasible_alone, self.own_network))
        return {"infeasibility": named_hint(self.case, hint), "feasible_alone": alone}

    def runner(self, settings: Settings) -> Runner:
        """The solvers look at the clock between steps. Where one step could overrun the limit, a child runs them."""
        network, workspace = self.network, Workspace(self.network, settings, self.stop)
        if self.stop.deadline < math.inf and (
            len(network.pairs) > _LONG_STEP_PAIRS
            or matrix_work(network, settings.relaxation, settings.cuts) > _LONG_STEP_WORK
        ):
            return ChildRunner(workspace, self.child)
        return self.memory_safe_runner(workspace)

    def memory_safe_runner(self, workspace: Workspace) -> Runner:
        """Where memory could run out, a child process does the work, since a library or the system may then end it."""
        is_tight = may_exhaust_memory(len(self.network.buses), workspace.settings.solver.name)
        return ChildRunner(workspace, self.child) if is_tight else Runner(workspace)

    def change_problem(self, reading: Reading) -> None:
        """Go on with another reading of the case, on the same clock."""
        self.reading, self.network = reading, build_network(self.case, reading)
        self.child.close()
        self.child = Child(self.network, self.stop)

    def stopped_status(self) -> str | None:
        return "interrupted" if self.stop.interrupted else "time_limit" if self.stop() else None

    def announce(self, phase: str) -> None:
        """Name the work that starts now."""
        self.phase = phase
        if isinstance(self.listener, Log):
            self.listener.enter(phase, self.seconds)

    def sum_up(self, result: Result) -> None:
        """End the log with the search's moves."""
        if isinstance(self.listener, Log):
            self.listener.close(result.moves, result.conic_endings)

    def report(self, lower: float, upper: float, nodes: int, open_nodes: int, workers: int = 1) -> None:
        if self.listener:
            lower, upper, gap = shown_bounds(self.reading, lower, upper)
            self.listener(
                Progress(self.seconds, nodes, open_nodes, finite(lower), finite(upper), gap, workers, self.phase)
            )

    def _violation(self, own: Dispatch, point: Point) -> float:
        of_constraints = largest_violation(self.network, point) if self.reading.constraints else 0.0
        return max(largest_violation(own.network, own.point), of_constraints)

    def result(
        self,
        command: str,
        status: str,
        lower: float,
        point: Point | None,
        nodes: int,
        usage: Usage,
        settings: dict[str, Any],
    ) -> Result:
        network = self.network
        cost = total_cost(network.costs, point.u) if point else math.inf
        # The incumbent is feasible only to a tolerance, so it may cost slightly less than a valid bound. A larger
        # excess has already been reported as a contradiction.
        lower, upper, gap = shown_bounds(self.reading, min(lower, cost), cost)
        own = dispatch_of(self.case, self.reading, network, point) if point else None
        solution = describe_point(own.case, own.network, own.point) if own else None
        if point and solution and self.reading.constraints:
            constraints = describe_constraints(self.reading, network, point, solution)
        else:
            constraints = None
        return Result(
            command=command,
            status=status,
            upper_bound=finite(upper),
            lower_bound=finite(lower),
            gap=gap,
            nodes=nodes,
            violation=self._violation(own, point) if own and point else None,
            case=identify(self.case),
            settings=settings | self.reading.stored(),
            phases={name: {"seconds": spent, "solves": usage.solves[name]} for name, spent in usage.seconds.items()},
            families={name: asdict(tally) for name, tally in usage.families.items()},
            versions=dict(package_versions()),
            warnings=self.warnings,
            contradictions=[{"kind": found.kind, "name": found.name} for found in self.contradictions],
            solution=solution,
            constraints=constraints,
            as_given=self.as_given.beside(cost) if self.as_given else None,
            binding=named(own.case, binding_limits(own.network, own.point)) if own else None,
            **(own.edits if own else {}),
            seconds=self.seconds,
        )


@contextmanager
def running(
    case: Case,
    reading: Reading,
    time_limit: float | None,
    progress: bool | Callable[[Progress], None] | None = None,
    logged_settings: dict[str, Any] | None = None,
) -> Iterator[Run]:
    require_progress(progress)
    prepare_for_ulimit()
    network = build_network(case, reading)
    # Where a child will make the solves, this process keeps the room for the result.
    if not may_exhaust_memory(len(network.buses), "native"):
        load_ipopt()
    listening: Any = nullcontext(tolerant_listener(progress) if callable(progress) else None)
    if progress is True:
        logged = (logged_settings or {}) | {"objective": reading.objective}
        listening = live_log(opening_lines(package_versions()["opf-bnb"], network, logged), reading.objective in MAXIMA)
    # The matrices are tiny, so more threads only spin.
    with collecting_notices() as notices, listening as listener, threadpool_limits(1):
        started = time.monotonic()
        stop = Stop(math.inf if time_limit is None else started + time_limit)
        with stopping_on_signals(stop):
            run = Run(case, reading, network, stop, started, listener, Child(network, stop), notices)
            try:
                yield run
            finally:
                run.child.close()


def require_progress(progress: object) -> None:
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress is {progress!r:.40}, and must be True, False or a function")


@cache
def package_versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("opf-bnb", "clarabel", "casadi", "numpy", "scipy"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found

"""`margin`: how much more load a case can carry, or how far its limits must give, between proven bounds."""

from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

from bnb import defaults
from bnb.api.read_case import CaseLike, open_case
from bnb.api.run import Run, running
from bnb.api.search_run import Files, first_state, run_search
from bnb.api.search_settings import LOGGED_SETTINGS, search_settings
from bnb.options import ReadingOptions, SolveOptions, part_of, require_known, showing_options
from bnb.results.progress import Progress
from bnb.results.result import Result
from bnb.search.loop import State
from bnb.search.outcome import Usage
from bnb.search.settings import Settings, require_choice
from bnb.search.tasks import LocalTask
from bnb.storage.autosave import sole_writer
from bnb.storage.checkpoint import stored_ceiling
from cases.errors import InputError
from cases.problem.point import Point
from cases.problem.stating.growing_loads import Places, named_places, with_growing_loads
from cases.trusted.problem.tables import MARGINS

# The first dispatch is sought under each of these in turn. In a very wide range, IPOPT can lose its way. The last is no
# ceiling, and stays if none is found.
_FIRST_CEILINGS: dict[str, list[float | None]] = {"ratings": [1.5, 10.0, None], "voltage": [0.1, None]}
# The ceiling lies this far over the first dispatch's margin, so that the relaxations keep an interior.
_ROOM = {"ratings": 1e-3, "voltage": 3e-4}
# The rows of limits on current lose as much of the bound as there is room.
_ROOM_FOR_CURRENTS = 3e-5


@showing_options()
def margin(
    case: CaseLike,
    of: str | None = None,
    *,
    at: Places | None = None,
    progress: bool | Callable[[Progress], None] | None = None,
    **options: Unpack[SolveOptions],
) -> Result:
    """Bracket how far a case is from the edge of feasibility, by the search of `solve` on a changed problem.

    It stops once the bounds differ by at most `gap`, times the larger of 1 and the margin. There is no `objective`.

    Args:
        case: The case, as for `solve`. It need not have costs.
        of: "load" is the largest factor on every bus's P and Q load with which the case is feasible. "ratings" is the
            least factor on every flow limit. "voltage" is the least amount, in per unit, by which both ends of every
            voltage range must widen, and is negative where they could narrow.
        at: The buses, areas or zones whose load grows, while the other loads stay as they are: a bus id, a text such as
            "2,3", "area 1" or "zone 2, bus 7", or a list or array of those. With it, `of` is "load" by default.
        progress: As for `solve`.

    Returns:
        `lower_bound` and `upper_bound` on the margin. The `solution` attains the feasible one of them, which is also
        `margin`, and `binding` has the limits that bind there. The status may also be "unbounded" or "infeasible".

    Raises:
        InputError: The case, a file or an option cannot be used.
    """
    if of is None and at is None:
        raise InputError("say which margin to find: --of load, ratings or voltage, or --at the loads that grow")
    of = "load" if of is None else of
    require_choice("margin", of, MARGINS)
    if at is not None and of != "load":
        raise InputError(f"--at chooses the loads that grow, so it goes with --of load, and not with --of {of}")
    places = None if at is None else named_places(at)
    require_known(options, SolveOptions)
    if "objective" in options or options.get("minimize") is not None or options.get("maximize") is not None:
        raise InputError("a margin is its own objective, so it takes no other")
    options.setdefault("abs_gap", options.get("gap", defaults.GAP))
    settings, files, resume = search_settings(options), Files.of(options), options.get("resume")
    tables, choices = open_case(case, part_of(options, ReadingOptions))
    ceiling = stored_ceiling(resume) if resume is not None and of in _ROOM else None
    choices = replace(choices, objective=of, ceiling=ceiling)
    if places:
        tables, choices = with_growing_loads(tables, choices, places)
    logged = settings.describe(LOGGED_SETTINGS) | {"at": choices.at_words or None}
    with running(tables, choices, settings.time_limit, progress, logged) as run, sole_writer(files.checkpoint):
        spent, state, first = Usage(), first_state(run, resume), None
        # A run that was stopped before its first dispatch has no ceiling yet, and little to lose. One whose dispatch
        # has been given up loses the ceiling that came from it.
        if of in _ROOM and state.incumbent is None and (ceiling is None or state.restarted):
            first = _lower_the_ceiling(run, settings, spent)
        if first and resume is not None:
            cause = state.restarted or "it had no dispatch, so the search starts again under the first one found"
            state = State(journal=state.journal, restarted=cause)
        return run_search(
            run, settings, first, files, spent=spent, state=state, ceilings=_FIRST_CEILINGS.get(of, [None])
        )


def _lower_the_ceiling(run: Run, settings: Settings, spent: Usage) -> Point | None:
    """Find a dispatch, and keep the search to margins that are hardly worse.

    Every row and range that rests on a limit is then as tight as on the case edited to that margin.
    """
    run.announce("local")
    reading = run.reading
    of_currents = reading.objective == "ratings" and run.network.ends.limits_current.any()
    room = _ROOM_FOR_CURRENTS if of_currents else _ROOM[reading.objective]
    for ceiling in _FIRST_CEILINGS[reading.objective]:
        run.change_problem(replace(reading, ceiling=ceiling))
        if run.stop():
            continue
        outcome = run.runner(settings).run(LocalTask(0))
        # Its work is left out, since the search's choices go by the work of its own tasks.
        spent.add(replace(outcome.usage, work=0.0))
        if (found := outcome.point) is not None and run.network.margin is not None:
            value = float(found.u[run.network.margin.entry])
            run.change_problem(replace(reading, ceiling=value + room * max(1, abs(value))))
            return found
    return None

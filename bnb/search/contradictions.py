"""What a run does when a feasible point contradicts its lower bound: it drops the culprit, and starts again."""

from collections.abc import Iterable
from dataclasses import replace

from bnb.search.settings import Settings
from bounding.conic.known_point import EARLIER_STEP, ROOT_BOX, TIGHTENING, Contradiction, KnownPoint
from bounding.local.casadi_model import objective_scale
from bounding.notices import notify
from cases.trusted.problem.network import Network
from relaxations.families.sdp import ChordalSemidefinite
from relaxations.families.soc import SecondOrderCone
from relaxations.lifting.box import Box
from relaxations.registry import RELAXATIONS


def contradiction_on_arrival(
    network: Network, known_point: KnownPoint, initial: Box, cutoff: float, nodes: Iterable[tuple[float, Box]]
) -> Contradiction | None:
    """Test a new incumbent against the tree.

    If it costs less than the `cutoff` that was used so far, no step may have excluded it. So it must lie in some open
    node's box, and cost at least that node's bound.
    """
    outside = known_point.far_outside(initial)
    if outside[: initial.layout.u.start].any():
        return Contradiction("step", ROOT_BOX)
    # A slightly infeasible point can cost less than the true optimum. This allows for that, at prices a hundred times
    # the typical one at every bus.
    ceiling = known_point.ceiling + 1e3 * objective_scale(network) * len(network.buses) * known_point.violation
    # The ranges of unlimited injections keep an optimal point, and need not hold every feasible one.
    if ceiling >= cutoff or outside.any():
        return None
    if any(lower <= ceiling and not known_point.far_outside(box).any() for lower, box in nodes):
        return None
    return Contradiction("step", EARLIER_STEP)


def without_culprit(settings: Settings, found: Contradiction, cost: float) -> Settings | None:
    """The settings with which to start again, or None if no bound can do without the culprit. It warns either way."""
    remedy: Settings | None = None
    subject, consequence = f"the {found.kind} '{found.name}'", "no lower bound is reported; please report this fault"
    if found.kind == "cut family":
        remedy = replace(settings, cuts=tuple(cut for cut in settings.cuts if cut.name != found.name))
        consequence = "the run started again without it"
    elif found.kind == "relaxation" and type(settings.relaxation) is not SecondOrderCone:
        remedy = replace(
            settings, relaxation=RELAXATIONS["soc" if type(settings.relaxation) is ChordalSemidefinite else "sdp"]
        )
        consequence = f"the run started again with {remedy.relaxation.name}"
    elif found.name == TIGHTENING:
        remedy, consequence = replace(settings, tightening="off"), "the run started again without it"
    elif found.name == EARLIER_STEP:
        remedy, subject = settings, "an earlier bound or narrowing"
        consequence = "the run started again, and tested each step against that point"
    notify(
        f"contradiction, {subject} excludes a feasible point that costs {cost:.10g}. "
        f"Every bound that rests on it is dropped, and {consequence}"
    )
    return remedy


def warn_of_untested_families(settings: Settings) -> None:
    """A user's cuts are tested against the incumbent. An infeasible case has none, so they are taken on trust."""
    if names := [family.name for family in settings.users_families]:
        notify(f"the verdict infeasible holds only if your own rows are valid: {', '.join(names)}")

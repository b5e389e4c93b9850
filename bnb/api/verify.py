"""`verify`: the checker's verdict on a proof file. Nothing here, or below it, imports a solver."""

import math
import os
import time
from dataclasses import dataclass, field
from typing import Any, Unpack

from bnb import defaults
from bnb.api.read_case import CaseLike, open_case
from bnb.options import ReadingOptions, showing_options
from bnb.results.own_terms import cap_warning, shown_bounds, shown_gap
from bnb.results.result import JsonRecord, finite, identify
from bnb.storage.proof_subject import Subject, case_subject, own_subject
from cases.errors import InputError
from cases.files import StrPath
from cases.problem.choices import discrete_controls, has_choices
from cases.problem.cost_values import total_cost
from cases.problem.earlier_ranges import false_earlier_dispatch, false_earlier_range
from cases.problem.feasibility import largest_violation
from cases.problem.point import Point
from cases.tables.defaults import TOLERANCE
from cases.tables.misreading import revision_of
from cases.tables.reading import Reading
from cases.trusted.basics import Rejected, require
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import MARGINS, MAXIMA
from cases.trusted.verdict import Proof, Unreadable, Verdict, judge, opened


@dataclass(frozen=True, kw_only=True)
class Verification(JsonRecord):
    """The bounds are those that the checker established. A proof that is not `verified` has none, and a `reason`.

    `upper_bound` is the cost of a dispatch that is feasible to the tolerance. Some exactly feasible point costs at most
    `proved_upper_bound`. Where that is not shown, `unproved_reason` says why. The dispatch of a maximum attains its
    lower bound, so that has a `proved_lower_bound` instead. A margin that is "infeasible" only up to some value has
    that as `sought_up_to`. `problem` says what the bounds are about: its sizes, total load, objective and digest.
    Where a load margin may leave some loads as they are, its load is that of its `growing_buses`.
    """

    command: str = "verify"
    verified: bool
    status: str
    reason: str | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    proved_upper_bound: float | None = None
    proved_lower_bound: float | None = None
    unproved_reason: str | None = None
    gap: float | None = None
    proved_gap: float | None = None
    violation: float | None = None
    nodes: int = 0
    sought_up_to: float | None = None
    seconds: float
    problem: dict[str, Any] | None = field(default=None, repr=False)
    case: dict[str, Any] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    warnings: list[str] = field(repr=False)


@showing_options()
def verify(
    case: CaseLike | None = None,
    proof: StrPath | None = None,
    *,
    ignore_hash: bool = False,
    **reading: Unpack[ReadingOptions],
) -> Verification:
    """Check a proof step by step, with no solver. Call it as `verify(proof)`, or as `verify(case, proof)`.

    The case is read as the proof says, unless an option says otherwise.

    Args:
        case: A case, in any form that `solve` takes, whose problem the proof must be about. Only a proof of an earlier
            format needs one.
        proof: A file that `solve` or `margin` wrote.
        ignore_hash: Whether to go on if the case's numbers are not those that the proof was made for. The proof then
            stands or falls by its steps.

    Returns:
        The bounds that the checker has established itself, or the reason why it rejects the proof.
    """
    given, path = (None, case) if proof is None else (case, proof)
    if not isinstance(path, str | os.PathLike):
        raise InputError("give the path of a proof: verify(proof), or verify(case, proof)")
    if given is None and (ignore_hash or any(map(_is_given, reading.values()))):
        raise InputError("options on how to read a case need the case: verify CASE PROOF")
    borrows_controls = reading.get("controls") is None
    tables, asked = (None, Reading()) if given is None else open_case(given, reading, for_proof=borrows_controls)
    started = time.monotonic()
    # With no case, the name is only what the proof says, and nothing vouches for a digest of the case's own tables.
    identity = identify(tables) if tables else {"name": os.path.basename(path), "source": str(path), "sha256": None}
    facts: dict[str, Any] = {"case": identity, "settings": {}, "warnings": []}
    try:
        with opened(path) as found:
            subject = case_subject(found, tables, reading, asked, ignore_hash) if tables else own_subject(found)
            if not tables:
                identity["name"] = str(found.claim.fields["case"]["name"])
            facts |= {"settings": subject.reading.stored(), "warnings": subject.warnings}
            facts |= {"problem": _summary(subject.network) | _growing_loads(subject)}
            facts |= _checked(found, subject)
    except Rejected as error:
        facts |= {"verified": False, "status": "rejected", "reason": str(error)}
    except Unreadable as error:
        raise InputError(f"{path}: {error}") from None
    if facts.get("sought_up_to") is not None:
        facts["warnings"].append(cap_warning(facts["sought_up_to"]))
    return Verification(**facts, seconds=time.monotonic() - started)


def _is_given(option: Any) -> bool:
    return option is not None and not (isinstance(option, str | tuple | list) and not option)


def _summary(network: Network) -> dict[str, Any]:
    if not has_choices(network):
        return network.problem.summary()
    discrete = discrete_controls(network)
    limit = None if discrete.most_changes == math.inf else discrete.most_changes
    return network.problem.summary() | {"discrete_controls": len(discrete), "max_changes": limit}


def _growing_loads(subject: Subject) -> dict[str, Any]:
    """Name the buses whose load grows, unless the tables show that no other bus has one.

    A load that stays is stated as fixed generation. So this goes by the tables, which an altered claim cannot hide.
    """
    problem = subject.network.problem
    bus, growing = problem.tables["bus"], problem.loaded_buses()
    others = bus[(bus["PD"] == 0) & (bus["QD"] == 0)]
    may_stay = subject.reading.at or others["PG_FIXED"].any() or others["QG_FIXED"].any()
    return {"growing_buses": growing} if problem.objective == "load" and may_stay else {}


def _checked(proof: Proof, subject: Subject) -> dict[str, Any]:
    """The trusted core's verdict, and what the proof's dispatch adds to it."""
    network, dispatch = subject.network, None
    is_earlier = proof.problem is None and revision_of(proof.claim.fields["case"]) == 1
    try:
        upper, violation = dispatch = _dispatch(proof, network)
        verdict = judge(proof, network, subject.slack)
    except Rejected as error:
        if is_earlier and (cause := (false_earlier_range if dispatch else false_earlier_dispatch)(network)):
            raise Rejected(f"{error}. The earlier release that made it {cause}; solve the case again") from None
        raise
    found = {
        "verified": True,
        "unproved_reason": verdict.unproved_reason,
        "violation": violation,
        "nodes": verdict.nodes,
    }
    if verdict.status == "infeasible" and violation is None:
        return found | {"status": "infeasible", "sought_up_to": verdict.cap}
    if network.margin and network.margin.endless:
        return found | {"status": "bounded" if violation is None else "unbounded"}
    return found | _bounds(subject, verdict, upper)


def _bounds(subject: Subject, verdict: Verdict, upper: float) -> dict[str, Any]:
    """`upper` is the dispatch's cost. That may lie under the proved bound, and the lower of the two is reported."""
    reading, lower = subject.reading, min(verdict.least_cost, upper)
    least, most, gap = shown_bounds(reading, lower, upper)
    if reading.objective in MARGINS:
        closed = gap is not None and gap <= defaults.GAP
    else:
        closed = math.isfinite(upper) and upper - lower <= max(defaults.GAP * abs(upper), defaults.ABS_GAP)
    if reading.objective in MAXIMA:
        proved_gap = shown_gap(reading.objective, verdict.lower, most)
        proved = {"proved_lower_bound": finite(verdict.lower), "proved_gap": proved_gap}
    else:
        proved_gap = shown_gap(reading.objective, least, verdict.upper)
        proved = {"proved_upper_bound": finite(verdict.upper), "proved_gap": proved_gap}
    status = "optimal" if closed else "bounded"
    return {"status": status, "lower_bound": finite(least), "upper_bound": finite(most), "gap": gap, **proved}


def _dispatch(proof: Proof, network: Network) -> tuple[float, float | None]:
    """The cost of the proof's dispatch, and its largest violation. It must be feasible to the tolerance."""
    if "u" not in (claim := proof.claim).arrays:
        return math.inf, None
    buses = len(network.buses)
    point = Point(
        claim.numbers("vm", buses), claim.numbers("va", buses), claim.numbers("u", len(network.injections.lower))
    )
    violation = largest_violation(network, point)
    require(violation <= TOLERANCE, f"its dispatch is not feasible, by {violation:.1e} per unit")
    return total_cost(network.costs, point.u), violation

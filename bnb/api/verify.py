"""`verify`: the checker's verdict on a proof file. Nothing here, or below it, imports a solver."""

import math
import time
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from bnb import defaults
from bnb.api.read_case import CaseLike, ReadingOptions, open_case
from bnb.results.margins import cap_warning, own_network, shown_bounds
from bnb.results.result import Record, finite, identify
from bounding.checker import records
from bounding.checker.grid import Grid
from bounding.checker.records import Reader, Rejected, number, require
from bounding.checker.replay import MOST_SOLVES, Replay, most_rows
from bounding.checker.upper_bound.enclosure import proved_cost
from bounding.checker.upper_bound.power_flow import PowerFlow
from cases.errors import InputError
from cases.files import StrPath
from cases.problem.build import build_network
from cases.problem.feasibility import largest_violation
from cases.problem.fingerprint import fingerprint
from cases.problem.network import Network
from cases.problem.point import Point
from cases.problem.ranges.earlier import false_earlier_dispatch, false_earlier_range
from cases.problem.ranges.margins import is_unbounded
from cases.tables.case import Case
from cases.tables.defaults import TOLERANCE
from cases.tables.misreading import revision_of
from cases.tables.reading import MARGINS, Reading

# The share by which the checker's bound, which is the one reported, may fall short of the claim on a case saved again.
_LAST_DIGITS = 1e-9


@dataclass(frozen=True, kw_only=True)
class Verification(Record):
    """The bounds are those that the checker established. A proof that is not `verified` has none, and a `reason`.

    `upper_bound` is the cost of a dispatch that is feasible to the tolerance. Some exactly feasible point costs at most
    `proved_upper_bound`. Where that is not shown, `unproved_reason` says why. The dispatch of a load margin attains its
    lower bound, so that one has a `proved_lower_bound` instead. A margin that is "infeasible" only up to some value has
    that as `sought_up_to`.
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
    case: dict[str, Any] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    warnings: list[str] = field(repr=False)


def verify(
    case: CaseLike, proof: StrPath, *, ignore_hash: bool = False, **reading: Unpack[ReadingOptions]
) -> Verification:
    """Check a proof step by step, with no solver.

    Args:
        case: The case that the proof is about, in any form that `solve` takes.
        proof: A file that `solve` wrote.
        ignore_hash: Whether to go on if the case's numbers are not those that the proof was made for. The proof then
            stands or falls by its steps.
        **reading: Options that override how the proof says the case was read: see `ReadingOptions`.

    Returns:
        The bounds that the checker has established itself, or the reason why it rejects the proof.
    """
    tables, started = open_case(case, reading)[0], time.monotonic()
    facts: dict[str, Any] = {"case": identify(tables), "settings": {}, "warnings": []}
    try:
        with open(proof, "rb") as file, np.errstate(all="ignore"):
            if not records.MAGIC.startswith(file.read(len(records.MAGIC))):
                raise InputError(f"{proof}: not a proof of opf-bnb")
            reader = Reader(
                file, 8 * (len(tables.bus) + len(tables.gen) + len(tables.branch) + len(tables.dcline)) + 10**7
            )
            try:
                facts |= _checked(reader, tables, reading, ignore_hash, facts)
            except Rejected as error:
                facts |= {"verified": False, "status": "rejected", "reason": f"record {reader.count}: {error}"}
            except InputError as error:
                raise InputError(f"{proof}: {error}") from None
            except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
                facts |= {"verified": False, "status": "rejected", "reason": f"record {reader.count}: it is malformed"}
    except OSError as error:
        raise InputError(f"{proof}: {error.strerror}") from None
    return Verification(**facts, seconds=time.monotonic() - started)


def _checked(
    reader: Reader, case: Case, given: ReadingOptions, ignore_hash: bool, facts: dict[str, Any]
) -> dict[str, Any]:
    claim = reader.next()
    require(claim.step == "claim", "a proof starts with its claim")
    if claim.fields["format"] not in range(1, records.FORMAT + 1):
        raise InputError(
            f"the proof has format {claim.fields['format']!r:.20}, and this release reads up to {records.FORMAT}"
        )
    usual = Reading().completed(case).stored()
    chosen: dict[str, Any] = {name: value for name in usual if (value := given.get(name)) is not None}
    stored = {name: claim.fields["reading"][name] for name in usual}
    identity = claim.fields["case"]
    cause = case.why_misread(identity, stored, (usual | chosen)["flow_limit"])
    require(ignore_hash or cause is None, f"the proof {cause}")
    same_tables = ignore_hash or case.is_named_by(identity)
    require(same_tables or _states_same_problem(claim, case), "the proof is of another case")
    ceiling = claim.fields["reading"].get("ceiling") if "objective" not in chosen else None
    reading = Reading(**(stored | chosen), ceiling=None if ceiling is None else number(ceiling)).completed(case)
    network, facts["settings"] = build_network(case, reading), reading.stored()
    facts["warnings"] += network.warnings
    facts["warnings"] += [
        f"the proof is of the problem with {name} {stored[name]}, where this case's default is {usual[name]}"
        for name in usual.keys() - chosen.keys()
        if stored[name] != usual[name] and stored[name] not in MARGINS
    ]
    if not same_tables:
        facts["warnings"].append(
            "the proof was made from other tables, which state the same problem but for last digits; "
            "its steps were checked on these"
        )
    try:
        return _replayed(reader, claim, case, reading, network, 0.0 if same_tables else _LAST_DIGITS, facts)
    except Rejected as error:
        if revision_of(identity) == 1 and (cause := _false_earlier_argument(claim, network)):
            raise Rejected(f"{error}. The earlier release that made it {cause}; solve the case again") from None
        raise


def _states_same_problem(claim: records.Record, case: Case) -> bool:
    try:
        network = build_network(case, Reading(**claim.fields["reading"]))
    except InputError:
        return False
    return claim.fields.get("fingerprint") == fingerprint(network)


def _false_earlier_argument(claim: records.Record, network: Network) -> str | None:
    try:
        _incumbent(claim, network)
    except Rejected:
        return false_earlier_dispatch(network)
    return false_earlier_range(network)


def _replayed(
    reader: Reader,
    claim: records.Record,
    case: Case,
    reading: Reading,
    network: Network,
    slack: float,
    facts: dict[str, Any],
) -> dict[str, Any]:
    """The verdict on the proof's steps. They must reach its claim, but for a share `slack` of that."""
    upper, violation = _incumbent(claim, network)
    claimed = claim.fields["lower_bound"]
    claimed = math.inf if claimed == "infeasible" else -math.inf if claimed is None else number(claimed)

    replay, reader.most = Replay(network), (MOST_SOLVES + 8) * most_rows(network)
    lower = min(replay.run(reader), upper)
    reached = lower >= claimed or math.isclose(lower, claimed, rel_tol=slack)
    require(reached, f"the steps establish a lower bound of {lower!r}, and the proof claims {claimed!r}")
    proved, why_not = _proved_upper_bound(claim, replay.grid)
    require(lower <= proved, f"its lower bound of {lower!r} contradicts its upper bound of {proved!r}")
    found = {"verified": True, "unproved_reason": why_not, "violation": violation, "nodes": 2 * replay.leaves - 1}
    if network.margin and is_unbounded(own_network(case, reading), reading.objective) and lower < math.inf:
        return found | {"status": "bounded" if violation is None else "unbounded"}
    found |= _bounds(reading, lower, upper, proved)
    if found["status"] == "infeasible" and network.margin and (cap := network.margin.cap) is not None:
        facts["warnings"].append(cap_warning(cap))
        found["sought_up_to"] = cap
    return found


def _bounds(reading: Reading, lower: float, upper: float, proved: float) -> dict[str, Any]:
    (least, most, gap), (exact_least, exact_most, proved_gap) = (
        shown_bounds(reading, lower, end) for end in (upper, proved)
    )
    if reading.objective in MARGINS:
        closed = gap is not None and gap <= defaults.GAP
    else:
        closed = math.isfinite(upper) and upper - lower <= max(defaults.GAP * abs(upper), defaults.ABS_GAP)
    exact = {"proved_lower_bound": exact_least} if reading.objective == "load" else {"proved_upper_bound": exact_most}
    return {
        "status": "infeasible" if lower == math.inf and reading.ceiling is None else "optimal" if closed else "bounded",
        "lower_bound": finite(least),
        "upper_bound": finite(most),
        **{name: finite(value) for name, value in exact.items()},
        "gap": gap,
        "proved_gap": proved_gap,
    }


def _proved_upper_bound(claim: records.Record, grid: Grid) -> tuple[float, str | None]:
    """A box that fails takes nothing from the lower bound, so it is no reason to reject the proof."""
    if "centre" not in claim.arrays:
        return math.inf, "the proof has no box around its dispatch" if "u" in claim.arrays else "there is no dispatch"
    flow = PowerFlow(grid)
    try:
        return proved_cost(flow, claim.numbers("centre", flow.size), claim.numbers("radius", flow.size)), None
    except Rejected as error:
        return math.inf, str(error)


def _incumbent(claim: records.Record, network: Network) -> tuple[float, float | None]:
    if "u" not in claim.arrays:
        return math.inf, None
    buses = len(network.buses)
    point = Point(
        claim.numbers("vm", buses), claim.numbers("va", buses), claim.numbers("u", 2 * len(network.injections))
    )
    violation = largest_violation(network, point)
    require(violation <= TOLERANCE, f"its dispatch is not feasible, by {violation:.1e} per unit")
    return network.costs.total(point.u), violation

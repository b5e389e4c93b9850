"""The problem that a proof's steps are checked on: the proof's own, or that of a case which it must be about."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cases.errors import InputError
from cases.problem.build import build_network
from cases.problem.fingerprint import fingerprint
from cases.problem.stating.differences import first_difference
from cases.problem.stating.problem import buses_in_service, stated_problem
from cases.tables.case import Case
from cases.tables.columns import Bus
from cases.tables.reading import Reading
from cases.trusted.basics import Rejected, require
from cases.trusted.problem.build import network_of
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import MARGINS, OF_A_SUM, Problem
from cases.trusted.records import number
from cases.trusted.verdict import Proof, Unreadable

# The share by which the checker's bound, which is the one reported, may fall short of the claim on a case saved again.
_LAST_DIGITS = 1e-9


class Subject(NamedTuple):
    """The steps may fall short of the claim by a share `slack` of it."""

    network: Network
    reading: Reading
    warnings: list[str]
    slack: float = 0.0


def own_subject(proof: Proof) -> Subject:
    if (problem := proof.problem) is None:
        found = proof.claim.fields["format"]
        raise Unreadable(f"a proof of format {found} does not hold its problem; give its case too: verify CASE PROOF")
    reading, tables = _claimed_reading(proof), problem.tables
    kinds_agree = reading.flow_limit == "mixed" or {reading.flow_limit} >= set(problem.summary()["flow_limits"])
    rows_agree = (reading.dclines or not len(tables["dcline"])) and (
        reading.convention == "matpower" or not len(tables["power_factor"])
    )
    require(kinds_agree and rows_agree, "its tables are not read in the way that its claim says")
    return Subject(network_of(problem), reading, [])


def case_subject(proof: Proof, case: Case, given: Mapping[str, Any], asked: Reading, ignore_hash: bool) -> Subject:
    """The options that are `given` override how the proof says that the case was read. `asked` is their reading.

    Constraints, controls and a limit on changes that are not given are taken from the proof.
    """
    fields, usual = proof.claim.fields, Reading().completed(case).stored()
    chosen = {name: value for name in usual if (value := given.get(name)) is not None}
    chosen |= {"objective": asked.objective} if asked.sum else {}
    stored = {name: fields["reading"][name] for name in usual}
    cause = case.why_misread(fields["case"], stored, (usual | chosen)["flow_limit"])
    require(ignore_hash or cause is None, f"the proof {cause}")
    claimed = replace(_claimed_reading(proof), constraints=asked.constraints, controls=asked.controls)
    if asked.max_changes is not None:
        require(proof.problem and len(proof.problem.tables["choice"]), "it has no discrete control to limit changes of")
        claimed = replace(claimed, max_changes=asked.max_changes)
    if claimed.at and proof.problem and not ignore_hash:
        claimed = replace(claimed, at=_in_the_same_places(claimed.at, proof.problem, case))
    difference = None if ignore_hash else _difference(proof, case, claimed)
    same = difference is None or _agrees_but_for_last_digits(proof, case, claimed)
    require(same, f"the proof is of another case{difference}")
    require(asked.constraints or asked.sum in (None, claimed.sum), "its objective is another sum")
    of_objective = {"ceiling": None, "sum": asked.sum, "at": ()}
    overrides: dict[str, Any] = chosen | (of_objective if "objective" in chosen else {})
    reading = replace(claimed, **overrides)
    try:
        network = build_network(case, reading := reading.completed(case), proof.problem)
    except InputError as error:
        raise Unreadable(str(error)) from None
    warnings = [*network.warnings] + [
        f"the proof is of the problem with {name} {stored[name]}, where this case's default is {usual[name]}"
        for name in usual.keys() - chosen.keys()
        if stored[name] != usual[name] and stored[name] not in MARGINS + OF_A_SUM
    ]
    warnings += _unconfirmed(proof.problem, asked) if proof.problem else []
    if difference is None:
        return Subject(network, reading, warnings)
    warnings.append(
        "the proof was made from other tables, which state the same problem but for last digits; "
        f"its steps were checked on these{difference}"
    )
    return Subject(network, reading, warnings, _LAST_DIGITS)


def _claimed_reading(proof: Proof) -> Reading:
    claimed = proof.claim.fields["reading"]
    ceiling = None if claimed.get("ceiling") is None else number(claimed["ceiling"])
    # The steps are checked on the tables, so the limit is theirs, whatever the claim says.
    limit = min(proof.problem.tables["change_limit"]["MOST"].tolist(), default=None) if proof.problem else None
    usual = {name: claimed[name] for name in Reading().stored()}
    at = proof.problem.loaded_buses() if proof.problem and "at" in claimed else []
    require(claimed.get("at", []) == at, "the loads that grow in its tables are not those that its claim names")
    return Reading(**usual, ceiling=ceiling, sum=claimed.get("sum"), max_changes=limit, at=tuple(at))


def _in_the_same_places(at: tuple[int, ...], problem: Problem, case: Case) -> tuple[int, ...]:
    """Give the case's ids for these buses of the proof. A case that was saved again may have other bus numbers."""
    try:
        own, stated = buses_in_service(case)[Bus.BUS_I], problem.tables["bus"]["BUS_I"]
    except InputError as error:
        raise Rejected(f"the proof is of another case: {error}") from None
    return tuple(sorted(map(int, own[np.isin(stated, at)]))) if len(own) == len(stated) else at


def _unconfirmed(problem: Problem, asked: Reading) -> list[str]:
    """A warning for each part of the problem that only the proof vouches for."""
    found = [
        f"the proof is not of the case alone: it has {count} of the user's {what}; give --{what} FILE to confirm them"
        for what, name in (("constraints", "sum"), ("controls", "control"))
        if (count := len(problem.tables[name])) and not getattr(asked, what)
    ]
    return found + [
        f"the proof holds only under a limit on changes; give --max-changes {most} to confirm it"
        for most in problem.tables["change_limit"]["MOST"].tolist()
        if asked.max_changes is None
    ]


def _difference(proof: Proof, case: Case, reading: Reading) -> str | None:
    """None if the proof is of just this case. Otherwise the end of a sentence, which names a difference if it can."""
    if proof.problem is None:
        return None if case.is_named_by(proof.claim.fields["case"]) else ""
    try:
        own = stated_problem(case, reading.completed(case), proof.problem)[0]
        found = first_difference(proof.problem, own)
    except (InputError, Rejected) as error:
        found = str(error)
    return found and f": {found}"


def _agrees_but_for_last_digits(proof: Proof, case: Case, reading: Reading) -> bool:
    try:
        network = build_network(case, reading, proof.problem)
    except InputError:
        return False
    # A fingerprint does not hold which choices are the case's own.
    changes = network.problem.tables["choice"]["CHANGE"]
    if proof.problem and not np.array_equal(proof.problem.tables["choice"]["CHANGE"], changes):
        return False
    stated = fingerprint(network_of(proof.problem)) if proof.problem else proof.claim.fields.get("fingerprint")
    return stated == fingerprint(network)

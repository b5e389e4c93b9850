"""The problem that a proof's steps are checked on: the proof's own, or that of a case which it must be about."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cases.errors import InputError
from cases.problem.build import build_network, build_problem
from cases.problem.fingerprint import fingerprint
from cases.problem.stating.differences import first_difference
from cases.problem.stating.problem import stated_problem
from cases.tables.case import Case
from cases.tables.reading import Reading
from cases.trusted.basics import require
from cases.trusted.problem.build import network_of
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import MARGINS, Problem
from cases.trusted.records import number
from cases.trusted.verdict import Proof, Unreadable

# The share by which the checker's bound, which is the one reported, may fall short of the claim on a case saved again.
_LAST_DIGITS = 1e-9


class Subject(NamedTuple):
    """The steps may fall short of the claim by a share `slack` of it."""

    problem: Problem
    network: Network
    reading: Reading
    warnings: list[str]
    slack: float = 0.0


def own_subject(proof: Proof) -> Subject:
    if (problem := proof.problem) is None:
        found = proof.claim.fields["format"]
        raise Unreadable(f"a proof of format {found} does not hold its problem; give its case too: verify CASE PROOF")
    reading, tables = Reading(**proof.claim.fields["reading"]), problem.tables
    kinds_agree = reading.flow_limit == "mixed" or {reading.flow_limit} >= set(problem.summary()["flow_limits"])
    rows_agree = (reading.dclines or not len(tables["dcline"])) and (
        reading.convention == "matpower" or not len(tables["power_factor"])
    )
    require(kinds_agree and rows_agree, "its tables are not read in the way that its claim says")
    return Subject(problem, network_of(problem), reading, [])


def case_subject(proof: Proof, case: Case, given: Mapping[str, Any], ignore_hash: bool) -> Subject:
    """The options that are `given` override how the proof says that the case was read."""
    fields, usual = proof.claim.fields, Reading().completed(case).stored()
    chosen = {name: value for name in usual if (value := given.get(name)) is not None}
    stored = {name: fields["reading"][name] for name in usual}
    cause = case.why_misread(fields["case"], stored, (usual | chosen)["flow_limit"])
    require(ignore_hash or cause is None, f"the proof {cause}")
    difference = None if ignore_hash else _difference(proof, case)
    require(difference is None or _agrees_but_for_last_digits(proof, case), f"the proof is of another case{difference}")
    ceiling = fields["reading"].get("ceiling") if "objective" not in chosen else None
    reading = Reading(**(stored | chosen), ceiling=None if ceiling is None else number(ceiling)).completed(case)
    try:
        problem, network = build_problem(case, reading)
    except InputError as error:
        raise Unreadable(str(error)) from None
    warnings = [*network.warnings] + [
        f"the proof is of the problem with {name} {stored[name]}, where this case's default is {usual[name]}"
        for name in usual.keys() - chosen.keys()
        if stored[name] != usual[name] and stored[name] not in MARGINS
    ]
    if difference is None:
        return Subject(problem, network, reading, warnings)
    warnings.append(
        "the proof was made from other tables, which state the same problem but for last digits; "
        f"its steps were checked on these{difference}"
    )
    return Subject(problem, network, reading, warnings, _LAST_DIGITS)


def _difference(proof: Proof, case: Case) -> str | None:
    """None if the proof is of just this case. Otherwise the end of a sentence, which names a difference if it can."""
    if proof.problem is None:
        return None if case.is_named_by(proof.claim.fields["case"]) else ""
    reading = Reading(**proof.claim.fields["reading"]).completed(case)
    try:
        found = first_difference(proof.problem, stated_problem(case, reading)[0])
    except InputError as error:
        found = str(error)
    return found and f": {found}"


def _agrees_but_for_last_digits(proof: Proof, case: Case) -> bool:
    try:
        network = build_network(case, Reading(**proof.claim.fields["reading"]))
    except InputError:
        return False
    stated = fingerprint(network_of(proof.problem)) if proof.problem else proof.claim.fields.get("fingerprint")
    return stated == fingerprint(network)

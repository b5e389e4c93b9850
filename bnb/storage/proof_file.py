"""The proof file: the claim, the problem, and then the steps that the claim depends on."""

import math
from collections.abc import Iterator
from itertools import chain

from bnb.results.result import finite, identify
from bnb.storage.journal import Journal
from bounding.conic.recording.records import Packer, encoded, fields_of, with_checksums
from bounding.local.inner_box import InnerBox
from cases.errors import InputError
from cases.files import StrPath, atomic_write
from cases.problem.choices import has_choices
from cases.problem.own_terms import selection_at
from cases.problem.point import Point
from cases.tables.case import Case
from cases.tables.reading import Reading
from cases.trusted.problem.network import Network
from cases.trusted.records import FORMAT, MAGIC, MOST_STATED


def write_proof(
    path: StrPath,
    case: Case,
    reading: Reading,
    network: Network,
    journal: Journal,
    lower: float,
    point: Point | None,
    box: InnerBox | None,
) -> None:
    if journal.error:
        raise InputError(journal.error)
    problem, tables = network.problem, network.problem.cells()
    if sum(cells.size for cells in tables.values()) > MOST_STATED:
        raise InputError(f"the problem's tables have over {MOST_STATED:,} numbers, which is the limit of a proof")
    claim = {
        "step": "claim",
        # Earlier checkers read up to format 4, and would say that every load grew.
        "format": FORMAT if reading.at else 4,
        "checksum": "crc32",
        "case": {name: value for name, value in identify(case).items() if name != "source"}
        | {"name": case.name[:1000]},
        "reading": reading.without_rows(),
        "lower_bound": "infeasible" if lower == math.inf else finite(lower),
    }
    arrays = {"vm": point.vm, "va": point.va, "u": point.u} if point else {}
    arrays |= {"centre": box.centre, "radius": box.radius} if box else {}
    arrays |= {"choices": selection_at(network, point)} if point and box and has_choices(network) else {}
    stated = encoded({"step": "problem", "base_mva": problem.base_mva}, tables)
    packed = map(Packer().packed, chain([stated], _needed(journal, lower)))
    with atomic_write(path) as file:
        file.write(MAGIC)
        file.writelines(with_checksums(chain([encoded(claim, arrays)], packed)))


def _needed(journal: Journal, lower: float) -> Iterator[bytes]:
    """The steps that the claim depends on.

    A node becomes a leaf at its first step whose bound reaches the claim. Of its earlier steps, only those that narrow
    its box are needed, and each bound whose multipliers a neighbourhood's step uses. Steps under an
    aim that is lower than the claim are left out, and those for the costlier points take their place.
    """
    waiting = [journal.root]
    while waiting:
        branch, bound = waiting.pop(), None
        entries = [entry for entry in branch.entries if entry.aim >= lower]
        while rest := next((rest for aim, rest in branch.rests if aim < lower), None):
            branch, entries = rest, entries + [entry for entry in rest.entries if entry.aim >= lower]
        last = next((n for n, entry in enumerate(entries) if entry.lower >= lower), None)
        for n, entry in enumerate(entries[: None if last is None else last + 1]):
            if n != last and not entry.narrows:
                bound = entry
                continue
            record = journal.read(entry)
            if bound and fields_of(record)["step"] == "nearby":
                yield journal.read(bound)
                bound = None
            yield record
        if last is None and branch.split and lower > -math.inf:
            yield encoded({"step": "branch", "entry": branch.split[0], "value": branch.split[1]}, {})
            waiting += reversed(branch.children)
        else:
            yield encoded({"step": "leaf"}, {})

"""The tables of the user's sums, and of their terms."""

from collections.abc import Mapping
from difflib import get_close_matches

import numpy as np

from cases.arrays import Array
from cases.errors import InputError
from cases.problem.stating.additions import Elements
from cases.tables.case import Case
from cases.tables.constraints import Constraint
from cases.tables.reading import Reading
from cases.trusted.problem.tables import QUANTITIES, table


def stated_sums(reading: Reading) -> list[Constraint]:
    """The objective's sum, and then those that have a limit. Any other changes nothing."""
    first = [own for own in reading.constraints if own.name == reading.sum]
    return first + [own for own in reading.constraints if own.has_limit and own.name != reading.sum]


def sum_tables(case: Case, reading: Reading, tables: Mapping[str, Array]) -> dict[str, Array]:
    """The tables of the sums and of their terms.

    What is out of service has no output and no flow, so its terms are left out. A dead bus has no voltage to use.
    """
    _require_objective(reading)
    elements, sums = Elements(case, tables), stated_sums(reading)
    numbers, terms = {own.name: n for n, own in enumerate(sums)}, []
    for own in reading.constraints:
        for term in own.terms:
            place = elements.places[term.table][elements.row(term)]
            if place < 0 and term.table == "bus":
                raise InputError(f"{term.origin}: bus {term.id} is out of service, so it has no voltage")
            if place >= 0 and term.factor and own.name in numbers:
                terms.append((numbers[own.name], QUANTITIES.index(term.column), place, term.factor))
    return {
        "sum": table("sum", [own.min for own in sums], [own.max for own in sums]),
        "term": table("term", *np.reshape(sorted(terms), (-1, 4)).T),
    }


def _require_objective(reading: Reading) -> None:
    names = [own.name for own in reading.constraints]
    if reading.sum is None or reading.sum in names:
        return
    close = get_close_matches(reading.sum, names, 1)
    remedy = f"did you mean {close[0]!r:.60}?" if close else f"choose from {', '.join(names[:8]):.300}"
    remedy = remedy if names else "give its terms with --constraints FILE"
    raise InputError(f"there is no sum named {reading.sum!r:.60} to {reading.objective}; {remedy}")

"""The table of constraints. The rows of one name are the terms of one sum, and any of them may give its limits."""

from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.row_tables.source import alike_names, group_names, named_columns, numbers_in, opened_table, origins
from cases.formats.sheets.cells import NumberForm
from cases.formats.sheets.sheet import Sheet
from cases.tables.constraints import COLUMNS, Constraint, Term
from cases.trusted.problem.tables import LARGEST, MOST_TERMS, QUANTITIES

LONGEST_NAME = 200
# A distribution factor is often written as a percentage.
_FORMS = {"FACTOR": NumberForm.PLAIN | NumberForm.PERCENTAGE | NumberForm.SIGNED_PERCENTAGE}


def read_constraints(given: Any, warnings: list[str]) -> tuple[Constraint, ...]:
    """From a file, a DataFrame or a list of rows. Whether a case has their elements is checked when it is stated."""
    with opened_table(given, "constraints", [name.upper() for name in COLUMNS], ("MIN", "MAX"), warnings) as sheet:
        if len(sheet) > MOST_TERMS:
            raise CaseError(f"{sheet.source} has {len(sheet):,} rows, which is over the limit of {MOST_TERMS:,}")
        names, owner = group_names(sheet, "CONSTRAINT")
        for one, other, *_ in alike_names(names)[:1]:
            cause = f"the names {one!r:.60} and {other!r:.60} almost agree; spell them alike, or clearly apart"
            raise sheet.error(sheet.rows[np.argmax(owner == names.index(other))], cause)
        for n in [n for n, name in enumerate(names) if len(name) > LONGEST_NAME][:1]:
            raise sheet.error(sheet.rows[np.argmax(owner == n)], f"its name has over {LONGEST_NAME} characters")
        columns = named_columns(sheet, QUANTITIES)
        ids, factors, lower, upper = numbers_in(sheet, ["ID", "FACTOR", "MIN", "MAX"], ["ID", "FACTOR"], _FORMS)
        for k in np.flatnonzero((factors != 0) & ~((abs(factors) >= 1 / LARGEST) & (abs(factors) <= LARGEST)))[:1]:
            raise sheet.error(sheet.rows[k], f"FACTOR is {factors[k]:g}, which is too large or too small")
        least, most = _limits(sheet, "MIN", lower, owner, -np.inf), _limits(sheet, "MAX", upper, owner, np.inf)
        for n in np.flatnonzero(least > most)[:1]:
            cause = f"the min of {names[n]!r:.60}, {least[n]:.15g}, is over its max, {most[n]:.15g}"
            raise sheet.error(sheet.rows[np.argmax((owner == n) & ~np.isnan(lower))], cause)
        terms: list[list[Term]] = [[] for _ in names]
        for n, term in zip(owner, map(Term, columns, map(int, ids), factors.tolist(), origins(sheet)), strict=True):
            terms[n].append(term)
    return tuple(map(Constraint, names, map(tuple, terms), least.tolist(), most.tolist()))


def _limits(sheet: Sheet, column: str, values: Array, owner: Array, none: float) -> Array:
    """Each constraint's limit in this column, on which all its rows that give one must agree."""
    given, limits = np.flatnonzero(~np.isnan(values)), np.full(owner.max() + 1, none)
    for k in given[values[given] * np.sign(none) < -LARGEST][:1]:
        raise sheet.error(sheet.rows[k], f"{column} is {values[k]:g}, which no sum can meet")
    first = given[np.unique(owner[given], return_index=True)[1]]
    limits[owner[first]] = values[first]
    for k in given[values[given] != limits[owner[given]]][:1]:
        cause = f"{column} is {values[k]:.15g}, and an earlier row of the same constraint has {limits[owner[k]]:.15g}"
        raise sheet.error(sheet.rows[k], cause)
    return np.where(abs(limits) > LARGEST, none, limits)

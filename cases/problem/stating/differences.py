"""Where the problem that a proof states differs from a case's, in the case's own terms."""

import numpy as np

from cases.arrays import Array
from cases.problem.stating.additions import SUM_TABLES
from cases.trusted.problem.tables import COLUMNS, QUANTITIES, RATE_KINDS, SETTINGS, TABLE_OF, Problem

# The tables whose rows belong to an element of another, and what they give it.
_PARTS = {"capability": "capability curve", "power_factor": "power factor", "polynomial": "cost", "segment": "cost"}


def first_difference(proof: Problem, case: Problem) -> str | None:
    """Describe the first difference between two problems, if any. Both have one objective."""
    if proof.base_mva != case.base_mva:
        return _values("baseMVA", _number(proof.base_mva), _number(case.base_mva))
    compare = dict.fromkeys(_PARTS, _in_parts) | dict.fromkeys((*SUM_TABLES, "control"), _in_additions)
    compare |= {"choice": _in_choices, "change_limit": _in_change_limit}
    differences = (compare.get(name, _in_elements)(proof, case, name) for name in COLUMNS)
    return next(filter(None, differences), None)


def _in_elements(proof: Problem, case: Problem, name: str) -> str | None:
    stated, own = proof.tables[name], case.tables[name]
    if len(lonely := np.setxor1d(stated["ROW"], own["ROW"])):
        return f"{name} row {lonely[0]} is in service only in the {'case' if lonely[0] in own['ROW'] else 'proof'}"
    if len(stated) != len(own):
        return f"the proof lists a {name} row twice"
    if (k := _first_unequal(stated, own)) is None:
        return None
    where = f"{name} row {own['ROW'][k]}" + (f" (bus {own['BUS_I'][k]})" if name == "bus" else "")
    return _in_row(proof, case, name, k, where)


def _in_parts(proof: Problem, case: Problem, name: str) -> str | None:
    stated, own = proof.tables[name], case.tables[name]
    if (k := _first_unequal(stated, own)) is None:
        return None
    # The first column names the owner of a row. A polynomial's terms are known by their degrees too.
    keys = [column for column in ("GEN", "ENTRY", "DEGREE") if column in COLUMNS[name].split()]
    found = [[int(rows[column][k]) for column in keys] for rows in (stated, own) if k < len(rows)]
    where = f"the {_PARTS[name]} of {_injection(case, min(found)[0])}"
    if len(found) < 2 or found[0] != found[1]:
        return f"{where} has other terms or points in the proof than in the case"
    return _in_row(proof, case, name, k, where + (f", at degree {found[0][1]}," if name == "polynomial" else ""))


def _in_additions(proof: Problem, case: Problem, name: str) -> str | None:
    if (k := _first_unequal(proof.tables[name], case.tables[name])) is None:
        return None
    stated, own = (_addition(case, name, problem.tables[name][k : k + 1], k) for problem in (proof, case))
    return f"where the proof has {stated}, the {'controls' if name == 'control' else 'constraints'} have {own}"


def _in_choices(proof: Problem, case: Problem, name: str) -> str | None:
    """Describe a difference in the choices. The two problems have the same controls."""
    stated, own = proof.tables[name], case.tables[name]
    if (k := _first_unequal(stated, own)) is None:
        return None
    number = min(int(rows["CONTROL"][k]) for rows in (stated, own) if k < len(rows))
    control, (stated, own) = case.tables["control"][number], (rows[rows["CONTROL"] == number] for rows in (stated, own))
    what = _of_element(case, SETTINGS[control["SETTING"]], control["PLACE"])
    if not np.array_equal(stated["VALUE"], own["VALUE"]):
        return f"{what} has other steps in the proof than in the controls"
    unchanged = (rows["VALUE"][rows["CHANGE"] == 0] for rows in (stated, own))
    return _values(f"{what}, before any change,", *(_number(v[0]) if len(v) else "off its steps" for v in unchanged))


def _in_change_limit(proof: Problem, case: Problem, name: str) -> str | None:
    stated, own = (min(map(str, problem.tables[name]["MOST"].tolist()), default="none") for problem in (proof, case))
    return None if stated == own else f"the limit on changes is {stated} in the proof, and {own} as given"


def _of_element(case: Problem, column: str, place: int) -> str:
    element = case.tables[table := TABLE_OF[column]][place]
    return f"{column} of {table} {element['BUS_I' if table == 'bus' else 'ROW']}"


def _addition(case: Problem, name: str, rows: Array, k: int) -> str:
    """Words for the only one of these rows, which is row k of its table."""
    if not len(rows):
        return f"no further {name}"
    row = rows[0]
    extent = "" if name == "term" else f"from {_number(row['MIN'])} to {_number(row['MAX'])}"
    if name == "sum":
        return f"sum {k + 1} {extent}"
    column = QUANTITIES[row["QUANTITY"]] if name == "term" else SETTINGS[row["SETTING"]]
    what = _of_element(case, column, row["PLACE"])
    return f"{_number(row['FACTOR'])} times {what} in sum {row['SUM'] + 1}" if name == "term" else f"{what} {extent}"


def _first_unequal(stated: Array, own: Array) -> int | None:
    common = min(len(stated), len(own))
    unequal = [*np.flatnonzero(stated[:common] != own[:common])[:1].tolist(), *[common] * (len(stated) != len(own))]
    return unequal[0] if unequal else None


def _in_row(proof: Problem, case: Problem, name: str, k: int, where: str) -> str:
    stated, own = proof.tables[name][k], case.tables[name][k]
    column = next(column for column in COLUMNS[name].split() if stated[column] != own[column])
    return _values(f"{column} of {where}", *(_cell(case, column, row[column]) for row in (stated, own)))


def _cell(case: Problem, column: str, value: float) -> str:
    """Describe a cell that differs. The two problems have the same buses, if a later table is compared."""
    if column in ("AT", "FROM", "TO"):
        return f"bus {case.tables['bus']['BUS_I'][int(value)]}"
    return RATE_KINDS[int(value)] if column == "RATE_KIND" else _number(value)


def _injection(problem: Problem, entry: int) -> str:
    gen, dcline = problem.tables["gen"]["ROW"], problem.tables["dcline"]["ROW"]
    reactive, k = divmod(entry, len(gen) + 2 * len(dcline))
    owner = f"gen row {gen[k]}" if k < len(gen) else f"dcline row {dcline[(k - len(gen)) % len(dcline)]}"
    return f"the Q of {owner}" if reactive else owner


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _values(what: str, in_proof: str, in_case: str) -> str:
    return f"{what} is {in_proof} in the proof, and {in_case} in the case"

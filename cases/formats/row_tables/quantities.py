"""The cells of a case, or of a pandapower network, that a table may name, and their units."""

import re
from difflib import get_close_matches
from typing import NamedTuple

from cases.errors import InputError
from cases.formats.sheets.cells import NumberForm, forms_of
from cases.tables.columns import INPUT_COLUMNS

_LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
_INJECTION = ["p_mw", "q_mvar", "scaling", "in_service", *_LIMITS]
# pandapower's columns are in lower case, and MATPOWER's in upper case.
ELEMENT_COLUMNS = {
    "bus": ["min_vm_pu", "max_vm_pu"],
    "gen": ["p_mw", "vm_pu", "scaling", "in_service", *_LIMITS, "min_vm_pu", "max_vm_pu"],
    "load": _INJECTION,
    "sgen": _INJECTION,
    "storage": _INJECTION,
    "ext_grid": ["vm_pu", *_LIMITS],
    "ward": ["ps_mw", "qs_mvar"],
    "xward": ["ps_mw", "qs_mvar"],
    "line": ["in_service", "max_i_ka", "max_loading_percent"],
    "trafo": ["in_service", "max_loading_percent"],
}
COLUMNS = {
    table: [*(column.name for column in INPUT_COLUMNS.get(table, ())), *ELEMENT_COLUMNS.get(table, ())]
    for table in (*INPUT_COLUMNS, *ELEMENT_COLUMNS)
}
# A unit's spellings, and the columns that are in it.
_UNITS = {
    "MW": r"PD|GS|PG|PMAX|PMIN|PC[12]|.*_mw",
    "MVAr": r"QD|BS|QG|QMAX|QMIN|QC[12]M..|.*_mvar",
    "MVA": r"MBASE|RATE_[ABC]",
    "pu|perunit": r"VM|VG|VMAX|VMIN|TAP|BR_[RXB]|.*_pu|scaling",
    "degrees|degree|deg|°": r"VA|SHIFT|ANGMIN|ANGMAX",
    "kV": r"BASE_KV",
    "kA": r".*_ka",
    "%|percent": r".*_percent",
}


class Quantity(NamedTuple):
    """`id` is a bus id or a 1-based row, or with one of pandapower's columns, its index."""

    table: str
    id: int
    column: str

    def __str__(self) -> str:
        return f"{self.table} {self.id} {self.column}"

    @property
    def is_pandapowers(self) -> bool:
        return self.column.islower()


def named_column(table: str, column: str) -> tuple[str, str]:
    """The table and column that these names, in any letter case, stand for."""
    if (table := table.lower()) not in COLUMNS:
        close = get_close_matches(table, COLUMNS, 1, 0.5)
        guess = f"did you mean {close[0]}? Otherwise " if close else ""
        raise InputError(f"unknown table {table!r:.40}; {guess}choose from {', '.join(COLUMNS)}")
    if column.upper() not in (known := {name.upper(): name for name in COLUMNS[table]}):
        close = get_close_matches(column.upper(), known, 1, 0.6 if table in INPUT_COLUMNS else 0.8)
        remedy = f"did you mean {known[close[0]]}?" if close else f"choose from {', '.join(known.values())}"
        raise InputError(f"the column {column!r:.40} of the table {table} is not one that can be set; {remedy}")
    return table, known[column.upper()]


def require_unit(column: str, unit: str | None) -> None:
    """Refuse a heading's unit unless it is the column's own. No value is converted."""
    own = next((units for units, columns in _UNITS.items() if re.fullmatch(columns, column)), "").split("|")
    if unit is not None and re.sub(r"[._]", "", unit).upper() not in map(str.upper, own):
        cause = f"is in {own[0]}, not {unit.lower()!r:.20}; convert its values" if own[0] else "has no unit"
        raise InputError(f"{column} {cause}")


def written_forms(column: str) -> int:
    """How a value that this column is set to may be written."""
    like = "VM" if column.endswith("_pu") or column == "scaling" else "BR_STATUS" if column == "in_service" else column
    return forms_of(like) & ~(NumberForm.SIGNED_PERCENTAGE * (column == "scaling"))

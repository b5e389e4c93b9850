"""A case as its file gives it: MATPOWER's tables, in the file's units and order."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cases.arrays import Array, Frozen
from cases.columns import Branch, Gen
from cases.errors import CaseError

# The fewest columns that a table may have, and the input columns that it is padded to with zeros.
_WIDTHS = {
    "bus": (13, 13),
    "gen": (10, 21),
    "branch": (11, 13),
    "gencost": (4, 4),
    "dcline": (17, 17),
    "dclinecost": (4, 4),
    # Not MATPOWER's: G and B at the from end, then at the to end, on top of half of BR_B at each.
    "branch_shunt": (4, 4),
}
TABLES = tuple(_WIDTHS)

# Fields with which MATPOWER, its extensions or PowerModels would solve another problem.
UNSUPPORTED = frozenset(
    {"A", "l", "u", "N", "H", "Cw", "fparm", "z0", "zl", "zu", "user_constraints", "userfcn"}
    | {"reserves", "if", "softlims", "storage", "switch", "ne_branch"}
    | {"busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"}
    | {"bus3p", "gen3p", "load3p", "line3p", "xfmr3p", "shunt3p", "buslink"}
)
# A structure with the case's own defaults for the options that say how to read it.
SETTINGS = "opf_bnb"
USED = UNSUPPORTED | {"baseMVA", "version", SETTINGS, *TABLES}


@dataclass(frozen=True, eq=False)
class Case(Frozen):
    """MATPOWER's tables. `source` names the case in messages, and `extras` holds the fields we do not use.

    `labels` says, for a table, what each of its rows is called in the format that the case came from.
    """

    name: str
    source: str
    base_mva: float
    bus: Array
    gen: Array
    branch: Array
    gencost: Array
    dcline: Array
    dclinecost: Array
    branch_shunt: Array
    settings: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, list[dict[str, Any]]] = field(default_factory=dict)
    extras: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def digest(self) -> str:
        """SHA-256 of the numbers in the tables, whatever their spelling or file format."""
        digest = hashlib.sha256(np.array(self.base_mva, "<f8").tobytes())
        for name in TABLES:
            table = getattr(self, name)
            digest.update(f"{name}{table.shape}".encode())
            digest.update((table + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()


def case_from_fields(
    fields: Mapping[str, Any],
    name: str,
    source: str,
    ignore: Collection[str] = (),
    warnings: Collection[str] = (),
) -> Case:
    """The case that a MATPOWER structure holds. Unsupported fields are refused unless named in `ignore`."""
    notes = list(warnings)
    for key in sorted(UNSUPPORTED.intersection(fields)):
        if _is_empty(fields[key]):
            continue
        if key not in ignore:
            raise CaseError(
                f"the table '{key}' changes the problem and is not supported; "
                f"to solve the case without it, pass --ignore {key}"
            )
        notes.append(f"the table '{key}' is ignored, as asked")
    for key in ("baseMVA", "bus", "gen", "branch"):
        if key not in fields:
            raise CaseError(f"the case has no '{key}'")
    base = _numbers("baseMVA", fields["baseMVA"])
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise CaseError("baseMVA must be one positive number")
    tables = {key: _table(key, fields.get(key, ())) for key in TABLES}
    if not tables["branch_shunt"].any():
        tables["branch_shunt"] = _table("branch_shunt", ())
    elif tables["branch_shunt"].shape != (len(tables["branch"]), 4):
        raise CaseError("branch_shunt needs four columns, and one row for each branch")
    if _is_version_1(fields):
        if "version" not in fields and tables["branch"][:, Branch.ANGMIN :].any():
            notes.append(
                "with no version and under 21 generator columns this is a version 1 case, as in MATPOWER, "
                "and has no angle limits; if branch columns 12 and 13 are limits, add mpc.version = '2'"
            )
        tables["gen"] = _table("gen", tables["gen"][:, : Gen.PC1])
        tables["branch"] = _table("branch", tables["branch"][:, : Branch.ANGMIN])
    extras = {key: value for key, value in fields.items() if key not in USED}
    return Case(
        name, source, base.item(), **tables, labels={}, settings=_settings(fields), extras=extras, warnings=tuple(notes)
    )


def _settings(fields: Mapping[str, Any]) -> dict[str, Any]:
    given = fields.get(SETTINGS, {})
    if not isinstance(given, Mapping) or _numbers(SETTINGS, given.get("format", 1)).ravel().tolist() != [1]:
        raise CaseError(f"'{SETTINGS}' is not a structure of format 1, which is what this release reads")
    settings = {name: str(given[name]) for name in ("convention", "flow_limit") if name in given}
    return settings | ({"dclines": bool(_numbers("dclines", given["dclines"]).any())} if "dclines" in given else {})


def _is_version_1(fields: Mapping[str, Any]) -> bool:
    """Version 1 keeps results in the columns where version 2 has capability curves and angle limits."""
    if "version" not in fields:
        return np.shape(fields["gen"])[-1] < _WIDTHS["gen"][1]
    return isinstance(fields["version"], str | int) and fields["version"] in ("1", 1)


def _is_empty(value: Any) -> bool:
    if hasattr(value, "shape"):
        return 0 in value.shape
    return isinstance(value, Collection) and len(value) == 0


def _numbers(name: str, value: Any) -> Array:
    try:
        numbers = np.asarray(value)
    except ValueError:
        raise CaseError(f"the rows of '{name}' differ in length") from None
    if numbers.dtype.kind == "c" and not numbers.imag.any():
        numbers = numbers.real
    if numbers.dtype.kind not in "biuf":
        raise CaseError(f"'{name}' must hold real numbers")
    return numbers.astype(float)


def _table(name: str, value: Any) -> Array:
    least, full = _WIDTHS[name]
    table = np.atleast_2d(_numbers(name, value))
    if table.size == 0:
        return np.zeros((0, full))
    if table.ndim != 2 or table.shape[1] < least:
        raise CaseError(f"the {name} table has {table.shape[-1]} columns, and needs at least {least}")
    return np.pad(table, ((0, 0), (0, max(0, full - table.shape[1]))))

"""A case as its file gives it: MATPOWER's tables, in the file's units and order."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from html import escape
from numbers import Real
from typing import Any

import numpy as np

from cases.arrays import Array, Frozen
from cases.errors import CaseError, InputError
from cases.tables.changes import FIXED_COLUMNS, KINDS, Change
from cases.tables.columns import INPUT_COLUMNS, Branch, Bus, Gen
from cases.tables.devices import Device
from cases.tables.extensions import EXTENSIONS
from cases.tables.html import html_table
from cases.tables.misreading import Misreading, describe_misreadings, revision_of
from cases.tables.runpp import Runpp

# The fewest columns that a table may have, and the input columns that it is padded to with zeros.
_WIDTHS = {
    "bus": (13, 13),
    "gen": (10, 21),
    "branch": (11, 13),
    "gencost": (4, 4),
    "dcline": (17, 17),
    "dclinecost": (4, 4),
} | {name: (len(extension.columns),) * 2 for name, extension in EXTENSIONS.items()}
TABLES = tuple(_WIDTHS)
NAMED_TABLES = ("bus", "gen", "branch")
# What pandapower's `to_ppc` and `to_mpc` add: a branch's conductance, and what its to end has beyond its from end.
_PANDAPOWER_SHUNTS = ("branch_g", "branch_g_asym", "branch_b_asym")

# Fields with which MATPOWER, its extensions, PowerModels or pandapower would solve another problem.
UNSUPPORTED = frozenset(
    {"A", "l", "u", "N", "H", "Cw", "fparm", "z0", "zl", "zu", "user_constraints", "userfcn"}
    | {"reserves", "if", "softlims", "storage", "switch", "ne_branch"}
    | {"busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"}
    | {"bus3p", "gen3p", "load3p", "line3p", "xfmr3p", "shunt3p", "buslink"}
    | {"branch_r_asym", "branch_x_asym", "svc", "tcsc", "ssc", "vsc", "branch_dc", "source_dc"}
)
# A structure with the case's own defaults for the options that say how to read it.
SETTINGS = "opf_bnb"
USED = UNSUPPORTED | {"baseMVA", "version", SETTINGS, *TABLES, *_PANDAPOWER_SHUNTS}


@dataclass(frozen=True, eq=False, repr=False)
class Case(Frozen):
    """What `read_case` returns. `bus`, `gen`, `branch` and `gencost` are MATPOWER's tables, as read-only arrays."""

    name: str
    # Names the case in messages.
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
    # For a table, what each of its rows is called in the format that the case came from.
    labels: Mapping[str, list[dict[str, Any]]] = field(default_factory=dict)
    # The fields that we do not use.
    extras: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    branch_pq_limit: Array = field(default_factory=lambda: np.zeros((0, 1)))
    # The same problem in the other tables that earlier releases read, which have other digests.
    earlier_readings: tuple["Case", ...] = ()
    branch_current_rating: Array = field(default_factory=lambda: np.zeros((0, 1)))
    branch_tie: Array = field(default_factory=lambda: np.zeros((0, 1)))
    bus_fixed_generation: Array = field(default_factory=lambda: np.zeros((0, 2)))
    misreadings: tuple[Misreading, ...] = ()
    gen_capability: Array = field(default_factory=lambda: _table("gen_capability", ()))
    # For a table of costs that has the wrong number of rows, which of them is missing or spare.
    cost_faults: Mapping[str, str] = field(default_factory=dict)
    # What the file lets move. They are no part of the problem until they are asked for as controls.
    devices: tuple[Device, ...] = ()
    # For each warning that says that they stay, what is left of it then.
    warnings_if_devices_move: Mapping[str, str] = field(default_factory=dict)
    # What a power flow needs besides the tables, if the case is a pandapower network.
    runpp: Runpp | None = None
    # A pandapower network's own cells by table and column, as they were read, so that scenarios can name its elements.
    elements: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)

    def changed(
        self,
        table: str,
        column: str,
        id: int | None = None,
        *,
        set: float | None = None,
        scale: float | None = None,
        add: float | None = None,
    ) -> "Case":
        """A copy with one column changed. Give one of `set`, `scale` and `add`.

        Args:
            table: "bus", "gen" or "branch".
            column: MATPOWER's name for it, such as "PD" or "BR_STATUS".
            id: A bus id, or the 1-based row of a generator or branch. By default, every row changes.
            set: The new value.
            scale: A factor on the old value.
            add: An amount to add to the old value.
        """
        given = [(kind, value) for kind, value in zip(KINDS, (set, scale, add), strict=True) if value is not None]
        if len(given) != 1 or not isinstance(given[0][1], Real):
            raise InputError("a change needs one number, as set=, scale= or add=")
        if id is not None and not isinstance(id, Real):
            raise InputError(f"id is {id!r:.40}, and must be a bus id or a 1-based row")
        return with_changes(self, [Change.named(table, column, id, given[0][0], float(given[0][1]))])

    def names(self, table: str) -> list[str]:
        """The name of each row, if the case has a field such as `bus_name`."""
        given = np.asarray(self.extras.get(f"{table}_name", ()), object).ravel().tolist()
        usable = len(given) == len(getattr(self, table)) and all(isinstance(name, str) for name in given)
        return [name.strip() for name in given] if usable else []

    def __repr__(self) -> str:
        return f"<Case {self.name}: {len(self.bus)} buses, {len(self.gen)} generators, {len(self.branch)} branches>"

    def _repr_html_(self) -> str:
        parts = [f"<p>{escape(repr(self)[1:-1])}, on a base of {self.base_mva:g} MVA</p>"]
        for name, columns in INPUT_COLUMNS.items():
            cells = getattr(self, name)[:, : len(columns)].tolist()
            rows = [[str(n), *(f"{cell:.10g}" for cell in row)] for n, row in enumerate(cells, 1)]
            parts.append(html_table(name, ["row", *(column.name for column in columns)], rows))
        return "".join(parts)

    def digest(self) -> str:
        """SHA-256 of the numbers in the tables, whatever their spelling or file format."""
        digest = hashlib.sha256(np.array(self.base_mva, "<f8").tobytes())
        for name in TABLES:
            table = getattr(self, name)
            # Stored results and proofs hold digests from before the later extensions existed.
            if name in EXTENSIONS and name != "branch_shunt" and not len(table):
                continue
            digest.update(f"{name}{table.shape}".encode())
            digest.update((table + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    @property
    def earlier_digests(self) -> tuple[str, ...]:
        """The digests that earlier releases gave to the same problem."""
        return tuple(digest for case in self.earlier_readings for digest in (case.digest(), *case.earlier_digests))

    def has_digest(self, digest: object) -> bool:
        """Whether this release or an earlier one gives this case that digest."""
        return digest == self.digest() or digest in self.earlier_digests

    def is_named_by(self, identity: Mapping[str, Any]) -> bool:
        """Whether a stored result, checkpoint or proof whose `case` is this `identity` is of this case.

        In this release, an earlier digest belongs to other tables, which may state another problem.
        """
        return identity["sha256"] == self.digest() or (
            revision_of(identity) == 1 and self.has_digest(identity["sha256"])
        )

    def why_misread(self, identity: Mapping[str, Any], stored: Mapping[str, Any], flow_limit: str | None) -> str | None:
        """If an earlier release's result, checkpoint or proof rests on a wrong reading of this case, words that say so.

        `identity` is its `case`, `stored` says how it read that, and `flow_limit` is the kind that is wanted now.
        """
        is_of_this_case = identity.get("name") == self.name or self.has_digest(identity.get("sha256"))
        possible = [found for found in self.misreadings if found.digest in (None, identity.get("sha256"))]
        spoiling = [misreading for misreading in possible if misreading.spoils(stored, flow_limit)]
        if spoiling and identity.get("sha256") == self.digest():
            spoiling = [misreading for misreading in spoiling if not misreading.of_layout]
        return describe_misreadings(spoiling) if spoiling and is_of_this_case and revision_of(identity) < 2 else None

    def extension(self, name: str) -> Array:
        """One of the tables that MATPOWER lacks, with rows of zeros if the case does not have it."""
        table = getattr(self, name)
        return table if len(table) else np.zeros((len(getattr(self, EXTENSIONS[name].parent)), table.shape[1]))

    def net_bus_table(self) -> Array:
        """The bus table as MATPOWER needs it, with the fixed generation taken off PD and QD."""
        bus = self.bus.copy()
        bus[:, [Bus.PD, Bus.QD]] -= self.extension("bus_fixed_generation")
        return bus


def with_loads_apart(netted: Case, loads: Array) -> Case:
    """The case whose PD and QD are these `loads`. The rest of what `netted` has in those columns is fixed generation.

    Earlier releases kept such a case netted. Their costs and losses were right, so its digest is remembered.
    """
    bus = netted.bus.copy()
    generation = loads - bus[:, [Bus.PD, Bus.QD]]
    if not generation.any():
        return netted
    bus[:, [Bus.PD, Bus.QD]] = loads
    fault = Misreading("took fixed generation for a negative load, and scaled or shed it too", ("load", "shed"))
    return replace(
        netted,
        bus=bus,
        bus_fixed_generation=generation,
        earlier_readings=(netted,),
        misreadings=(*netted.misreadings, fault),
    )


def with_changes(case: Case, changes: Sequence[Change]) -> Case:
    """A copy with the changes made in turn."""
    changes = list(changes)
    if fixed := [change for change in changes if change.column in FIXED_COLUMNS]:
        case = _with_fixed_generation(case, fixed)
        changes = [change for change in changes if change.column not in FIXED_COLUMNS]
    tables: dict[str, Any] = {name: getattr(case, name).copy() for name in {change.table for change in changes}}
    for change in changes:
        change.apply(tables[change.table])
    warnings = dict.fromkeys([*case.warnings, *(change.warning for change in changes if change.warning)])
    changed = replace(case, **tables, warnings=tuple(warnings), earlier_readings=())
    if any(_moves_netted_generation(case, change) for change in changes):
        fault = Misreading("took fixed generation for a negative load, so a change of PD or QD moved it too")
        return replace(changed, misreadings=(*case.misreadings, fault))
    # An earlier reading may lack rows that a change names. No earlier release can then have solved this copy.
    with suppress(InputError):
        return replace(changed, earlier_readings=tuple(with_changes(one, changes) for one in case.earlier_readings))
    return changed


def _with_fixed_generation(case: Case, changes: Sequence[Change]) -> Case:
    """A copy with these cells of its fixed generation set. No earlier release could make it."""
    generation = case.extension("bus_fixed_generation").copy()
    for change in changes:
        generation[change.rows(case.bus), FIXED_COLUMNS.index(change.column)] = change.value
    return replace(case, bus_fixed_generation=generation if generation.any() else generation[:0], earlier_readings=())


def _moves_netted_generation(case: Case, change: Change) -> bool:
    """Whether the change would act on fixed generation too, if that were netted into the loads."""
    if not len(case.bus_fixed_generation) or change.column not in ("PD", "QD") or change.kind == "add":
        return False
    return bool(case.bus_fixed_generation[change.rows(case.bus), ("PD", "QD").index(change.column)].any())


def case_from_fields(
    fields: Mapping[str, Any],
    name: str,
    source: str,
    ignore: Collection[str] = (),
    warnings: Collection[str] = (),
) -> Case:
    """The case that a MATPOWER structure holds. Unsupported fields are refused unless named in `ignore`."""
    present = [key for key in sorted(UNSUPPORTED.intersection(fields)) if not _is_empty(fields[key])]
    notes = [*warnings, *refuse_unsupported(present, ignore)]
    for key in ("baseMVA", "bus", "gen", "branch"):
        if key not in fields:
            raise CaseError(f"the case has no '{key}'")
    base = _numbers("baseMVA", fields["baseMVA"])
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise CaseError("baseMVA must be one positive number")
    tables = {key: _table(key, fields.get(key, ())) for key in TABLES}
    if not fields.keys().isdisjoint(_PANDAPOWER_SHUNTS) and not len(tables["branch_shunt"]):
        tables["branch_shunt"] = pandapower_shunts(fields, len(tables["branch"]))
    for key, (parent, columns, _) in EXTENSIONS.items():
        if not tables[key].any():
            tables[key] = _table(key, ())
        elif tables[key].shape != (len(tables[parent]), len(columns)):
            raise CaseError(f"{key} needs {len(columns)} columns, and one row for each {parent}")
    if len(tables["bus_fixed_generation"]):
        with np.errstate(all="ignore"):
            tables["bus"][:, [Bus.PD, Bus.QD]] += tables["bus_fixed_generation"]
    if _is_version_1(fields):
        if "version" not in fields and tables["branch"][:, Branch.ANGMIN :].any():
            notes.append(
                "with no version and under 21 generator columns this is a version 1 case, as in MATPOWER, "
                "and has no angle limits; if branch columns 12 and 13 are limits, add mpc.version = '2'"
            )
        tables["gen"] = _table("gen", tables["gen"][:, : Gen.PC1])
        tables["branch"] = _table("branch", tables["branch"][:, : Branch.ANGMIN])
    extras = {key: value for key, value in fields.items() if key not in USED}
    parts: dict[str, Any] = {**tables, "settings": _settings(fields), "extras": extras, "warnings": tuple(notes)}
    return Case(name, source, base.item(), **parts)


def as_version_2(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The structure as MATPOWER's `loadcase` returns it. A version 1 case gets no curves and no angle limits."""
    if not {"gen", "branch"} <= fields.keys() or not _is_version_1(fields):
        return {**fields, "version": "2"}
    gen, branch = _table("gen", fields["gen"])[:, : Gen.PC1], _table("branch", fields["branch"])[:, : Branch.ANGMIN]
    unlimited = np.tile([-360.0, 360.0], (len(branch), 1))
    return {**fields, "version": "2", "gen": _table("gen", gen), "branch": np.hstack([branch, unlimited])}


def refuse_unsupported(present: Collection[str], ignore: Collection[str]) -> list[str]:
    """Refuse, in one message, each of these tables that is not to be ignored. Returns a warning for each that is."""
    if refused := [f"'{name}'" for name in present if name not in ignore]:
        subject = (
            f"the table {refused[0]} changes the problem and is not supported; to solve the case without it"
            if len(refused) == 1
            else f"the tables {', '.join(refused)} change the problem and are not supported; to solve without them"
        )
        interfaces = "; 'if' limits the flows of a DC model, so give limits on AC flows with --constraints FILE"
        raise CaseError(f"{subject}, pass --ignore {','.join(present)}" + interfaces * ("'if'" in refused))
    return list(map(ignored_warning, present))


def ignored_warning(table: str) -> str:
    return f"the table '{table}' is ignored, as asked"


def pandapower_shunts(fields: Mapping[str, Any], branches: int) -> Array:
    """The table `branch_shunt`, from the columns that pandapower keeps beside MATPOWER's branch table."""
    columns = [_numbers(name, fields.get(name, np.zeros(branches))).ravel() for name in _PANDAPOWER_SHUNTS]
    for name, column in zip(_PANDAPOWER_SHUNTS, columns, strict=True):
        if len(column) != branches:
            raise CaseError(f"{name} has {len(column)} values for {branches} branches")
    g, more_g, more_b = columns
    return np.column_stack([g, np.zeros(branches), g + more_g, more_b]) / 2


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

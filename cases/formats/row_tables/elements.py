"""Edits of a pandapower network's elements, as the changes of its case that state the same problem.

Each cell of the case that an edit reaches has a formula in the elements' cells, which follows the reader of networks.
A formula is trusted only if it gives the case's own cell from the elements as they were.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from cases.arrays import Array
from cases.errors import InputError
from cases.formats.pandapower.capability import CURVES, ROOM
from cases.formats.pandapower.elements import CONTROLLABLE
from cases.formats.pandapower.loads import LOADS
from cases.formats.row_tables.quantities import Quantity
from cases.formats.sheets.sheet import listed
from cases.tables.case import Case
from cases.tables.changes import FIXED_COLUMNS
from cases.tables.columns import INPUT_COLUMNS, Branch, Bus, BusType, DcLine, Gen
from cases.tables.runpp import MISSING_LIMIT

# A cell by its table, index and column: one number, or one for each scenario.
Cells = Callable[[str, int, str], Any]
# A cell of the case, and how it follows from those of the elements.
Formula = tuple[Quantity, Callable[[Cells], Any]]

_INJECTIONS = (*LOADS, "sgen", "storage", "ward", "xward")
_CONSUMERS = ("load", "storage")
_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}
_POWERS = {"P": "p_mw", "Q": "q_mvar"}


class Edit(NamedTuple):
    """A cell's value in each scenario, and whether that scenario sets it."""

    values: Array
    made: Array


class Elements:
    """A network's elements as they were read, and where each lies in its case."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._places = {name: {i: k for k, i in enumerate(self.indices(name))} for name in case.elements}

    def indices(self, table: str) -> list[int]:
        return self.case.elements[table]["index"].tolist()

    def place(self, table: str, index: Any) -> int:
        if not self._places:
            raise InputError("that is a column of pandapower's, and the case is not a pandapower network")
        if index not in self._places[table]:
            known = f"its indices are {listed(self.indices(table))}" if self._places[table] else "that table is empty"
            raise InputError(f"the network has no {table} {index:.15g}: {known}")
        return self._places[table][index]

    def cell(self, table: str, index: int, column: str) -> float:
        return float(self.case.elements[table][column][self._places[table][index]])

    def has(self, table: str, index: int, flag: str) -> bool:
        """Whether a column of truths, which the table may lack, is true."""
        value = self.cell(table, index, flag) if flag in self.case.elements[table] else np.nan
        return bool(flag == "controllable" and CONTROLLABLE.get(table) if np.isnan(value) else value)

    def is_unit(self, table: str, index: int) -> bool:
        """Whether it is a generator of the case while it is in service and supplied."""
        return table in ("gen", "ext_grid") or self.has(table, index, "controllable")

    def bus_row(self, table: str, index: int, column: str = "bus") -> int | None:
        """The row of the bus that it is at, if that is supplied."""
        return self._bus_rows.get(index if table == "bus" else self.cell(table, index, column))

    def at(self, row: int, *tables: str) -> list[tuple[str, int]]:
        return [(table, index) for table, index in self._at[row] if table in tables]

    @cached_property
    def rows(self) -> dict[tuple[str, int], int]:
        """The row of each element that is a generator or a branch."""
        labels = (self.case.labels[table] for table in ("gen", "branch"))
        return {(label["element"], label["index"]): row for table in labels for row, label in enumerate(table)}

    @cached_property
    def folded(self) -> dict[tuple[str, int], int]:
        """The branches in service whose ends switches join, and the row of that bus."""
        ends = {
            (name, i): {self.bus_row(name, i, end) for end in _ENDS[name]} for name in _ENDS for i in self.indices(name)
        }
        loops = {key: rows.pop() for key, rows in ends.items() if len(rows) == 1 and key not in self.rows}
        return {key: row for key, row in loops.items() if row is not None and self.has(*key, "in_service")}

    @cached_property
    def has_constant_costs(self) -> bool:
        """Whether the first generator's cost may include those of elements that are no generators."""
        priced = ((name, i) for name, cells in self.case.elements.items() for i in cells["index"][cells["priced"] > 0])
        return any(not self.is_unit(*key) for key in priced)

    @cached_property
    def _bus_rows(self) -> dict[float, int]:
        return {index: row for row, label in enumerate(self.case.labels["bus"]) for index in label["indices"]}

    @cached_property
    def _at(self) -> dict[int | None, list[tuple[str, int]]]:
        found = defaultdict(list)
        for table in ("bus", "ext_grid", "gen", *_INJECTIONS, "trafo3w"):
            for index in self.indices(table):
                found[self.bus_row(table, index, "hv_bus" if table == "trafo3w" else "bus")].append((table, index))
        return found


def element_changes(
    case: Case, names: list[str], edits: dict[Quantity, Edit], warnings: list[str]
) -> dict[Quantity, Edit]:
    """The cells of the case that these edits set in the scenarios of these `names`. What is not exact is refused."""
    net, idle = Elements(case), []
    edits = {one: Edit(np.where(made, values, net.cell(*one)), made) for one, (values, made) in edits.items()}

    def edited(table: str, index: int, column: str) -> Any:
        edit = edits.get(Quantity(table, index, column))
        return net.cell(table, index, column) if edit is None else edit.values

    formulas: dict[Quantity, Callable[[Cells], Any]] = {}
    causes: dict[Quantity, list[Quantity]] = defaultdict(list)
    for quantity, edit in [(quantity, edit) for quantity, edit in edits.items() if edit.made.any()]:
        try:
            _require_usable(quantity, edit, names)
            reached = dict(_formulas(net, quantity, edit))
        except InputError as error:
            raise InputError(f"{quantity} cannot be changed: {error}") from None
        formulas |= reached
        for cell in reached:
            causes[cell].append(quantity)
        table, index, column = quantity
        is_off = table != "bus" and not np.any(edited(table, index, "in_service"))
        idle += [quantity] * bool(column != "in_service" and (is_off or not reached))
    if idle:
        warnings.append(
            f"a change of {listed(idle)} has no effect: the element is not in service or supplied, or does not use it"
        )

    cells = {}
    with np.errstate(all="ignore"):
        for cell, formula in sorted(formulas.items()):
            if not np.isclose(formula(net.cell), _own_value(case, cell), rtol=1e-11, atol=1e-9):
                cause = f"the case's {cell} is not what the elements give, as when a case has been changed"
                raise InputError(f"{causes[cell][0]} cannot be changed: {cause}; edit the network itself")
            made = reduce(np.logical_or, (edits[cause].made for cause in causes[cell]))
            cells[cell] = Edit(np.broadcast_to(formula(edited), len(names)).astype(float), made)
            for k in np.flatnonzero(np.isnan(cells[cell].values))[:1]:
                cause = "elements hold one bus at different voltages" if cell.column[0] == "V" else "a value is missing"
                raise InputError(f"in the scenario {names[k]!r:.60}, {listed(causes[cell])}: {cause}")
    return cells | _cut_off(net, names, cells, warnings)


def _require_usable(quantity: Quantity, edit: Edit, names: list[str]) -> None:
    is_status, is_limit = quantity.column == "in_service", quantity.column.startswith(("min_", "max_"))
    usable = np.isin(edit.values, (0, 1)) if is_status else np.isfinite(edit.values) | is_limit
    for k in np.flatnonzero(edit.made & ~usable)[:1]:
        wanted = "0 or 1" if is_status else "finite"
        raise InputError(f"it is {edit.values[k]:g} in the scenario {names[k]!r:.60}, and must be {wanted}")


def _own_value(case: Case, cell: Quantity) -> float:
    row = int(np.argmax(case.bus[:, Bus.BUS_I] == cell.id)) if cell.table == "bus" else cell.id - 1
    if cell.column in FIXED_COLUMNS:
        return case.extension("bus_fixed_generation")[row, FIXED_COLUMNS.index(cell.column)]
    return getattr(case, cell.table)[row, [column.name for column in INPUT_COLUMNS[cell.table]].index(cell.column)]


def _formulas(net: Elements, quantity: Quantity, edit: Edit) -> Iterator[Formula]:
    """The cells of the case that depend on this one."""
    table, index, column = quantity
    if table == "bus":
        yield from _of_bus(net, net.bus_row(table, index))
    elif table not in _ENDS and not net.is_unit(table, index):
        yield from _of_fixed(net, table, index, column)
    elif (table, index) in net.folded:
        raise InputError("closed switches join its ends, so the case holds it as a shunt; edit the network itself")
    elif (table, index) in net.rows:
        yield from (_of_branch if table in _ENDS else _of_unit)(net, table, index, column)
    elif column == "in_service" and not net.has(table, index, column) and edit.values.any():
        raise InputError(
            "it is out of service, so the case lacks it; put it in service in the network, and take it out here"
        )


def _of_bus(net: Elements, row: int | None) -> Iterator[Formula]:
    if row is not None:
        for _, index in [key for key in net.at(row, "trafo3w") if key in net.rows][:1]:
            raise InputError(f"the star point of trafo3w {index} takes its limits from that bus; change VMIN or VMAX")
        yield from _voltage_formulas(net, row)


def _of_fixed(net: Elements, table: str, index: int, column: str) -> Iterator[Formula]:
    if (row := net.bus_row(table, index)) is None or (table != "sgen" and column.startswith(("min_", "max_"))):
        return
    if net.has(table, index, "priced"):
        raise InputError("it is not controllable and has a cost, which would change too; edit the network itself")
    if net.has(table, index, CURVES):
        raise InputError("its reactive capability curve would move its Q; edit the network itself")
    tables = LOADS if table in LOADS else _INJECTIONS[len(LOADS) :]
    members = [key for key in net.at(row, *tables) if not net.is_unit(*key)]
    for power, other in (("P", "_mvar"), ("Q", "_mw")):
        if not column.endswith(other):
            name = f"{power}D" if table in LOADS else f"{power}G_FIXED"
            yield _of_bus_row(net, row, name), partial(_total, members, _POWERS[power])


def _total(members: list[tuple[str, int]], column: str, cell: Cells) -> Any:
    """What these loads draw, or what these other fixed elements give."""
    total: Any = 0.0
    for key in members:
        power = cell(*key, column.replace("_", "s_") if key[0].endswith("ward") else column)
        if key[0] == "sgen":
            power = np.fmin(np.fmax(power, cell(*key, f"min_{column}")), cell(*key, f"max_{column}"))
        if key[0] in CONTROLLABLE:
            power = power * cell(*key, "scaling")
        total = total + np.where(cell(*key, "in_service"), power if key[0] in (*LOADS, "sgen") else -power, 0)
    return total


def _of_unit(net: Elements, table: str, index: int, column: str) -> Iterator[Formula]:
    key, sign = (table, index), -1 if table in _CONSUMERS else 1
    row, bus, is_fixed = net.rows[key], net.bus_row(*key), not net.has(*key, "controllable")
    of_row, gives_its_p = partial(Quantity, "gen", row + 1), table == "gen" and is_fixed
    assert bus is not None
    if column == "in_service":
        if net.has(*key, "slack") or (row == 0 and net.has_constant_costs):
            raise InputError("it is a slack, or bears the costs of fixed elements; edit the network itself")
        yield of_row("GEN_STATUS"), lambda cell: cell(*key, column)
    if column == "vm_pu":
        yield of_row("VG"), lambda cell: cell(*key, column)
    if column.endswith("_vm_pu") or (column, table) == ("in_service", "gen") or (column == "vm_pu" and is_fixed):
        yield from _voltage_formulas(net, bus)
    is_limit = column.startswith(("min_p", "max_p", "min_q", "max_q"))
    if net.has(*key, CURVES) and (is_limit or (gives_its_p and column in ("p_mw", "scaling"))):
        raise InputError("its reactive capability curve would move its limits; edit the network itself")
    for power, name in _POWERS.items():
        if column == name or (column == "scaling" and (power, table) != ("Q", "gen")):
            yield of_row(f"{power}G"), partial(_output, key, name, sign, 0)
            for limit, room in (("PMIN", -ROOM), ("PMAX", ROOM)) if gives_its_p else ():
                yield of_row(limit), partial(_output, key, name, sign, room)
        elif is_limit and column.endswith(name) and not (gives_its_p and power == "P"):
            side = sign * (1 if column.startswith("max") else -1)
            yield of_row(power + ("MAX" if side > 0 else "MIN")), partial(_limit, key, column, sign, side)


def _output(key: tuple[str, int], column: str, sign: int, room: float, cell: Cells) -> Any:
    return sign * cell(*key, column) * cell(*key, "scaling") + room


def _limit(key: tuple[str, int], column: str, sign: int, side: int, cell: Cells) -> Any:
    limit = sign * cell(*key, column) + side * ROOM
    return np.where(np.isnan(limit), side * np.inf, np.where(abs(limit) >= MISSING_LIMIT, limit * np.inf, limit))


def _voltage_formulas(net: Elements, row: int) -> Iterator[Formula]:
    for table, index in [key for key, at in net.folded.items() if at == row][:1]:
        raise InputError(f"the rating of {table} {index}, whose ends switches join, limits that bus's voltage too")
    for column, side in (("VMIN", -1), ("VMAX", 1)):
        yield _of_bus_row(net, row, column), partial(_voltage_limit, net, row, side)


def _voltage_limit(net: Elements, row: int, side: int, cell: Cells) -> Any:
    """The narrowest limit of the fused buses and their generators, or else a set point. NaN where those disagree."""
    column, narrowest = ("max_vm_pu", np.fmin) if side > 0 else ("min_vm_pu", np.fmax)
    limit: Any = np.nan
    held: Any = np.nan
    disagree: Any = False
    for key in net.at(row, "bus", "ext_grid", "gen"):
        runs = key[0] == "bus" or (key in net.rows and cell(*key, "in_service") != 0)
        if key[0] != "ext_grid":
            limit = narrowest(limit, np.where(runs, cell(*key, column), np.nan))
        if key[0] != "bus" and not net.has(*key, "controllable"):
            disagree = disagree | (runs & ~np.isnan(held) & ~np.isclose(held, cell(*key, "vm_pu")))
            held = np.where(runs, cell(*key, "vm_pu"), held)
    return np.where(disagree, np.nan, np.where(np.isnan(held), np.nan_to_num(limit, nan=1 + side), held + side * ROOM))


def _of_bus_row(net: Elements, row: int, column: str) -> Quantity:
    return Quantity("bus", int(net.case.bus[row, Bus.BUS_I]), column)


def _of_branch(net: Elements, table: str, index: int, column: str) -> Iterator[Formula]:
    def rating(cell: Cells) -> Any:
        own = partial(cell, table, index)
        if table == "line":
            nominal = own("max_i_ka") * np.sqrt(3) * net.cell("bus", int(own("from_bus")), "vn_kv")
        else:
            nominal = own("sn_mva")
        mva = own("max_loading_percent") / 100 * nominal * own("df") * own("parallel")
        return np.where(np.isnan(mva), 0, mva)

    if column == "in_service":
        yield Quantity("branch", net.rows[table, index] + 1, "BR_STATUS"), lambda cell: cell(table, index, column)
    else:
        yield Quantity("branch", net.rows[table, index] + 1, "RATE_A"), rating


def _cut_off(net: Elements, names: list[str], cells: dict[Quantity, Edit], warnings: list[str]) -> dict[Quantity, Edit]:
    """The changes that leave out the buses which outages cut off from every source, as pandapower does."""
    if not (statuses := {cell.id - 1: edit.values for cell, edit in cells.items() if cell.column == "BR_STATUS"}):
        return {}
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    bus, branch = net.case.bus, net.case.branch
    order = np.argsort(bus[:, Bus.BUS_I])
    ends = order[np.searchsorted(bus[:, Bus.BUS_I], branch[:, [Branch.F_BUS, Branch.T_BUS]], sorter=order)]
    outages = defaultdict(list)
    for scenario, is_out in enumerate(np.array(list(statuses.values())).T == 0):
        outages[is_out.tobytes()].append(scenario)
    dead: dict[int, Array] = defaultdict(partial(np.zeros, len(names), bool))
    for pattern, scenarios in outages.items():
        kept = np.delete(ends, np.array(list(statuses))[np.frombuffer(pattern, bool)], axis=0)
        island = connected_components(coo_array((np.ones(len(kept)), kept.T), (len(bus),) * 2), directed=False)[1]
        for row in np.flatnonzero(~np.isin(island, island[bus[:, Bus.BUS_TYPE] == BusType.REF])).tolist():
            if row not in dead and (cause := _why_not_left_out(net, row)):
                raise InputError(f"the scenario {names[scenarios[0]]!r:.60} cuts off {cause}; edit the network itself")
            dead[row][scenarios] = True
    if own := [made for row, made in dead.items() if net.case.labels["bus"][row]["indices"]]:
        which = listed(names[k] for k in np.flatnonzero(np.any(own, axis=0)))
        warnings.append(
            f"the scenarios {which} cut buses off from every source; as in runopp, those and their loads are left out"
        )
    gone = np.full(len(names), float(BusType.NONE))
    return {_of_bus_row(net, row, "BUS_TYPE"): Edit(gone, made) for row, made in sorted(dead.items())}


def _why_not_left_out(net: Elements, row: int) -> str | None:
    """What at this bus keeps an island from being left out exactly."""
    for table, index in net.at(row, "ext_grid", "gen", *_INJECTIONS):
        if (table, index) in net.rows and (table == "ext_grid" or net.has(table, index, "slack")):
            return f"{table} {index}, which would be the reference of an island of its own"
        if not net.is_unit(table, index) and net.has(table, index, "priced"):
            return f"{table} {index}, whose fixed cost would go with it"
    if net.case.gen[0, Gen.GEN_BUS] == (id := net.case.bus[row, Bus.BUS_I]) and net.has_constant_costs:
        return "the generator that bears the costs of fixed elements"
    return "an end of a DC line" if id in net.case.dcline[:, [DcLine.F_BUS, DcLine.T_BUS]] else None

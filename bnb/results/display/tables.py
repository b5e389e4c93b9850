"""A dispatch as tables with headings and units, for the terminal, the report and a notebook alike."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from bnb.results.display.changes import changes, has_discrete, is_status
from bnb.results.display.flows import outage_name, worst_first
from bnb.results.formatting import element_name, load_names, network_place, place, price_style, price_unit, printable

Row = dict[str, Any]


class Column(NamedTuple):
    """`key` names a field of the rows. A column with no `style` holds text."""

    key: str
    heading: str
    unit: str = ""
    style: str = ""


@dataclass(frozen=True)
class TextTable:
    """`places` has the bus or branch of each row, for the report's links to the network."""

    title: str
    columns: list[Column]
    cells: list[list[str]]
    places: list[str]

    @property
    def headings(self) -> list[str]:
        return [f"{column.heading} ({column.unit})" if column.unit else column.heading for column in self.columns]

    def lines(self) -> list[str]:
        units = [column.unit for column in self.columns]
        rows = [[column.heading for column in self.columns], *[units] * any(units), *self.cells]
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        aligned = [f"{'>' if column.style else '<'}{width}" for column, width in zip(self.columns, widths, strict=True)]
        return [self.title, *("  ".join(map(format, row, aligned)).rstrip() for row in rows)]


def solution_rows(solution: dict[str, list[Row]]) -> dict[str, list[Row]]:
    """The solution with each bus's generation, each unit's voltage, and the losses that the earliest results lack."""
    generation = {bus["id"]: complex(bus.get("pg_fixed", 0), bus.get("qg_fixed", 0)) for bus in solution["bus"]}
    for gen in solution["gen"]:
        generation[gen["bus"]] += complex(gen["pg"], gen["qg"])
    voltage = {bus["id"]: bus["vm"] for bus in solution["bus"]}
    return solution | {
        "gen": [gen | {"vg": voltage[gen["bus"]]} for gen in solution["gen"]],
        "bus": [bus | {"pg": generation[bus["id"]].real, "qg": generation[bus["id"]].imag} for bus in solution["bus"]],
        "branch": [branch | {"loss_mw": branch["pf"] + branch["pt"]} for branch in solution["branch"]],
    }


def data_frames(
    solution: dict[str, list[Row]], constraints: list[Row] | None, controls: list[Row] | None
) -> dict[str, Any]:
    import pandas as pd

    frames = {}
    for name, rows in solution_rows(solution).items():
        if rows or name != "dcline":
            index = pd.Index([row["id" if name == "bus" else "row"] for row in rows], name=name)
            frame = pd.DataFrame(rows, index)
            frames[name] = frame.astype({column: float for column in frame if frame[column].isna().all()})
    frames |= {"constraints": pd.DataFrame(constraints).set_index("name")} if constraints else {}
    frames |= {"controls": pd.DataFrame(controls)} if controls else {}
    if has_discrete(controls):
        frames["changes"] = pd.DataFrame(changes(controls), columns=[*frames["controls"], "change"])
    return frames


def flow_frames(violations: list[Row] | None, outages: list[Row] | None) -> dict[str, Any]:
    import pandas as pd

    frames = {} if violations is None else {"violations": pd.DataFrame(violations)}
    return frames | ({"outages": pd.DataFrame(outages).set_index("scenario")} if outages else {})


def dispatch_tables(result: Any) -> list[TextTable]:
    """The tables that have rows, each with the columns that have values."""
    if result.solution is None:
        return _approximate_tables(result) if result.approximation else _tables_of_flow(result)
    rows, per_mw = _with_element_names(solution_rows(result.solution)), price_unit(result.settings, "MW")
    style = price_style(result.settings)
    binding = [
        limit | {"place": place(limit), "price_unit": price_unit(result.settings, limit["unit"])}
        for limit in result.binding or []
    ]
    name, flows = Column("name", "Name"), _amounts(pf="P from", qf="Q from", pt="P to", qt="Q to")
    gen = [Column("row", "Gen", "", "d"), name, Column("bus", "Bus", "", "d"), *_amounts(pg="P", qg="Q")]
    gen += _amounts(pmin="P min", pmax="P max", qmin="Q min", qmax="Q max")
    bus = [
        Column("id", "Bus", "", "d"),
        name,
        Column("vm", "Voltage", "pu", ".3f"),
        Column("va", "Angle", "deg", ".3f"),
    ]
    bus += _amounts(pg="P gen", qg="Q gen", pg_fixed="Fixed P gen", qg_fixed="Fixed Q gen", pd="P load", qd="Q load")
    bus += [Column("lam_p", "P price", per_mw, style)]
    bus += [Column("lam_q", "Q price", price_unit(result.settings, "MVAr"), style)]
    branch = [
        Column("row", "Branch", "", "d"),
        name,
        Column("from", "From", "", "d"),
        Column("to", "To", "", "d"),
        *flows,
    ]
    branch += [Column("loss_mw", "P loss", "MW", ".3f"), Column("loss_mvar", "Q loss", "MVAr", ".2f")]
    branch += [Column("loading_percent", "Loading", "%", ".1f")]
    limit = [
        Column("place", "Element"),
        Column("kind", "Limit"),
        Column("value", "Value", "", ".3f"),
        Column("unit", "Unit"),
    ]
    limit += [Column("price", "Price", "", style), Column("price_unit", "Price unit")]
    shed = [Column("bus", "Bus", "", "d"), Column("name", "Loads")]
    shed += [Column("mw", "P", "MW", ".3f"), Column("mvar", "Q", "MVAr", ".3f")]
    tables = [
        *_tables_of_flow(result),
        _table("Load shed", shed, [entry | {"name": load_names(entry)} for entry in result.shed or []]),
        *_tables_of_additions(result),
        _table("Generators", gen, rows["gen"]),
        _table("Buses", bus, rows["bus"], lambda row: f"bus {row['id']}"),
        _table("Branches", branch, rows["branch"], lambda row: f"branch {row['row']}"),
        _table("DC lines", [Column("row", "Line", "", "d"), name, *flows], rows["dcline"]),
        _table("Binding limits", limit, binding),
    ]
    return [table for table in tables if table.cells]


def _tables_of_flow(result: Any) -> list[TextTable]:
    violation = [Column("place", "Element"), Column("kind", "Limit"), Column("value", "Value", "", ".6g")]
    violation += [Column("limit", "Allowed", "", ".6g"), Column("excess", "Excess", "", ".4g"), Column("unit", "Unit")]
    outage = [
        Column("place", "Outage"),
        Column("status", "Status"),
        Column("max_loading_percent", "Loading", "%", ".1f"),
    ]
    outage += [Column("min_voltage", "V min", "pu", ".3f"), Column("max_voltage", "V max", "pu", ".3f")]
    outage += [Column("violations", "Violations", "", "d"), Column("new_violations", "New", "", "d")]
    outage += [Column("lost_load_mw", "Lost load", "MW", ".2f"), Column("words", "Worst violation, or reason")]
    outages = [
        row | {"place": outage_name(row), "words": row["reason"] or row["worst_violation"]}
        for row in worst_first(result.outages or [])
    ]
    tables = [
        _table("Violations", violation, [item | {"place": place(item)} for item in result.violations or []]),
        _table("Outages", outage, outages, _outage_place),
    ]
    return [table for table in tables if table.cells]


def _outage_place(row: Row) -> str:
    return f"branch {row['id']}" if row["table"] == "branch" else f"bus {row['from_bus']}"


def _tables_of_additions(result: Any) -> list[TextTable]:
    limits = [Column("min", "Min", "", ".6g"), Column("max", "Max", "", ".6g")]
    constraint = [Column("name", "Name"), Column("value", "Value", "", ".6g"), *limits, Column("side", "Binds at")]
    constraint.append(Column("price", "Price", price_unit(result.settings, "unit"), ".6g"))
    control = [Column("place", "Element"), Column("column", "Control"), Column("setting", "Setting", "", ".6g")]
    control += [Column("case_setting", "In the case", "", ".6g"), *limits, Column("step", "Step", "", ".6g")]
    changed = [entry | {"place": place(entry)} for entry in changes(result.controls)]
    # A status that has changed is among the changes, and one that has not is no news.
    settings = [entry | {"place": place(entry)} for entry in result.controls or [] if not is_status(entry)]
    return [
        _table("Changes", [Column("place", "Element"), Column("change", "Change")], changed),
        _table("Constraints", constraint, result.constraints or []),
        _table("Controls", control, settings),
    ]


def _with_element_names(rows: dict[str, list[Row]]) -> dict[str, list[Row]]:
    """A row of a pandapower network is named by its element and index."""
    return {
        table: [row | {"name": name} if (name := element_name(row)) else row for row in listed]
        for table, listed in rows.items()
    }


def _approximate_tables(result: Any) -> list[TextTable]:
    price = Column("lam_p", "P price", price_unit(result.settings, "MW"), ".3f")
    gen = _with_element_names({"gen": result.approximation["gen"]})["gen"]
    return [
        _table("Generators", [Column("row", "Gen", "", "d"), Column("name", "Name"), *_amounts(pg="P")], gen),
        _table(
            "Buses",
            [Column("id", "Bus", "", "d"), Column("va", "Angle", "deg", ".3f"), price],
            result.approximation["bus"],
        ),
    ]


def _amounts(**headings: str) -> list[Column]:
    return [Column(key, heading, "MW" if key[0] == "p" else "MVAr", ".2f") for key, heading in headings.items()]


def _table(
    title: str, columns: list[Column], rows: list[Row], place_of: Callable[[Row], str] = network_place
) -> TextTable:
    used = [column for column in columns if any(row.get(column.key) not in (None, "") for row in rows)]
    cells = [[_cell(row.get(column.key), column.style) for column in used] for row in rows]
    return TextTable(title, used, cells, list(map(place_of, rows)))


def _cell(value: Any, style: str) -> str:
    if value is None:
        return "-"
    return format(value, style.replace(".", "z.")) if style else printable(str(value))

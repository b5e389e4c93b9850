"""From the records of a RAW file to a case."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from cases.errors import CaseError
from cases.formats.psse.branches import branch_tables, line_branches
from cases.formats.psse.buses import Buses
from cases.formats.psse.dc_lines import two_terminal_row, vsc_row, vsc_runs
from cases.formats.psse.devices import raw_devices
from cases.formats.psse.earlier import with_earlier_readings
from cases.formats.psse.machines import STATCOM, has_load_like_machine, machine_row, statcom_row
from cases.formats.psse.notes import Notes
from cases.formats.psse.parsing.line import Line
from cases.formats.psse.parsing.records import RawFile, parse_raw
from cases.formats.psse.stored_state import with_stored_state
from cases.formats.psse.substations import note_split_buses
from cases.formats.psse.transformers import transformer_branches
from cases.tables.case import Case, case_from_fields, with_loads_apart
from cases.tables.columns import BusType

# The sections that --ignore leaves out: its name for each, the field that is 0 out of service, and that one's default.
_DEVICES = {
    "VSC DC": ("vsc", "MDC", 1),
    "multi-terminal DC": ("mtdc", "MDC", 0),
    "FACTS": ("facts", "MODE", 1),
    "GNE": ("gne", "STATUS", 1),
    "induction machine": ("induction", "STAT", 1),
}


def read_raw(text: str, name: str, source: str, ignore: Collection[str]) -> Case:
    raw, notes = parse_raw(text), Notes()
    raw, ignored = _without_ignored(raw, ignore)
    _refuse_unsupported(raw)
    _require_whole_case(raw, notes)
    buses = Buses(raw, notes)
    branches = [*line_branches(raw, buses, notes), *transformer_branches(raw, buses, notes)]
    fields, flow_limit = branch_tables(raw, branches)
    injections, labels = _injections(raw, buses, notes)
    note_split_buses(raw, notes)
    fields |= injections | {"version": "2", "baseMVA": raw.base_mva, "bus": list(buses.rows.values())}
    fields["bus_name"] = np.array(list(buses.names.values()), object)[:, None]
    case = with_stored_state(case_from_fields(fields, name, source), raw.lines("generator"), notes)
    settings = {
        "flow_limit": flow_limit,
        "dclines": len(case.dcline) > 0,
        # PSS/E has no dispatchable loads.
        "convention": "pglib" if has_load_like_machine(case) else None,
    }
    frozen = _frozen_controls(raw)
    case = replace(
        case,
        settings={key: value for key, value in settings.items() if value},
        labels=labels,
        warnings=(*ignored, *frozen, *notes.warnings()),
        devices=raw_devices(raw, buses, branches),
        warnings_if_devices_move=frozen,
    )
    return with_loads_apart(with_earlier_readings(case, raw, buses, branches), buses.gross_loads())


def _running(raw: RawFile, section: str) -> list[Line]:
    _, status, default = _DEVICES[section]
    return [line for line in raw.lines(section) if line.number(status, default)]


def _without_ignored(raw: RawFile, ignore: Collection[str]) -> tuple[RawFile, list[str]]:
    """The file without the sections named in `ignore`, and a warning for each that had a device in service."""
    sections, warnings = raw.sections.copy(), []
    for section, (name, _, _) in _DEVICES.items():
        if name in ignore:
            warnings += [f"the {section} records are ignored, as asked"] * bool(_running(raw, section))
            sections[section] = []
    return replace(raw, sections=sections), warnings


def _refuse_unsupported(raw: RawFile) -> None:
    """Refuse, in one message, each kind of device that is in service and has no model here."""
    found = {
        "mtdc": ("a multi-terminal DC line", _running(raw, "multi-terminal DC")),
        "facts": ("a device with a series link", [line for line in _running(raw, "FACTS") if line.number("J", 0)]),
        "gne": ("a user's own model", _running(raw, "GNE")),
        "induction": ("an induction machine", _running(raw, "induction machine")),
    }
    if refused := {name: f"{lines[0].where} ({what})" for name, (what, lines) in found.items() if lines}:
        raise CaseError(
            f"{'; '.join(refused.values())}: such records change the problem and are not supported; to solve the case "
            f"without them, pass --ignore {','.join(refused)}"
        )


def _require_whole_case(raw: RawFile, notes: Notes) -> None:
    """IC = 1 marks changes to another case, but PSS/E 35.3 writes it on whole cases too."""
    if not raw.head.number("IC", 0):
        return
    has_swing_bus = any(line.number("IDE", 1) == BusType.REF for line in raw.lines("bus"))
    if not (has_swing_bus and raw.sections["generator"]):
        raise raw.head.error(
            "IC is 1, and the file lacks a swing bus or a machine: it holds changes to another case, and no whole one"
        )
    notes.add("IC is 1, which marks changes to another case, and the file is read as a whole one", raw.head)


def _injections(raw: RawFile, buses: Buses, notes: Notes) -> tuple[dict[str, Any], dict[str, list[dict[str, Any]]]]:
    """The tables of generators and DC lines, and what each of their rows is. STATCOMs follow the machines."""
    machines, statcoms = raw.lines("generator"), _running(raw, "FACTS")
    classic, vsc = raw.sections["two-terminal DC"], list(filter(vsc_runs, raw.sections["VSC DC"]))
    gen = [machine_row(line, buses, raw.base_mva, notes) for line in machines]
    gen += [statcom_row(line, buses, raw.base_mva, notes) for line in statcoms]
    dcline = [two_terminal_row(record, buses, notes) for record in classic]
    dcline += [vsc_row(record, buses, notes) for record in vsc]
    labels = {
        "gen": [*({} for _ in machines), *(_label(STATCOM, line) for line in statcoms)],
        "dcline": [*(_label("DC line", head) for head, *_ in classic), *(_label("VSC line", head) for head, *_ in vsc)],
    }
    return {"gen": gen, "dcline": dcline}, labels


def _label(element: str, line: Line) -> dict[str, Any]:
    return {"element": element, "index": line.text("NAME")}


def _frozen_controls(raw: RawFile) -> dict[str, str]:
    """The warning of them if there are any, and what is left of it once taps and shunts move."""
    windings = [line for record in raw.sections["transformer"] if record[0].number("STAT", 1) for line in record[2:]]
    devices = {
        "transformer taps and phase shifts": sum(line.number("COD", 0) > 0 for line in windings),
        "switched shunts": sum(line.number("STAT", 1) != 0 for line in raw.lines("switched shunt")),
    }
    classic = sum(line.number("MDC", 0) != 0 for line in raw.lines("two-terminal DC"))
    schedules = {"DC lines' schedules": classic + sum(map(vsc_runs, raw.sections["VSC DC"]))}
    warning = _frozen_warning(devices | schedules)
    return {warning: _frozen_warning(schedules)} if warning else {}


def _frozen_warning(counts: dict[str, int]) -> str:
    frozen = ", ".join(f"{what} ({count})" for what, count in counts.items() if count)
    return frozen and f"controls are frozen at the file's values: {frozen}"

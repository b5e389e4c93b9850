"""From the records of a RAW file to a case."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from cases.errors import CaseError
from cases.formats.psse.records import Line, RawFile, Record, parse_raw
from cases.formats.psse.transformers import (
    branch_row,
    second_winding_is_off_nominal,
    three_winding_branches,
    two_winding_branch,
)
from cases.tables.case import SETTINGS, Case, case_from_fields
from cases.tables.columns import Bus, BusType, Gen

_VMIN, _VMAX = 0.9, 1.1
# The devices that have no model here: the name for --ignore, and the field that is 0 if one is out of service.
_UNSUPPORTED = {
    "VSC DC": ("vsc", "MDC", 1),
    "multi-terminal DC": ("mtdc", "MDC", 0),
    "FACTS": ("facts", "MODE", 1),
    "GNE": ("gne", "STATUS", 1),
    "induction machine": ("induction", "STAT", 1),
}


class _Buses:
    """The rows of MATPOWER's bus table by bus number, which loads and shunts are added to."""

    def __init__(self, raw: RawFile) -> None:
        self.rows: dict[float, list[float]] = {}
        self.names: dict[float, str] = {}
        for line in sorted(raw.lines("bus"), key=lambda line: line.number("I")):
            if (number := line.number("I")) in self.rows or number < 1:
                raise line.error(f"bus {number:.15g} is {'listed twice' if number >= 1 else 'not a bus number'}")
            defaults = {
                "GL": 0,
                "BL": 0,
                "AREA": 1,
                "VM": 1,
                "VA": 0,
                "BASKV": 0,
                "ZONE": 1,
                "NVHI": _VMAX,
                "NVLO": _VMIN,
            }
            values = (line.number(name, default) for name, default in defaults.items())
            self.rows[number] = [number, line.choice("IDE", 1, range(1, 5)), 0, 0, *values]
            self.names[number] = line.text("NAME")
        if not self.rows:
            raise CaseError("the file has no bus data")
        self._next_star = 10 ** math.ceil(math.log10(max(self.rows) + 1)) + 1

    def at(self, line: Line, field: str = "I") -> list[float]:
        """A minus sign marks a branch's metered end."""
        if (number := abs(line.number(field))) not in self.rows:
            raise line.error(f"bus {number:.15g} is not in the bus data")
        return self.rows[number]

    def base_kv(self, line: Line, field: str) -> float:
        return self.at(line, field)[Bus.BASE_KV]

    def add(self, line: Line, field: str, column: Bus, amount: complex) -> None:
        """Add P + jQ to PD and QD, or G + jB to GS and BS."""
        row = self.at(line, field)
        row[column] += amount.real
        row[column + 1] += amount.imag

    def add_star(self, transformer: Record) -> float:
        head, impedances = transformer[:2]
        number, first, kind = self._next_star, self.at(head), BusType.PQ if head.number("STAT", 1) else BusType.NONE
        voltage = impedances.number("VMSTAR", 1), impedances.number("ANSTAR", 0)
        self.rows[number] = [number, kind, 0, 0, 0, 0, first[Bus.BUS_AREA], *voltage, 1, first[Bus.ZONE], _VMAX, _VMIN]
        self.names[number], self._next_star = f"star {head.text('NAME')}".strip(), number + 1
        return number


def read_raw(text: str, name: str, source: str, ignore: Collection[str]) -> Case:
    raw = parse_raw(text)
    warnings, buses = _refuse_unsupported(raw, ignore), _Buses(raw)
    _add_loads_and_shunts(raw, buses)
    fields: dict[str, Any] = {"version": "2", "baseMVA": raw.base_mva, "branch": _branches(raw, buses)}
    fields["gen"] = [_generator(line, buses, raw.base_mva) for line in raw.lines("generator")]
    if lines := [_dc_line(record, buses) for record in raw.sections["two-terminal DC"]]:
        fields |= {"dcline": lines, SETTINGS: {"dclines": 1}}
    fields |= {"bus": list(buses.rows.values()), "bus_name": np.array(list(buses.names.values()), object)[:, None]}
    return case_from_fields(
        fields, name, source, ignore, [*warnings, *_frozen_controls(raw), *_simplifications(raw, buses)]
    )


def _refuse_unsupported(raw: RawFile, ignore: Collection[str]) -> list[str]:
    running = {
        name: (section, lines)
        for section, (name, status, default) in _UNSUPPORTED.items()
        if (lines := [line for line in raw.lines(section) if line.number(status, default)])
    }
    if refused := [lines[0].where for name, (_, lines) in running.items() if name not in ignore]:
        raise CaseError(
            f"{'; '.join(refused)}: such records change the problem and are not supported; to solve the case without "
            f"them, pass --ignore {','.join(running)}"
        )
    return [f"the {section} records are ignored, as asked" for section, _ in running.values()]


def _add_loads_and_shunts(raw: RawFile, buses: _Buses) -> None:
    def pair(line: Line, real: str, imaginary: str) -> complex:
        return complex(line.number(real, 0), line.number(imaginary, 0))

    for line in raw.lines("load"):
        vm = buses.at(line)[Bus.VM]
        load = pair(line, "PL", "QL") + pair(line, "IP", "IQ") * vm + pair(line, "YP", "YQ").conjugate() * vm * vm
        load -= pair(line, "DGENP", "DGENQ") * line.choice("DGENF", 0, range(2))
        buses.add(line, "I", Bus.PD, load * line.choice("STATUS", 1, range(2)))
    for line in raw.lines("fixed shunt"):
        buses.add(line, "I", Bus.GS, pair(line, "GL", "BL") * line.choice("STATUS", 1, range(2)))
    for line in raw.lines("switched shunt"):
        buses.add(line, "I", Bus.GS, 1j * line.number("BINIT", 0) * line.choice("STAT", 1, range(2)))
    for line in raw.lines("branch"):
        for end in "IJ":
            buses.add(
                line, end, Bus.GS, pair(line, f"G{end}", f"B{end}") * raw.base_mva * line.choice("ST", 1, range(2))
            )


def _generator(line: Line, buses: _Buses, base_mva: float) -> list[float]:
    defaults = {
        "PG": 0,
        "QG": 0,
        "QT": 9999,
        "QB": -9999,
        "VS": 1,
        "MBASE": base_mva,
        "STAT": 1,
        "PT": 9999,
        "PB": -9999,
    }
    row = [buses.at(line)[Bus.BUS_I], *(line.number(name, default) for name, default in defaults.items())]
    return row + [0] * (Gen.MU_PMAX - len(row))


def _branches(raw: RawFile, buses: _Buses) -> list[list[float]]:
    """Lines, then switching devices, then transformers with two windings, then those with three."""
    rows = []
    for line in (*raw.lines("branch"), *raw.lines("switching device")):
        ends = buses.at(line, "I")[Bus.BUS_I], buses.at(line, "J")[Bus.BUS_I]
        # A switching device that is stuck closed has the status 2.
        closed = line.choice("ST", 1, range(3)) > 0
        rows.append(branch_row(line, ends, complex(line.number("R", 0), line.number("X")), closed))
    for record in sorted(raw.sections["transformer"], key=len):
        windings = len(record) - 2
        for field in "IJK"[:windings]:
            buses.at(record[0], field)
        if windings == 2:
            rows.append(two_winding_branch(record, buses.base_kv, raw.base_mva))
        else:
            rows += three_winding_branches(record, buses.add_star(record), buses.base_kv, raw.base_mva)
    return rows


def _dc_line(record: Record, buses: _Buses) -> list[float]:
    """Lossless, and within 15% of its schedule. A converter's Q lies between what its extreme firing angles give."""
    head, *converters = record
    mode, scheduled = head.choice("MDC", 0, range(3)), abs(head.number("SETVL"))
    power = (0, scheduled, scheduled * head.number("VSCHD") / 1000)[mode]
    ends, reactive = [buses.at(converter, "IP") for converter in converters], []
    for converter in converters:
        least, most = (math.radians(converter.number(name)) for name in ("ANMN", "ANMX"))
        # The largest angle is taken with an overlap of up to 60 degrees.
        reactive += [abs(power * math.tan(angle)) for angle in (least, math.acos((math.cos(most) + 0.5) / 2))]
    numbers, voltages = ([bus[column] for bus in ends] for column in (Bus.BUS_I, Bus.VM))
    return [*numbers, mode != 0, power, power, 0, 0, *voltages, 0.85 * power, 1.15 * power, *reactive, 0, 0]


def _in_service_transformers(raw: RawFile) -> list[Record]:
    return [record for record in raw.sections["transformer"] if record[0].number("STAT", 1)]


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{what} ({count})" for what, count in counts.items() if count)


def _frozen_controls(raw: RawFile) -> list[str]:
    windings = [line for record in _in_service_transformers(raw) for line in record[2:]]
    shunts = [line for line in raw.lines("switched shunt") if line.number("STAT", 1)]
    frozen = _counted(
        {
            "transformer taps and phase shifts": sum(line.number("COD", 0) > 0 for line in windings),
            "switched shunts": len(shunts),
        }
    )
    return [f"controls are frozen at the file's values: {frozen}"] * bool(frozen)


def _simplifications(raw: RawFile, buses: _Buses) -> list[str]:
    """Where the problem that `psse2mpc` makes is not PSS/E's own."""
    transformers = _in_service_transformers(raw)
    loads = [line for line in raw.lines("load") if line.number("STATUS", 1)]
    found = _counted(
        {
            f"buses without voltage limits get {_VMIN} to {_VMAX} per unit": sum(
                not line.text("NVLO") for line in raw.lines("bus")
            ),
            "loads that depend on voltage are fixed at the file's voltages": sum(
                any(line.number(name, 0) for name in ("IP", "IQ", "YP", "YQ")) for line in loads
            ),
            "magnetising admittances are left out": sum(
                any(record[0].number(name, 0) for name in ("MAG1", "MAG2")) for record in transformers
            ),
            "impedance correction tables are not applied": sum(
                any(line.number("TAB", 0) for line in record[2:]) for record in transformers
            ),
            "impedances are not referred through a second winding's tap": sum(
                len(record) == 4 and second_winding_is_off_nominal(record, buses.base_kv) for record in transformers
            ),
            "DC lines are lossless, within 15% of their schedules, and supply Q": sum(
                line.number("MDC", 0) != 0 for line in raw.lines("two-terminal DC")
            ),
        }
    )
    return [f"as in MATPOWER's psse2mpc, {found}"] * bool(found)

"""A RAW file's buses, with their loads and shunts, and the star points of its transformers."""

import math

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.psse.notes import Notes
from cases.formats.psse.parsing.line import Line, Record, is_quoted
from cases.formats.psse.parsing.records import RawFile
from cases.tables.columns import Bus, BusType

# PSS/E's defaults for NVLO and NVHI.
VMIN, VMAX = 0.9, 1.1
# The fields that fill the bus table from GS on, with their defaults.
_COLUMNS = {"GL": 0, "BL": 0, "AREA": 1, "VM": 1, "VA": 0, "BASKV": 0, "ZONE": 1, "NVHI": VMAX, "NVLO": VMIN}


class Buses:
    """The rows of MATPOWER's bus table by bus number. PD and QD are net of the loads' distributed generation."""

    def __init__(self, raw: RawFile, notes: Notes) -> None:
        self.rows: dict[float, list[float]] = {}
        self.names: dict[float, str] = {}
        self._gross: dict[float, complex] = {}
        for line in sorted(raw.lines("bus"), key=lambda line: line.number("I")):
            if (number := line.number("I")) in self.rows or number < 1:
                raise line.error(f"bus {number:.15g} is {'listed twice' if number >= 1 else 'not a bus number'}")
            values = (line.number(name, default) for name, default in _COLUMNS.items())
            self.rows[number] = [number, line.choice("IDE", 1, range(1, 5)), 0, 0, *values]
            self.names[number] = line.text("NAME")
            if not line.written("NVLO"):
                notes.add(f"buses without voltage limits get {VMIN} to {VMAX} per unit", line)
        if not self.rows:
            raise CaseError("the file has no bus data")
        self._next_star = 10 ** math.ceil(math.log10(max(self.rows) + 1)) + 1
        self._add_loads(raw, notes)
        self._add_shunts(raw)

    def at(self, line: Line, field: str = "I") -> list[float]:
        """The row of the bus that the field names. A minus sign marks a branch's metered end."""
        if is_quoted(name := line.written(field)):
            raise line.error(f"{field} is {name:.40}, not a number; save the file with bus numbers, and not names")
        if (number := abs(line.number(field))) not in self.rows:
            raise line.error(f"bus {number:.15g} is not in the bus data")
        return self.rows[number]

    def are_live(self, line: Line, *fields: str) -> bool:
        return all(self.at(line, field)[Bus.BUS_TYPE] != BusType.NONE for field in fields)

    def add_star(self, transformer: Record, live: bool) -> float:
        """Add the point where three windings meet, and return its number. It is no bus, so has no voltage limit."""
        head, impedances = transformer[:2]
        number, first, kind = self._next_star, self.at(head), BusType.PQ if live else BusType.NONE
        state = first[Bus.BUS_AREA], impedances.number("VMSTAR", 1), impedances.number("ANSTAR", 0), 1, first[Bus.ZONE]
        self.rows[number] = [number, kind, 0, 0, 0, 0, *state, math.inf, -math.inf]
        self.names[number], self._next_star = f"star {head.text('NAME')}".strip(), number + 1
        return number

    def gross_loads(self) -> Array:
        """PD and QD of each row, before distributed generation is taken off them."""
        loads = [self._gross.get(number, 0j) for number in self.rows]
        return np.column_stack([np.real(loads), np.imag(loads)])

    def add(self, line: Line, field: str, column: Bus, amount: complex) -> None:
        """Add P + jQ to PD and QD, or G + jB to GS and BS."""
        row = self.at(line, field)
        row[column] += amount.real
        row[column + 1] += amount.imag

    def _add_loads(self, raw: RawFile, notes: Notes) -> None:
        for line in raw.lines("load"):
            row, status = self.at(line), line.choice("STATUS", 1, range(2))
            vm, current, admittance = row[Bus.VM], line.pair("IP", "IQ"), line.pair("YP", "YQ")
            load = line.pair("PL", "QL") + current * vm + admittance.conjugate() * vm * vm
            generation = line.pair("DGENP", "DGENQ") * line.choice("DGENF", 0, range(2))
            self.add(line, "I", Bus.PD, (load - generation) * status)
            self._gross[row[Bus.BUS_I]] = self._gross.get(row[Bus.BUS_I], 0) + load * status
            if status and (current or admittance):
                notes.add("loads that depend on voltage are fixed at the file's voltages", line)

    def _add_shunts(self, raw: RawFile) -> None:
        for line in raw.lines("fixed shunt"):
            self.add(line, "I", Bus.GS, line.pair("GL", "BL") * line.choice("STATUS", 1, range(2)))
        for line in raw.lines("switched shunt"):
            self.add(line, "I", Bus.GS, 1j * line.number("BINIT", 0) * line.choice("STAT", 1, range(2)))

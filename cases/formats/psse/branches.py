"""A RAW file's lines and switching devices, and the tables of all its branches."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from cases.formats.psse.buses import Buses
from cases.formats.psse.notes import Notes
from cases.formats.psse.parsing.line import Line
from cases.formats.psse.parsing.records import RawFile
from cases.tables.columns import Bus


class RawBranch(NamedTuple):
    """A line, or a transformer or one of its windings. `line` has its ratings, and any charging or phase shift.

    `shunts` are admittances at its two buses, which are switched with it.
    """

    line: Line
    ends: tuple[float, float]
    impedance: complex
    status: bool
    tap: float = 0
    shunts: tuple[complex, complex] = (0, 0)

    @property
    def is_rated(self) -> bool:
        return self.line.number("RATE1", 0) != 0

    def row(self) -> list[float]:
        """Its row in MATPOWER's branch table."""
        series = self.impedance.real, self.impedance.imag, self.line.number("B", 0)
        rates = (self.line.number(f"RATE{k}", 0) for k in (1, 2, 3))
        return [*self.ends, *series, *rates, self.tap, self.line.number("ANG", 0), self.status, -360, 360]

    def shunt_row(self) -> list[float]:
        """Its row in `branch_shunt`, whose from end lies behind the tap."""
        near, far = self.shunts[0] * (self.tap or 1) * (self.tap or 1), self.shunts[1]
        return [near.real, near.imag, far.real, far.imag]


def line_branches(raw: RawFile, buses: Buses, notes: Notes) -> list[RawBranch]:
    """The lines, and then the switching devices."""
    return [_line(line, buses, raw.base_mva, notes) for line in (*raw.lines("branch"), *raw.lines("switching device"))]


def _line(line: Line, buses: Buses, base_mva: float, notes: Notes) -> RawBranch:
    ends = buses.at(line, "I")[Bus.BUS_I], buses.at(line, "J")[Bus.BUS_I]
    # A switching device that is stuck closed has the status 2.
    closed = line.choice("ST", 1, range(3)) > 0
    branch = RawBranch(line, ends, complex(line.number("R", 0), line.number("X")), closed)
    shunts = line.pair("GI", "BI"), line.pair("GJ", "BJ")
    if not (any(shunts) and closed and buses.are_live(line, "I", "J")) or branch.is_rated:
        return branch._replace(shunts=shunts)
    # No rating sees these shunts. At the buses they state the same problem, in the tables that stored proofs rest on.
    for end, shunt in zip("IJ", shunts, strict=True):
        buses.add(line, end, Bus.GS, shunt * base_mva)
    notes.add("the shunts of unrated lines are added to their buses, and stay there if a scenario opens the line", line)
    return branch


def rates_current(raw: RawFile, branch: RawBranch) -> bool:
    """Whether its ratings are currents, in MVA at 1 per unit. The file's first line says so for each kind of branch."""
    return raw.head.number("XFRRAT" if branch.line.section == "transformer" else "NXFRAT", 0) > 0


def branch_tables(raw: RawFile, branches: Sequence[RawBranch]) -> tuple[dict[str, Any], str | None]:
    """MATPOWER's branch table with our additions to it, and the kind of flow limit if any rating is a current."""
    tables: dict[str, Any] = {
        "branch": [branch.row() for branch in branches],
        "branch_shunt": [branch.shunt_row() for branch in branches],
        "branch_tie": [[branch.impedance == 0] for branch in branches],
    }
    kinds = {rates_current(raw, branch) for branch in branches if branch.is_rated}
    if len(kinds) == 2:
        return tables | {"branch_current_rating": [[rates_current(raw, branch)] for branch in branches]}, "mixed"
    return tables, "current" if True in kinds else None

"""A RAW file's machines and STATCOMs, as rows of MATPOWER's generator table."""

import math

from cases.formats.psse.buses import Buses
from cases.formats.psse.notes import Notes
from cases.formats.psse.parsing.line import Line
from cases.tables.case import Case
from cases.tables.columns import Bus, Gen

# The `element` of a STATCOM's row in `Case.labels`.
STATCOM = "STATCOM"
# The fields that fill the table from PG on, with their defaults. None stands for the system's MVA base.
_COLUMNS = {"PG": 0, "QG": 0, "QT": 9999, "QB": -9999, "VS": 1, "MBASE": None, "STAT": 1, "PT": 9999, "PB": -9999}
# The values of WMOD under which QT and QB do not count.
_WITHIN_POWER_FACTOR, _AT_POWER_FACTOR, _INFEED = 2, 3, 4


def stated_row(line: Line, buses: Buses, base_mva: float) -> list[float]:
    """A machine's fields as they stand."""
    values = (line.number(name, base_mva if default is None else default) for name, default in _COLUMNS.items())
    return _padded([buses.at(line)[Bus.BUS_I], *values])


def machine_row(line: Line, buses: Buses, base_mva: float, notes: Notes) -> list[float]:
    """A machine with the reactive limits that its WMOD gives it."""
    row, mode = stated_row(line, buses, base_mva), line.choice("WMOD", 0, range(5))
    if mode == _INFEED:
        row[Gen.QMIN] = row[Gen.QMAX] = row[Gen.QG]
        notes.add("infeed machines (WMOD 4) keep the file's QG", line)
    elif mode in (_WITHIN_POWER_FACTOR, _AT_POWER_FACTOR):
        _follow_power_factor(row, line, mode, notes)
    return row


def reactive_share(line: Line, field: str) -> float:
    """Q over P at the power factor in this field. It has that field's sign."""
    if not 0 < abs(factor := line.number(field, 1)) <= 1:
        raise line.error(f"{field} is {factor:g}, and a power factor must be from -1 to 1, and not 0")
    return math.sqrt((1 - factor) * (1 + factor)) / factor


def statcom_row(line: Line, buses: Buses, base_mva: float, notes: Notes) -> list[float]:
    """A source of Q alone. SHMX limits its current, and so its Q at 1 per unit."""
    if (most := line.number("SHMX", 9999)) < 0:
        raise line.error(f"SHMX is {most:g}, and must not be negative")
    notes.add("STATCOMs are generators of Q alone, within what their current limit gives at 1 per unit", line)
    return _padded([buses.at(line)[Bus.BUS_I], 0, 0, most, -most, line.number("VSET", 1), base_mva, 1, 0, 0])


def has_load_like_machine(case: Case) -> bool:
    """Whether MATPOWER's convention would tie some machine's Q to its P, as that of a dispatchable load."""
    gen = case.gen[case.gen[:, Gen.GEN_STATUS] > 0]
    return bool(gen[(gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0)][:, [Gen.QMIN, Gen.QMAX]].any())


def _padded(row: list[float]) -> list[float]:
    return row + [0] * (Gen.MU_PMAX - len(row))


def _follow_power_factor(row: list[float], line: Line, mode: int, notes: Notes) -> None:
    """Keep Q between two lines through the origin, which are one line if the power factor is fixed."""
    share = reactive_share(line, "WPF")
    shares = (share, share if mode == _AT_POWER_FACTOR else -share)
    if mode == _WITHIN_POWER_FACTOR and share and row[Gen.PMIN] < 0 < row[Gen.PMAX]:
        # The two wedges of abs(Q) <= share abs(P) are not one convex set.
        row[Gen.PMIN if row[Gen.PG] >= 0 else Gen.PMAX] = 0
        notes.add("machines whose reactive limits follow from P (WMOD 2) keep the sign of the file's PG", line)
    corners = [slope * row[limit] for slope in shares for limit in (Gen.PMIN, Gen.PMAX)]
    row[Gen.QMIN], row[Gen.QMAX] = min(corners), max(corners)
    if share and row[Gen.PMIN] < row[Gen.PMAX]:
        far = max(row[Gen.PMIN], row[Gen.PMAX], key=abs)
        row[Gen.PC1], row[Gen.PC2] = (0, abs(far)) if mode == _AT_POWER_FACTOR else sorted((0, far))
        row[Gen.QC1MIN], row[Gen.QC1MAX] = sorted(slope * row[Gen.PC1] for slope in shares)
        row[Gen.QC2MIN], row[Gen.QC2MAX] = sorted(slope * row[Gen.PC2] for slope in shares)

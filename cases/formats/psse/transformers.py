"""A RAW file's transformers as MATPOWER's branches. One with three windings is three branches to a new star bus."""

import math
from collections.abc import Callable

from cases.formats.psse.records import Line, Record

# For each winding of three, the value of STAT that takes it alone out of service.
_WINDING_OUT = (4, 2, 3)

BaseKv = Callable[[Line, str], float]


def branch_row(line: Line, ends: tuple[float, float], impedance: complex, status: float, tap: float = 0) -> list[float]:
    """`line` has the ratings, and any charging or phase shift."""
    rates = (line.number(f"RATE{k}", 0) for k in (1, 2, 3))
    return [
        *ends,
        impedance.real,
        impedance.imag,
        line.number("B", 0),
        *rates,
        tap,
        line.number("ANG", 0),
        status,
        -360,
        360,
    ]


def two_winding_branch(record: Record, base_kv: BaseKv, base_mva: float) -> list[float]:
    head, _, first, _ = record
    tap = _ratio(record, 0, base_kv) / _ratio(record, 1, base_kv)
    ends = head.number("I"), head.number("J")
    return branch_row(first, ends, _impedance(record, 0, base_kv, base_mva), head.choice("STAT", 1, range(2)), tap)


def three_winding_branches(record: Record, star: float, base_kv: BaseKv, base_mva: float) -> list[list[float]]:
    head, status = record[0], record[0].choice("STAT", 1, range(5))
    between = [_impedance(record, k, base_kv, base_mva) for k in range(3)]
    return [
        branch_row(
            record[2 + k],
            (head.number("IJK"[k]), star),
            (between[k] + between[k - 1] - between[k - 2]) / 2,
            status not in (0, _WINDING_OUT[k]),
            _ratio(record, k, base_kv),
        )
        for k in range(3)
    ]


def second_winding_is_off_nominal(record: Record, base_kv: BaseKv) -> bool:
    return not math.isclose(_ratio(record, 1, base_kv), 1, rel_tol=1e-6)


def _ratio(record: Record, winding: int, base_kv: BaseKv) -> float:
    """The winding's voltage in per unit of its bus's. CW says that it is given so, in kV, or in per unit of NOMV."""
    head, line = record[0], record[2 + winding]
    if (code := head.choice("CW", 1, range(1, 4))) == 2:
        bus_kv = _positive_kv(record, winding, base_kv)
        ratio = line.number("WINDV", bus_kv) / bus_kv
    else:
        ratio = line.number("WINDV", 1) * (_nominal(record, winding, base_kv) if code == 3 else 1)
    # For a pure phase shifter, MATPOWER's `save2psse` writes its own TAP of 0, which stands for 1.
    if ratio < 0 or (ratio == 0 and winding > 0):
        raise line.error(f"WINDV is {line.text('WINDV')}, and must be positive")
    return ratio


def _nominal(record: Record, winding: int, base_kv: BaseKv) -> float:
    """NOMV in per unit of the bus's base voltage. A NOMV of 0 stands for that base."""
    nominal = record[2 + winding].number("NOMV", 0)
    return nominal / _positive_kv(record, winding, base_kv) if nominal else 1.0


def _positive_kv(record: Record, winding: int, base_kv: BaseKv) -> float:
    if not (bus_kv := base_kv(record[0], "IJK"[winding])) > 0:
        raise record[0].error(f"its winding {winding + 1} is given in kV, and its bus has no base voltage")
    return bus_kv


def _impedance(record: Record, winding: int, base_kv: BaseKv, base_mva: float) -> complex:
    """From this winding to the next, on the system's base.

    CZ says that it is given so, on the winding's own base, or as the load loss in W and the impedance's magnitude.
    """
    line, pair = record[1], ("1-2", "2-3", "3-1")[winding]
    r, x = line.number(f"R{pair}", 0), line.number(f"X{pair}")
    if (code := record[0].choice("CZ", 1, range(1, 4))) == 1:
        return complex(r, x)
    if not (own_mva := line.number(f"SBASE{pair}", base_mva)) > 0:
        raise line.error(f"SBASE{pair} is {own_mva:g}, and must be positive")
    if code == 3:
        r = 1e-6 * r / own_mva
        if abs(x) < abs(r):
            raise line.error(f"the load loss R{pair} is more than the impedance X{pair} allows")
        x = math.sqrt((x - r) * (x + r))
    nominal = _nominal(record, winding, base_kv)
    return complex(r, x) * nominal * nominal * base_mva / own_mva

"""A RAW file's two-terminal and VSC DC lines, as rows of MATPOWER's `dcline` table.

Each carries its schedule, as in PSS/E. That fixes its current, so its losses are exact. Units are kV, kA, ohms and MW.
"""

import math
from typing import NamedTuple

from cases.formats.psse.buses import Buses
from cases.formats.psse.machines import reactive_share
from cases.formats.psse.notes import Notes
from cases.formats.psse.parsing.line import Line, Record
from cases.tables.columns import Bus

# A six-pulse bridge's DC voltage at no load and no delay, for each kV between its AC phases.
_BRIDGE_GAIN = 3 * math.sqrt(2) / math.pi
# The values of a VSC's TYPE.
_SETS_VOLTAGE, _SETS_POWER = 1, 2


class _Terminal(NamedTuple):
    """What a converter injects at its bus."""

    bus: list[float]
    p: float = 0
    least_q: float = 0
    most_q: float = 0


def two_terminal_row(record: Record, buses: Buses, notes: Notes) -> list[float]:
    """A line between a rectifier and an inverter, both of which absorb Q."""
    head, rectifier, inverter = record
    if not (mode := head.choice("MDC", 0, range(3))) or not head.number("SETVL"):
        return _row(_Terminal(buses.at(rectifier, "IP")), _Terminal(buses.at(inverter, "IP")), mode != 0)
    order, resistance, compounding = head.number("SETVL"), head.number("RDC", 0), head.number("RCOMP", 0)
    # VSCHD is held at the point that lies RCOMP ohms up the line from the inverter.
    held = head.positive("VSCHD")
    if mode == 2:
        current = abs(order) / 1000
    else:
        current = _current(head, abs(order), held, resistance - compounding if order > 0 else -compounding)
    if not (received_kv := held - compounding * current) > 0:
        raise head.error("at its schedule, RCOMP leaves the inverter no voltage")
    notes.add(
        "two-terminal DC converters absorb any Q that their range of firing angles gives, as if their taps were free",
        head,
    )
    if rectifier.number("XCAP", 0) or inverter.number("XCAP", 0):
        notes.add("the commutating capacitors of two-terminal DC converters are left out", head)
    sender = _bridges(rectifier, buses, received_kv + resistance * current, current, -1, notes)
    return _row(sender, _bridges(inverter, buses, received_kv, current, 1, notes), True)


def vsc_runs(record: Record) -> bool:
    return bool(record[0].number("MDC", 1)) and any(converter.number("TYPE", 1) for converter in record[1:])


def vsc_row(record: Record, buses: Buses, notes: Notes) -> list[float]:
    """A line between two voltage source converters."""
    head, first, second = record
    kinds = first.choice("TYPE", None, range(3)), second.choice("TYPE", None, range(3))
    if kinds == (_SETS_VOLTAGE, _SETS_POWER):
        powers = _holder_power(head, first, second), second.number("DCSET")
    elif kinds == (_SETS_POWER, _SETS_VOLTAGE):
        powers = first.number("DCSET"), _holder_power(head, second, first)
    elif kinds == (_SETS_POWER, _SETS_POWER) and first.number("DCSET") + second.number("DCSET") <= 0:
        # PSS/E wants one of each type, but PowSyBl writes this.
        powers = first.number("DCSET"), second.number("DCSET")
        notes.add("VSC lines whose converters both set their power lose the difference", head)
    else:
        raise head.error(
            f"its converters are of TYPE {kinds[0]} and {kinds[1]}, and a VSC line is supported with one of TYPE 1 and "
            "one of TYPE 2; to solve the case without its VSC lines, pass --ignore vsc"
        )
    terminals = _converter(first, buses, powers[0], notes), _converter(second, buses, powers[1], notes)
    sender, receiver = sorted(terminals, key=lambda terminal: terminal.p)
    return _row(sender, receiver, True)


def _holder_power(head: Line, holder: Line, follower: Line) -> float:
    """What the converter that holds the DC voltage injects, while the other injects its set power."""
    held, order, current = holder.positive("DCSET"), follower.number("DCSET"), 0.0
    # The current, from holder to follower, also carries the follower's loss, which depends on it a little.
    for _ in range(100):
        before, current = current, _current(head, order + _loss(follower, current), held, -head.number("RDC", 0))
        if math.isclose(before, current, rel_tol=1e-14):
            return -held * current - _loss(holder, current)
    raise follower.error("its loss for each ampere, BLOSS, is too large for the line's voltage")


def _row(sender: _Terminal, receiver: _Terminal, status: bool) -> list[float]:
    sent, (source, target) = -sender.p, (sender.bus, receiver.bus)
    state = sent, receiver.p, 0, 0, source[Bus.VM], target[Bus.VM]
    limits = sent, sent, sender.least_q, sender.most_q, receiver.least_q, receiver.most_q
    return [source[Bus.BUS_I], target[Bus.BUS_I], status, *state, *limits, sent - receiver.p, 0]


def _current(head: Line, power: float, voltage: float, resistance: float) -> float:
    """The smaller current I with (voltage + resistance I) I = power."""
    if not (square := voltage * voltage + 4 * resistance * power) > 0:
        raise head.error(f"its resistance is too large to carry {abs(power):g} MW at {voltage:g} kV")
    return 2 * power / (voltage + math.sqrt(square))


def _bridges(line: Line, buses: Buses, dc_kv: float, current: float, sign: int, notes: Notes) -> _Terminal:
    """A rectifier (`sign` -1) or an inverter (1), by the equations of Kimbark, Direct Current Transmission (1971)."""
    bus, count = buses.at(line, "IP"), line.number("NB", 1)
    least, most = sorted(line.number(name) for name in ("ANMN", "ANMX"))
    if least < 0 or least >= 90:
        raise line.error(f"its least firing angle is {least:g} degrees, and must be from 0 to under 90")
    # The mean DC voltage without the resistive drop, and the drop from commutation.
    inner_kv = dc_kv - sign * 2 * count * line.number("RC", 0) * current
    drop = 3 / math.pi * count * line.number("XC", 0) * current
    if not (inner_kv > 0 and drop >= 0):
        raise line.error("NB, RC and XC leave the converter no DC voltage")
    # A larger angle needs a higher voltage at the valves, and the lowest tap gives the highest.
    if (lowest_tap := line.number("TMN", 0.51)) > 0:
        valve_kv = bus[Bus.VMAX] * line.number("EBAS", 0) * line.number("TR", 1) / lowest_tap
        if (no_load_kv := _BRIDGE_GAIN * count * valve_kv) > inner_kv + drop:
            most = min(most, max(least, math.degrees(math.acos((inner_kv + drop) / no_load_kv))))

    def injected(degrees: float) -> float:
        # Rounded, so that the case's digest does not depend on the last digit of a platform's cosine.
        return -math.inf if degrees >= 90 else -round(inner_kv * current * _tangent(degrees, inner_kv, drop), 7)

    # Without overlap, a state that PSS/E solved has no Q at all. The range holds both that and what the angles give.
    if not line.number("XC", 0):
        notes.add("two-terminal DC converters whose XC is 0 may absorb no Q at all, as in PSS/E", line)
        least = 0
    return _Terminal(bus, sign * dc_kv * current, injected(most), injected(least))


def _tangent(degrees: float, inner_kv: float, drop: float) -> float:
    """Q over P of a converter at this angle of firing or of extinction."""
    start = math.radians(degrees)
    end = math.acos(math.cos(start) * (inner_kv - drop) / (inner_kv + drop))
    if end - start < 1e-7:
        return math.tan(start)
    overlap = end - start
    return (overlap - math.sin(overlap) * math.cos(start + end)) / (math.sin(overlap) * math.sin(start + end))


def _loss(converter: Line, current: float) -> float:
    """ALOSS and MINLOSS are in kW, and BLOSS in kW for each ampere."""
    linear = converter.number("ALOSS", 0) / 1000 + converter.number("BLOSS", 0) * abs(current)
    return max(linear, converter.number("MINLOSS", 0) / 1000)


def _converter(line: Line, buses: Buses, p: float, notes: Notes) -> _Terminal:
    """A VSC that injects `p`, with Q at its power factor or within its limits, and within its ratings."""
    bus = buses.at(line, "IBUS")
    if line.choice("MODE", 1, range(1, 3)) == 2:
        least = most = p * reactive_share(line, "ACSET")
    else:
        least, most = line.number("MINQ", -9999), line.number("MAXQ", 9999)
    by_power = line.number("SMAX", 0) or math.inf
    by_current = math.sqrt(3) * bus[Bus.BASE_KV] * line.number("IMAX", 0) / 1000 or math.inf
    rating = min(by_power, by_current)
    room = math.sqrt(max(0, (rating - p) * (rating + p)))
    if abs(p) > rating or max(least, -room) > min(most, room):
        raise line.error(
            f"{abs(p):.6g} MW with Q from {least:.6g} to {most:.6g} MVAr does not fit its rating of {rating:.6g} MVA, "
            "and cutting back a schedule is not supported; to solve the case without its VSC lines, pass --ignore vsc"
        )
    if math.hypot(p, max(-least, most)) > by_current * min(1, bus[Bus.VMIN]) < by_power:
        notes.add("the current limits of VSC converters are taken at 1 per unit", line)
    return _Terminal(bus, p, max(least, -room), min(most, room))

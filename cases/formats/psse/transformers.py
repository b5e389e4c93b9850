"""A RAW file's transformers as branches. One with three windings is three branches to a new star bus.

PSS/E puts an ideal ratio at each winding's bus, and the impedances between those ratios.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from cases.formats.psse.branches import RawBranch
from cases.formats.psse.buses import Buses
from cases.formats.psse.corrections import Corrections
from cases.formats.psse.notes import Notes
from cases.formats.psse.parsing.line import Line, Record
from cases.formats.psse.parsing.records import RawFile
from cases.tables.columns import Bus

# For each winding of three, the value of STAT that takes it alone out of service.
_WINDING_OUT = (4, 2, 3)
# Relative to its terms, a sum or a quotient that is off by less than this is off by rounding alone.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Transformer:
    """A record's quantities in per unit. Windings are counted from 0."""

    record: Record
    buses: Buses
    base_mva: float

    @property
    def head(self) -> Line:
        return self.record[0]

    @property
    def windings(self) -> list[Line]:
        return self.record[2:]

    def bus(self, winding: int) -> list[float]:
        return self.buses.at(self.head, "IJK"[winding])

    def ratio(self, winding: int) -> float:
        """The winding's voltage in per unit of its bus's. By CW, it is given so, in kV, or in per unit of NOMV."""
        line = self.windings[winding]
        if (code := self.head.choice("CW", 1, range(1, 4))) == 2:
            ratio = line.number("WINDV", self._bus_kv(winding)) / self._bus_kv(winding)
        else:
            ratio = line.number("WINDV", 1) * (self.nominal(winding) if code == 3 else 1)
        # For a pure phase shifter, MATPOWER's `save2psse` writes its own TAP of 0, which stands for 1.
        if ratio < 0 or (ratio == 0 and winding > 0):
            raise line.error(f"WINDV is {line.text('WINDV')}, and must be positive")
        return ratio

    def unit(self, winding: int) -> float:
        """The ratio that a WINDV of 1 stands for."""
        code = self.head.number("CW", 1)
        return 1 / self._bus_kv(winding) if code == 2 else self.nominal(winding) if code == 3 else 1.0

    def nominal(self, winding: int) -> float:
        """NOMV in per unit of the bus's base voltage. A NOMV of 0 stands for that base."""
        if (nominal := self.windings[winding].number("NOMV", 0)) < 0:
            raise self.windings[winding].error(f"NOMV is {nominal:g}, and must not be negative")
        return nominal / self._bus_kv(winding) if nominal else 1.0

    def setting(self, winding: int) -> tuple[float, float]:
        """The winding's ratio and its phase shift in degrees, on which an impedance correction depends."""
        return self.ratio(winding) or 1, self.windings[winding].number("ANG", 0)

    def impedance(self, winding: int, scale: float = 1.0) -> complex:
        """The impedance from this winding to the next on the system's MVA base, times the square of `scale`.

        By CZ, it is given so, on the pair's own MVA base, or as the load loss in W and the magnitude on that base.
        """
        line, pair = self.record[1], ("1-2", "2-3", "3-1")[winding]
        r, x = line.number(f"R{pair}", 0), line.number(f"X{pair}")
        if (code := self.head.choice("CZ", 1, range(1, 4))) == 1:
            return complex(r, x) * scale * scale
        own_mva = line.positive(f"SBASE{pair}", self.base_mva)
        if code == 3:
            r = 1e-6 * r / own_mva
            if abs(x) < abs(r):
                raise line.error(f"the load loss R{pair} is more than the impedance X{pair} allows")
            x = math.sqrt((x - r) * (x + r))
        return complex(r, x) * scale * scale * self.base_mva / own_mva

    def magnetising(self, notes: Notes) -> complex:
        """The admittance at the first winding's bus.

        By CM, it is given so, or as the loss in W and the current on the base SBASE1-2, both at NOMV1.
        """
        given = self.head.pair("MAG1", "MAG2")
        if not given or self.head.choice("CM", 1, range(1, 3)) == 1:
            return given
        g = 1e-6 * given.real / self.base_mva
        size = abs(given.imag) * self.record[1].positive("SBASE1-2", self.base_mva) / self.base_mva
        if size < abs(g):
            notes.add("transformers whose exciting current is too small for their no-load loss draw no Q", self.head)
        return complex(g, -math.sqrt(max(0, (size - g) * (size + g)))) / self.nominal(0) / self.nominal(0)

    def _bus_kv(self, winding: int) -> float:
        if not (bus_kv := self.bus(winding)[Bus.BASE_KV]) > 0:
            raise self.head.error(f"its winding {winding + 1} is given in kV, and its bus has no base voltage")
        return bus_kv


def transformers(raw: RawFile, buses: Buses) -> list[Transformer]:
    """Those with two windings, and then those with three."""
    return [Transformer(record, buses, raw.base_mva) for record in sorted(raw.sections["transformer"], key=len)]


def transformer_branches(raw: RawFile, buses: Buses, notes: Notes) -> list[RawBranch]:
    corrections, branches = Corrections(raw, notes), []
    for transformer in transformers(raw, buses):
        if len(transformer.windings) == 2:
            branches.append(_two_windings(transformer, corrections, notes))
        else:
            branches += _three_windings(transformer, corrections, notes)
    return branches


def star_legs(between: Sequence[complex]) -> list[complex]:
    """Each winding's impedance to the star point, from the impedances of each winding to the next."""
    return [(between[k] + between[k - 1] - between[k - 2]) / 2 for k in range(3)]


def is_nominal(ratio: float) -> bool:
    return abs(ratio - 1) < _ROUNDING


def _two_windings(transformer: Transformer, corrections: Corrections, notes: Notes) -> RawBranch:
    """The second ratio moves to the first bus, and takes the impedance through it."""
    first, second, line = transformer.ratio(0), transformer.ratio(1), transformer.windings[0]
    impedance = transformer.impedance(0, 1.0 if is_nominal(second) else second)
    return RawBranch(
        line,
        (transformer.bus(0)[Bus.BUS_I], transformer.bus(1)[Bus.BUS_I]),
        impedance * corrections.factor(line, *transformer.setting(0)),
        bool(transformer.head.choice("STAT", 1, range(2))),
        first / second if first or second == 1 else 1 / second,
        (transformer.magnetising(notes), 0),
    )


def _three_windings(transformer: Transformer, corrections: Corrections, notes: Notes) -> list[RawBranch]:
    """ZCOD says whether a winding's correction applies to its leg, or to its impedance to the next winding."""
    head, lines = transformer.head, transformer.windings
    on_pairs = head.choice("ZCOD", 0, range(2))
    followed = followed_windings(transformer, notes) if on_pairs else range(3)
    factors = [corrections.factor(line, *transformer.setting(k)) for line, k in zip(lines, followed, strict=True)]
    between = [transformer.impedance(k) * (factors[k] if on_pairs else 1) for k in range(3)]
    noise = _ROUNDING * sum(map(abs, between))
    legs = [complex(*(part if abs(part) > noise else 0 for part in (z.real, z.imag))) for z in star_legs(between)]
    closed = [head.choice("STAT", 1, range(5)) not in (0, out) for out in _WINDING_OUT]
    live = any(closed[k] and transformer.buses.are_live(head, "IJK"[k]) for k in range(3))
    star = transformer.buses.add_star(transformer.record, live)
    if live and any(line.number("RATE1", 0) for line in lines):
        notes.add("the ratings of transformers with three windings also hold at their star points", head)
    return [
        RawBranch(
            lines[k],
            (transformer.bus(k)[Bus.BUS_I], star),
            legs[k] * (1 if on_pairs else factors[k]),
            closed[k],
            transformer.ratio(k),
            (transformer.magnetising(notes) if k == 0 else 0, 0),
        )
        for k in range(3)
    ]


def followed_windings(transformer: Transformer, notes: Notes) -> Sequence[int]:
    """Under ZCOD 1, the winding at whose setting each of the three tables is read.

    PSS/E then allows one adjustable winding. Its solved sample case balances only if all tables follow that one.
    """
    adjustable = [k for k, line in enumerate(transformer.windings) if line.number("COD", 0)]
    if len(adjustable) == 1:
        return adjustable * 3
    if any(line.number("TAB", 0) for line in transformer.windings):
        cause = "under ZCOD 1 without exactly one adjustable winding, each correction table follows its own winding"
        notes.add(cause, transformer.head)
    return range(3)

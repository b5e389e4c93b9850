"""The ranges and steps of a RAW file's tap changers, phase shifters and switched shunts.

A plain solve does not need them, so a fault in their fields holds the device, and refuses no file.
"""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from cases.errors import CaseError
from cases.formats.psse.branches import RawBranch
from cases.formats.psse.buses import Buses
from cases.formats.psse.corrections import Corrections
from cases.formats.psse.notes import Notes
from cases.formats.psse.parsing.layout import BLOCKS
from cases.formats.psse.parsing.line import Line
from cases.formats.psse.parsing.records import RawFile
from cases.formats.psse.transformers import Transformer, followed_windings, transformers
from cases.tables.columns import Bus
from cases.tables.controls import MOST_STEPS
from cases.tables.devices import Device, Run

_TAP_CODES, _SHIFT_CODE, _CONTINUOUS_MODE = (1, 2), 3, 2
_CODE_OBSTACLES = {
    4: "it follows a DC line (COD 4), and the file gives it no range",
    5: "it is an asymmetric shifter (COD 5), whose ratio would move with its angle",
}
# What PSS/E's own digits leave open: a share of a tap's limit, and the MVAr of a block's step.
_LIMIT_ROUNDING, _BLOCK_ROUNDING = 1e-5, 0.005


def raw_devices(raw: RawFile, buses: Buses, branches: Sequence[RawBranch]) -> tuple[Device, ...]:
    shunts = [_shunt(line, buses) for line in raw.lines("switched shunt") if line.number("STAT", 1)]
    return *_windings(raw, buses, branches), *shunts


def _windings(raw: RawFile, buses: Buses, branches: Sequence[RawBranch]) -> Iterator[Device]:
    """Of two windings, only the first can be adjusted."""
    ids, corrections = {branch.line.row: id for id, branch in enumerate(branches, 1)}, Corrections(raw, Notes())
    for transformer in transformers(raw, buses):
        for k, line in enumerate(transformer.windings):
            if line.row not in ids or not (code := line.number("COD", 0)):
                continue
            column, branch = "SHIFT" if abs(code) in (_SHIFT_CODE, 5) else "TAP", branches[ids[line.row] - 1]
            cell = line.number("ANG", 0) if column == "SHIFT" else branch.tap or 1.0
            device = Device(f"the {column.lower()} on line {line.row}", column, ids[line.row], cell, cell)
            try:
                if obstacle := _obstacle(transformer, k, branch, corrections, column):
                    yield device._replace(obstacle=obstacle)
                else:
                    yield _shifter(device, line) if column == "SHIFT" else _tap_changer(device, transformer, k)
            except CaseError as error:
                yield _faulty(device, line, error)


def _faulty(device: Device, line: Line, error: CaseError) -> Device:
    return device._replace(obstacle=str(error).removeprefix(f"{line.where}: "))


def _obstacle(transformer: Transformer, k: int, branch: RawBranch, corrections: Corrections, column: str) -> str:
    lines = transformer.windings
    if (code := lines[k].choice("COD", 0, range(-5, 6))) < 0:
        return "its COD is negative, which locks it"
    if code in _CODE_OBSTACLES:
        return _CODE_OBSTACLES[code]
    on_pairs = len(lines) == 3 and transformer.head.number("ZCOD", 0)
    followed = followed_windings(transformer, Notes()) if on_pairs else range(len(lines))
    if any(own == k and corrections.follows(line, column) for line, own in zip(lines, followed, strict=True)):
        return "a correction table would change its impedance"
    if code in _TAP_CODES and any(branch.shunts):
        return "its magnetising admittance lies outside the tap, and a control would scale it"
    return ""


def _limits(line: Line, defaults: tuple[float, float] | tuple[None, None]) -> tuple[float, float]:
    least, most = line.number("RMI", defaults[0]), line.number("RMA", defaults[1])
    if least > most:
        raise line.error("its RMI is over its RMA")
    return least, most


def _shifter(device: Device, line: Line) -> Device:
    """PSS/E moves an angle freely: NTP counts only the positions of a ratio."""
    return device._replace(banks=((Run(*_limits(line, (None, None))),),))


def _tap_changer(device: Device, transformer: Transformer, k: int) -> Device:
    """RMI and RMA are in the unit of WINDV, which CW sets."""
    line, in_kv = transformer.windings[k], transformer.head.number("CW", 1) == 2
    unit = transformer.unit(k) / (transformer.ratio(1) if len(transformer.windings) == 2 else 1)
    least, most = (limit * unit for limit in _limits(line, (None, None) if in_kv else (0.9, 1.1)))
    if most < device.cell / 2 or least > device.cell * 2:
        raise line.error("its RMI and RMA are far from its WINDV, as if in another unit")
    run = Run(least, most, line.choice("NTP", 33, range(2, 10_000)))
    return device._replace(banks=((run,),), rounding=_rounding(line, "WINDV") * unit + _LIMIT_ROUNDING * most)


def _rounding(line: Line, field: str) -> float:
    """Half a unit of the last digit that is printed."""
    if not (text := line.written(field)) or not line.number(field):
        return 0.0
    return 0.5 * 10.0 ** int(Decimal(text.lower().replace("d", "e")).as_tuple().exponent)


def _shunt(line: Line, buses: Buses) -> Device:
    bus = buses.at(line)
    device = Device(f"the shunt on line {line.row}", "BS", int(bus[Bus.BUS_I]), bus[Bus.BS], line.number("BINIT", 0))
    try:
        if not (mode := line.choice("MODSW", 1, range(7))):
            return device._replace(obstacle="its MODSW is 0, which locks it")
        blocks = _blocks(line)
        reactors, capacitors = ([block for block in blocks if block[1] * sign > 0] for sign in (-1, 1))
        if mode == _CONTINUOUS_MODE:
            least, most = (sum(steps * mvar for steps, mvar in own) for own in (reactors, capacitors))
            return device._replace(banks=((Run(least, most),),))
        if line.choice("ADJM", 0, range(2)):
            banks = tuple(_in_order([block]) for block in blocks)
        else:
            banks = (_in_order(reactors) + _in_order(capacitors),)
        rounding = _rounding(line, "BINIT") + _BLOCK_ROUNDING * sum(steps for steps, _ in blocks)
        return device._replace(banks=banks, rounding=rounding)
    except CaseError as error:
        return _faulty(device, line, error)


def _blocks(line: Line) -> list[tuple[int, float]]:
    """The number of steps and the MVAr of one, for each block in service. A zero in either ends the blocks."""
    blocks = []
    for k in BLOCKS:
        steps, mvar = line.choice(f"N{k}", 0, range(MOST_STEPS)), line.number(f"B{k}", 0)
        if not (steps and mvar):
            break
        blocks += [(steps, mvar)] * line.choice(f"S{k}", 1, range(2))
    if not blocks:
        raise line.error("it has no block in service")
    return blocks


def _in_order(blocks: Sequence[tuple[int, float]]) -> tuple[Run, ...]:
    """The settings from none on, as the steps of these blocks are switched on one after another."""
    runs = [Run(0.0, 0.0, 1)]
    for steps, mvar in blocks:
        runs.append(Run(runs[-1].last + mvar, runs[-1].last + steps * mvar, steps))
    return tuple(runs)

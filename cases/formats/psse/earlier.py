"""What became of the results, checkpoints and proofs that earlier releases stored for a RAW file.

Those releases read a file as MATPOWER's `psse2mpc` does. Either that was another problem, and the case records why, or
it was the same one in slightly other tables, and the case keeps those.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cases.formats.psse.branches import RawBranch
from cases.formats.psse.buses import VMAX, VMIN, Buses
from cases.formats.psse.machines import has_load_like_machine, stated_row
from cases.formats.psse.parsing.records import RawFile
from cases.formats.psse.transformers import Transformer, is_nominal, star_legs, transformers
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, BusType, DcLine, Gen
from cases.tables.misreading import Misreading


def with_earlier_readings(case: Case, raw: RawFile, buses: Buses, branches: Sequence[RawBranch]) -> Case:
    """The case with its `misreadings`, or with the tables in which earlier releases held the same problem."""
    misreadings = [Misreading(cause) for cause in dict.fromkeys(_changes(case, raw, buses, branches))]
    earlier = [] if misreadings else [_earlier_tables(case, raw, buses)]
    if "flow_limit" in case.settings:
        misreadings.append(Misreading("took ratings of current for ratings in MVA", flow_limit="apparent"))
    others = tuple(tables for tables in earlier if tables.digest() != case.digest())
    return replace(case, misreadings=tuple(misreadings), earlier_readings=others)


def _changes(case: Case, raw: RawFile, buses: Buses, branches: Sequence[RawBranch]) -> Iterator[str]:
    """Each way in which what is in service differed."""

    def are_live(*numbers: float) -> bool:
        return all(buses.rows[number][Bus.BUS_TYPE] != BusType.NONE for number in numbers)

    owners = {line.row: transformer for transformer in transformers(raw, buses) for line in transformer.windings}
    for branch in branches:
        if not branch.status:
            continue
        if transformer := owners.get(branch.line.row):
            yield from _transformer_changes(transformer, branch) if are_live(*branch.ends) else ()
        elif any(shunt and are_live(end) for end, shunt in zip(branch.ends, branch.shunts, strict=True)):
            yield "put a line's own shunts at its buses, where its rating and its status did not reach them"
    for line, row in zip(raw.lines("generator"), case.gen.tolist(), strict=False):
        stated = stated_row(line, buses, raw.base_mva)
        if stated[Gen.GEN_STATUS] > 0 and are_live(row[Gen.GEN_BUS]) and row != stated:
            yield (
                "took a machine's QT and QB whatever its WMOD" if row[Gen.GEN_STATUS] else "ran machines at load buses"
            )
    if has_load_like_machine(case):
        yield "took a machine with PB below 0 and PT of 0 for a load with a fixed power factor"
    if case.dcline[: len(raw.sections["two-terminal DC"]), DcLine.PMAX].any():
        yield "made two-terminal DC converters supply Q, and their lines lossless and free of their schedules"


def _transformer_changes(transformer: Transformer, branch: RawBranch) -> Iterator[str]:
    if any(branch.shunts):
        yield "left out magnetising admittances"
    if len(transformer.windings) == 3:
        yield f"held the star points of transformers within {VMIN} to {VMAX} per unit"
    elif branch.impedance != _earlier_impedances(transformer)[0]:
        if not is_nominal(transformer.ratio(1)):
            yield "did not refer impedances through a second winding's tap"
        if _earlier_scale(transformer, 0) != 1:
            yield "scaled impedances by the square of NOMV over the bus's base voltage"
        if branch.line.number("TAB", 0):
            yield "left out impedance correction tables"


def _earlier_scale(transformer: Transformer, winding: int) -> float:
    return 1.0 if transformer.head.number("CZ", 1) == 1 else transformer.nominal(winding)


def _earlier_impedances(transformer: Transformer) -> list[complex]:
    pairs = range(1 if len(transformer.windings) == 2 else 3)
    between = [transformer.impedance(k, _earlier_scale(transformer, k)) for k in pairs]
    return between if len(between) == 1 else star_legs(between)


def _earlier_tables(case: Case, raw: RawFile, buses: Buses) -> Case:
    """The case as they held it. It differs only in what is out of service."""
    bus, branch = case.bus.copy(), case.branch.copy()
    bus[np.isinf(bus[:, Bus.VMAX]), Bus.VMAX :] = VMAX, VMIN
    impedances = np.array([z for one in transformers(raw, buses) for z in _earlier_impedances(one)], complex)
    wound = branch[len(branch) - len(impedances) :]
    wound[:, Branch.BR_R], wound[:, Branch.BR_X] = impedances.real, impedances.imag
    gen = np.reshape([stated_row(line, buses, raw.base_mva) for line in raw.lines("generator")], (-1, Gen.MU_PMAX))
    if len(gen) < len(case.gen) or len(case.dcline) > len(raw.sections["two-terminal DC"]):
        # They refused STATCOMs and VSC lines, so what they stored under --ignore is of another problem.
        return case
    lacked = {name: getattr(case, name)[:0] for name in ("branch_shunt", "branch_tie", "branch_current_rating")}
    return replace(case, bus=bus, branch=branch, gen=gen, **lacked)

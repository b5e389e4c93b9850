"""Count the RAW files under some folders that are read, and those whose stored state balances at every bus."""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import bnb
from cases.arrays import Array
from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, BusType, DcLine, Gen

_BALANCED = 0.01
# PSS/E solves a line with no resistance and at most this reactance as a tie, and stores one voltage for both ends.
_ZERO_IMPEDANCE = 1e-4


def stored_mismatch(case: Case) -> Array:
    """What each bus lacks of balancing at the case's own voltages and outputs, in per unit.

    It uses none of the solver's equations. Buses that ties join balance together, at the first of them.
    """
    bus = case.bus
    row_of = {number: row for row, number in enumerate(bus[:, Bus.BUS_I].tolist())}
    live = bus[:, Bus.BUS_TYPE] != BusType.NONE
    voltage = bus[:, Bus.VM] * np.exp(1j * np.radians(bus[:, Bus.VA]))
    power = -(bus[:, Bus.PD] + 1j * bus[:, Bus.QD]) - (bus[:, Bus.GS] - 1j * bus[:, Bus.BS]) * abs(voltage) ** 2
    # Earlier releases, on which this script also runs, lack the table.
    for row, (p, q) in enumerate(getattr(case, "bus_fixed_generation", ())):
        power[row] += complex(p, q)
    for gen in case.gen[case.gen[:, Gen.GEN_STATUS] > 0]:
        power[row_of[gen[Gen.GEN_BUS]]] += complex(gen[Gen.PG], gen[Gen.QG])
    for line in case.dcline[case.dcline[:, DcLine.BR_STATUS] > 0]:
        i, j = row_of[line[DcLine.F_BUS]], row_of[line[DcLine.T_BUS]]
        if live[i] and live[j]:
            power[i] += complex(-line[DcLine.PF], line[DcLine.QF])
            power[j] += complex(line[DcLine.PT], line[DcLine.QT])
    power /= case.base_mva
    ties = sparse.lil_array((len(bus), len(bus)))
    for row, branch in enumerate(case.branch):
        i, j = row_of[branch[Branch.F_BUS]], row_of[branch[Branch.T_BUS]]
        if not (branch[Branch.BR_STATUS] and live[i] and live[j]):
            continue
        inner = voltage[i] / ((branch[Branch.TAP] or 1) * np.exp(1j * np.radians(branch[Branch.SHIFT])))
        g_from, b_from, g_to, b_to = case.branch_shunt[row] if len(case.branch_shunt) else np.zeros(4)
        impedance, charging = complex(branch[Branch.BR_R], branch[Branch.BR_X]), branch[Branch.BR_B] / 2
        ties[i, j] += not impedance.real and abs(impedance) <= (0 if branch[Branch.TAP] else _ZERO_IMPEDANCE)
        current = (inner - voltage[j]) / impedance if impedance else 0
        power[i] -= inner * np.conj(current + complex(g_from, b_from + charging) * inner)
        power[j] -= voltage[j] * np.conj(complex(g_to, b_to + charging) * voltage[j] - current)
    group = connected_components(ties.tocsr(), directed=False)[1]
    mismatch = np.zeros(len(bus), complex)
    np.add.at(mismatch, np.unique(group, return_index=True)[1][group], power * live)
    return mismatch


def _pattern(case: Case, size: Array) -> str:
    """Where a state that does not balance is off, which tells why."""
    numbers, ends = case.bus[:, Bus.BUS_I], case.branch[:, [Branch.F_BUS, Branch.T_BUS]]
    stars = numbers[[name.startswith("star") for name in case.names("bus")]]
    off, angles = size > _BALANCED, case.bus[~np.isin(numbers, stars), Bus.VA]
    # Voltages are stored to five decimals.
    strength = 1 / np.maximum(np.hypot(case.branch[:, Branch.BR_R], case.branch[:, Branch.BR_X]), _ZERO_IMPEDANCE)
    rounding = 1e-5 * np.bincount(np.searchsorted(numbers, ends).ravel(), strength.repeat(2), len(numbers))
    patterns = {
        "most angles are 0": (angles == 0).mean() > 0.5,
        "within the rounding of its voltages": (size <= rounding)[off].all(),
        "only at machines": np.isin(numbers[off], case.gen[:, Gen.GEN_BUS]).all(),
        "only at DC converters": np.isin(numbers[off], case.dcline[:, [DcLine.F_BUS, DcLine.T_BUS]]).all(),
        "only around star points": np.isin(numbers[off], ends[np.isin(ends[:, 1], stars)]).all(),
    }
    return next((pattern for pattern, holds in patterns.items() if holds), "elsewhere")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    files = [path for folder in parser.parse_args().folders for path in sorted(folder.rglob("*.[rR][aA][wW]"))]
    outcomes: Counter[str] = Counter()
    for path in files:
        try:
            case = bnb.read_case(path)
            bnb.info(case)
        except bnb.CaseError as error:
            outcome, detail = "refused", str(error).removeprefix(f"{path}: ")
        else:
            mismatch = stored_mismatch(case)
            size = np.maximum(abs(mismatch.real), abs(mismatch.imag))
            outcome = "balanced" if size.max() <= _BALANCED else f"unbalanced, {_pattern(case, size)}"
            detail = f"{mismatch[size.argmax()]:.2g} at bus {case.bus[size.argmax(), Bus.BUS_I]:.0f}"
        outcomes[outcome] += 1
        print(f"{outcome}\t{path}\t{detail}")
    print(f"Of {len(files)} files, {len(files) - outcomes['refused']} are read")
    for outcome, count in sorted(outcomes.items()):
        print(f"{count:5} {outcome}")


if __name__ == "__main__":
    main()

"""`flow` beside `runpf` in Octave, on each of MATPOWER's cases, with and without reactive limits."""

import argparse
import re
import sys
import tempfile
from typing import Any

import numpy as np

import bnb
from cases.tables.columns import Branch, Bus, Gen
from scripts.checks.matpower_tables import MATPOWER, in_octave

_ALLOWED = 1e-8


def by_runpf(case: str, reactive_limits: bool, legacy: bool = False) -> dict[str, Any] | None:
    """MATPOWER's tables, if its default `runpf` solves the case. Its last step is then taken to more digits."""
    options = f"'pf.enforce_q_lims', {int(reactive_limits)}, 'exp.use_legacy_core', {int(legacy)}"
    usual = f"mpoption('verbose', 0, 'out.all', 0, {options})"
    code = f"c = loadcase('{case}'); r = runpf(c, {usual}); if ~r.success, exit(1); end; "
    code += f"for tol = [1e-11 1e-10 1e-9], s = runpf(c, mpoption({usual}, 'pf.tol', tol)); "
    code += "if s.success, r = s; break; end; end; out = struct('bus', r.bus, 'gen', r.gen, 'branch', r.branch)"
    with tempfile.TemporaryDirectory() as folder:
        return in_octave(code, folder)


def reactive_imbalance(theirs: dict[str, Any]) -> float:
    """The most MVAr by which a bus of MATPOWER's solution fails to balance."""
    bus, gen, branch = theirs["bus"], theirs["gen"], theirs["branch"]
    spare = dict(zip(bus[:, Bus.BUS_I], bus[:, Bus.BS] * bus[:, Bus.VM] ** 2 - bus[:, Bus.QD], strict=True))
    ends = (branch[:, [Branch.F_BUS, Branch.QF]], branch[:, [Branch.T_BUS, Branch.QT]])
    for at, given in np.vstack([gen[:, [Gen.GEN_BUS, Gen.QG]], *(end * [1, -1] for end in ends)]):
        spare[at] += given
    return max(abs(spare[at]) for at in gen[gen[:, Gen.GEN_STATUS] > 0, Gen.GEN_BUS])


def differences(result: bnb.Result, theirs: dict[str, Any], base_mva: float) -> dict[str, float]:
    """The largest of voltages, of outputs and of flows, in per unit."""
    ours = result.tables()
    bus = theirs["bus"][np.isin(theirs["bus"][:, Bus.BUS_I], ours["bus"].index)]
    gen, branch = theirs["gen"][ours["gen"].index - 1], theirs["branch"][ours["branch"].index - 1]
    voltage = ours["bus"].vm.to_numpy() * np.exp(1j * np.radians(ours["bus"].va.to_numpy()))
    flows = ours["branch"][["pf", "qf", "pt", "qt"]].to_numpy()
    return {
        "voltages": abs(voltage - bus[:, Bus.VM] * np.exp(1j * np.radians(bus[:, Bus.VA]))).max(),
        "outputs": abs(ours["gen"][["pg", "qg"]].to_numpy() - gen[:, [Gen.PG, Gen.QG]]).max() / base_mva,
        "flows": abs(flows - branch[:, Branch.PF : Branch.MU_SF]).max() / base_mva,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--match", default="", help="a pattern that the cases' names must have")
    pattern, found = parser.parse_args().match, list[float]()
    for name in sorted(path.stem for path in (MATPOWER / "data").glob("case*.m") if re.search(pattern, path.stem)):
        case, plain = bnb.read_case(name), by_runpf(name, False)
        # MATPOWER 8's default core gives wrong QG where all the units of a bus have QMIN = QMAX.
        if legacy := plain is not None and (missing := reactive_imbalance(plain)) > 1e-3:
            print(f"{name}: runpf's own QG miss the balance by {missing:.3g} MVAr, so its legacy core is compared")
        for limits in (False, True):
            result = bnb.flow(case, reactive_limits=limits, time_limit=1)
            theirs = by_runpf(name, limits, legacy) if limits or legacy else plain
            label = name + " with reactive limits" * limits
            if theirs is None:
                print(f"{label}: runpf does not solve it, and ours is {result.status}", flush=True)
                continue
            apart = differences(result, theirs, case.base_mva) if result.solution else {result.status: np.inf}
            found.append(max(apart.values()))
            if not found[-1] <= _ALLOWED:
                print(f"{label}: differs in", *(f"{part} {size:.1e}" for part, size in apart.items()), flush=True)
    agreed = [size for size in found if size <= _ALLOWED]
    print(f"{len(agreed)} of {len(found)} power flows agree, to {max(agreed):.1e} per unit at most")
    sys.exit(len(agreed) < len(found))


if __name__ == "__main__":
    main()

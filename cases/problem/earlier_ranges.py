"""The ranges that earlier releases derived by a false argument. A bound of theirs may rest on one."""

import numpy as np

from cases.problem.jumpers import jumper_loops
from cases.trusted.problem.injection_ranges import HUGE
from cases.trusted.problem.loops import components
from cases.trusted.problem.margin_ranges import ENDLESS_LOAD_FACTORS
from cases.trusted.problem.network import Network

# A limit this near the angle between two references, in radians, could pass it by rounding.
_ROUNDING = 1e-12


def false_earlier_dispatch(network: Network) -> str:
    """Why a dispatch that a release of revision 1 took is not feasible, as the end of a sentence."""
    if len(jumper_loops(network).chord):
        return "let the jumpers of a loop share a current in any way, so its dispatch is not feasible"
    return "took a dispatch that is not feasible once rounding errors are counted"


def false_earlier_range(network: Network) -> str | None:
    """What a release of revision 1 wrongly took for granted in this problem, if anything, as the end of a sentence."""
    buses, injections, margin = network.buses, network.injections, network.margin
    if margin and margin.of != "load" and injections.upper[margin.entry] > HUGE:
        return f"cut the range of a margin down to about 0 wherever it reached past {HUGE:,.0f}"
    if margin and margin.of == "load" and not network.costs.coefficients.any():
        usual = ENDLESS_LOAD_FACTORS[0]
        if injections.upper[margin.entry] > usual * (1 + 1e-9):
            return f"looked only at load factors up to {usual:,.0f}"
    group = components(network.branches, network.branches.jumpers, len(buses))
    output = np.maximum(-injections.finite_lower, injections.finite_upper).reshape(2, -1).sum(axis=0)
    powerless = (buses.load == 0) & ~np.isin(np.arange(len(buses)), injections.bus[output > 0])
    if (found := powerless & (buses.vmin == 0) & (np.bincount(group)[group] > 1)).any():
        return f"took the current into bus {buses.id[found][0]} to be zero, though its voltage may be zero"
    branches, angle = network.branches, buses.angle[network.branches.source] - buses.angle[network.branches.target]
    on_limit = np.minimum(abs(branches.angle_min - angle), abs(branches.angle_max - angle)) < _ROUNDING
    if (on_limit & buses.reference[branches.source] & buses.reference[branches.target]).any():
        return "may have let rounding move the angle between two reference buses past its limit"
    return None

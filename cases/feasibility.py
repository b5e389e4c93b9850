"""The check that every upper bound passes: the case's own equations and limits at a point."""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Array, sum_by
from cases.network import Network
from cases.point import Point, currents, flows

TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Residual:
    """How far each constraint of one `kind` is broken, in per unit or radians; not above zero where it holds.

    Entry n belongs to element `index[n]` of the network's `part`: 'bus', 'branch' or 'injection'.
    """

    kind: str
    part: str
    index: Array
    amount: Array


def residuals(network: Network, point: Point) -> list[Residual]:
    buses, branches, ends, links = network.buses, network.branches, network.ends, network.links
    injections = network.injections
    flow = flows(network, point)
    mismatch = (
        sum_by(injections.bus, point.power, len(buses))
        - sum_by(ends.bus, flow, len(buses))
        - buses.load
        - buses.shunt.conj() * point.vm**2
    )
    loading = {"apparent": flow, "active": flow.real, "current": currents(network, point)}[network.flow_limit]
    overload = (abs(loading) - ends.limit).reshape(2, -1)
    angle = point.va[branches.source] - point.va[branches.target]
    output = _outside(point.u, injections.lower, injections.upper).reshape(2, -1)
    excess = np.where(links.equal, abs(links.excess(point.u)), links.excess(point.u))
    bus, branch, injection = (np.arange(len(part)) for part in (buses, branches, injections))
    return [
        Residual("active balance", "bus", bus, abs(mismatch.real)),
        Residual("reactive balance", "bus", bus, abs(mismatch.imag)),
        Residual("voltage limit", "bus", bus, _outside(point.vm, buses.vmin, buses.vmax)),
        Residual("reference angle", "bus", bus, abs(point.va - buses.angle) * buses.reference),
        Residual("flow limit at the from end", "branch", branch, overload[0]),
        Residual("flow limit at the to end", "branch", branch, overload[1]),
        Residual("angle limit", "branch", branch, _outside(angle, branches.angle_min, branches.angle_max)),
        Residual("active limit", "injection", injection, output[0]),
        Residual("reactive limit", "injection", injection, output[1]),
        *(
            Residual(str(kind), "injection", links.first[links.kind == kind], excess[links.kind == kind])
            for kind in np.unique(links.kind)
        ),
    ]


def largest_violation(network: Network, point: Point) -> float:
    """The worst residual, which is infinite for a point that is not finite."""
    with np.errstate(all="ignore"):
        worst = np.concatenate([residual.amount for residual in residuals(network, point)]).max(initial=0)
    return np.inf if np.isnan(worst) else float(worst)


def is_feasible(network: Network, point: Point) -> bool:
    return largest_violation(network, point) <= TOLERANCE


def _outside(value: Array, lower: Array, upper: Array) -> Array:
    return np.maximum(lower - value, value - upper)

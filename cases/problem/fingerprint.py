"""What a problem is known by when its case has been saved again, with other bus numbers or other last digits."""

import hashlib

import numpy as np

from cases.trusted.problem.network import Network

# Each number is rounded to single precision after this is added, so that what is left of a cancellation counts as zero.
_FLOOR = 1e-6


def fingerprint(network: Network) -> str:
    """SHA-256 of the numbers that state the problem, to about seven digits. No bound may rest on it."""
    buses, branches, injections = network.buses, network.branches, network.injections
    links, couplings = network.links, network.couplings
    entry, factor, paired = links.entry - network.first_u, links.factor, links.kind[links.row] != "constraint"
    parts = [
        *(buses.load, buses.demand, buses.shunt, buses.vmin, buses.vmax, buses.reference, buses.angle),
        *(branches.source, branches.target, branches.impedance, branches.shunt, branches.tap, branches.shift),
        *(branches.limit, branches.pq_limit, branches.angle_min, branches.angle_max, network.ends.limits_current),
        *(injections.bus, injections.lower, injections.upper),
        *(entry[paired][0::2], entry[paired][1::2], factor[paired][0::2], factor[paired][1::2], links.limit),
        *(network.costs.coefficients, network.costs.owner, network.costs.slope, network.costs.intercept),
    ]
    # Stored fingerprints are of problems that have no variables.
    if len(injections.variable_bus):
        parts += [links.row, entry, factor, network.products.result, couplings.angle_min, couplings.angle_max]
    if len(network.choices):
        parts += [*vars(network.choices).values(), *vars(network.conditions).values(), network.ratings]
    digest = hashlib.sha256()
    for part in parts:
        with np.errstate(over="ignore"):
            digest.update(
                repr(part.shape).encode() + (np.array([part.real, part.imag]) + _FLOOR).astype("<f4").tobytes()
            )
    return digest.hexdigest()

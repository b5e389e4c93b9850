"""Points from which to start a local solve."""

import numpy as np

from cases.problem.links import with_variables
from cases.problem.own_terms import at_the_cases_own_values
from cases.problem.point import Point
from cases.trusted.problem.network import Network
from relaxations.lifting.angle_fit import AngleFit


def numbered_start(network: Network, fit: AngleFit, number: int) -> Point:
    """A point from which to start.

    Start 0 is flat, with the angles that the phase shifts call for. Later ones are seeded random points.
    """
    buses, pairs, injections = network.buses, network.pairs, network.injections
    lower, upper = injections.finite_lower, injections.finite_upper
    reach = 1 + abs(buses.load).sum()
    lower, upper = np.clip(-reach, lower, upper), np.clip(reach, lower, upper)
    angle = np.clip(pairs.shift, pairs.lower, pairs.upper)
    if number == 0:
        margin = (buses.vmax - buses.vmin) / 4
        flat = Point(np.clip(1.0, buses.vmin + margin, buses.vmax - margin), fit(angle)[0], (lower + upper) / 2)
        return at_the_cases_own_values(network, flat)
    random = np.random.default_rng(number)
    spread = (0.1, 0.5, np.pi)[number % 3]
    # The limits of parallel branches may leave their pair no angle.
    least, most = np.maximum(angle - spread, pairs.lower), np.minimum(angle + spread, pairs.upper)
    angle = random.uniform(np.minimum(least, angle), np.maximum(most, angle))
    point = Point(random.uniform(buses.vmin, buses.vmax), fit(angle)[0], random.uniform(lower, upper))
    return with_variables(network, point)

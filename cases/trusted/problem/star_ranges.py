"""Star points, as in a transformer with three windings. They are no real buses, and have no voltage limits."""

from dataclasses import replace

import numpy as np

from ..basics import Array, Rejected, sum_by
from .network import Buses, Ends

# A derived range is wider by this share, so that it is never taken for a limit that binds.
_ROOM = 1e-2
# A sum of admittances that is under this share of their sizes has lost too many digits to divide by.
_CANCELLED = 1e-9


def with_star_ranges(buses: Buses, ends: Ends, injection_bus: Array) -> Buses:
    """The buses, with the range that its neighbours' limits imply at each star point.

    No current leaves a star point, so Y_ss V_s = -sum Y_sk V_k over its branches. The triangle inequality bounds that
    on both sides. It needs nothing to be drawn or injected there, finite limits at every neighbour, and Y_ss != 0.
    """
    if not buses.star_point.any():
        return buses
    count, at = len(buses), np.flatnonzero(buses.star_point[ends.bus])
    star, neighbour, weight = ends.bus[at], ends.other[at], abs(ends.y_mutual[at])
    own = abs(sum_by(star, ends.y_self[at], count) + buses.shunt)
    size = sum_by(star, abs(ends.y_self[at]), count) + abs(buses.shunt)
    highest = sum_by(star, weight * buses.vmax[neighbour], count)
    causes = {
        "a load or a generator": (buses.load != 0) | (buses.demand != 0) | np.isin(np.arange(count), injection_bus),
        "a neighbour with no limits either": np.isinf(highest),
        "admittances that cancel": own < _CANCELLED * size,
    }
    for cause, found in causes.items():
        if (refused := found & buses.star_point).any():
            raise Rejected(f"bus {buses.id[refused][0]} has no voltage limits, and has {cause}; give it limits")

    # One branch's least term, less the others' greatest. `highest` has its own greatest too, so that is added back.
    lowest = np.zeros(count)
    np.maximum.at(lowest, star, weight * (buses.vmin + buses.vmax)[neighbour] - highest[star] * (1 + _ROOM))
    derived = buses.star_point & (highest > 0)
    vmin, vmax = buses.vmin.copy(), np.where(buses.star_point, 1.0, buses.vmax)
    vmin[derived], vmax[derived] = lowest[derived] / own[derived], highest[derived] * (1 + _ROOM) / own[derived]
    return replace(buses, vmin=vmin, vmax=vmax)

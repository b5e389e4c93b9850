"""Finite ranges for the entries of u whose limits are infinite or huge. Each keeps an optimal point."""

import numpy as np
from numpy.polynomial import polynomial

from ..basics import CONVERSION, Array, Rejected, require, sum_by
from .network import Buses, Costs, Ends, Links, Network

_PAD, _ROUNDS = 1e-9, 3
# In per unit. Files write such numbers for "no limit", and solvers lose their accuracy on ranges so wide.
HUGE = 1e4
# These bound the time that a problem can ask for: the passes along chains of links, and the work at crowded buses.
MOST_PASSES, MOST_UNLIMITED_PAIRS = 50, 10**9


def other_ranges(network: Network) -> tuple[Array, Array]:
    """Ranges for the entries of a box that come before u, from the voltage limits alone."""
    flow = np.tile(network.ends.reach(network.buses.vmax) * (1 + _PAD), 2)
    buses, pairs = network.buses, network.pairs
    return np.concatenate([buses.vmin, pairs.lower, -flow]), np.concatenate([buses.vmax, pairs.upper, flow])


def is_coupled(network: Network) -> Array:
    """For each entry of u, whether it is in some row besides its bus's balance. A margin moves limits all over."""
    first, size = network.first_u, network.box_sizes[-1]
    margin = [first + network.margin.entry] if network.margin else []
    rows = network.links.entry, network.products.result, network.conditions.entry, margin
    return np.isin(first + np.arange(size), np.concatenate(rows))


def finite_ranges(network: Network) -> tuple[Array, Array]:
    """Replace each infinite or huge limit by what power balance and the links imply, where that is less.

    Balance bounds only the sum at a bus. Where one injection there can rise without limit and another can
    fall, moving both back costs nothing extra beyond some point (see `_anchors`), so some optimal dispatch
    does not have both beyond it. That move changes no voltage and no flow, so whatever is derived for those from these
    ranges holds at every feasible point. The buses must have the widest voltage ranges that the problem allows.
    """
    buses, ends, links, costs, bus = network.buses, network.ends, network.links, network.costs, network.injections.bus
    limits, coupled = (network.injections.lower, network.injections.upper), is_coupled(network)
    moderate = np.where(limits[0] < -HUGE, -np.inf, limits[0]), np.where(limits[1] > HUGE, np.inf, limits[1])
    least, most = map(np.append, other_ranges(network), moderate)
    lower, upper = least[network.first_u :], most[network.first_u :]
    group = np.concatenate([bus, bus + len(buses)])
    reach = _reach(buses, ends)
    total = np.concatenate([buses.load.real, buses.load.imag])
    crowd = np.bincount(group)[group[np.isinf(upper - lower)[: len(group)]]]
    require(crowd.sum() <= MOST_UNLIMITED_PAIRS, "too many injections with no limit share a bus")
    order = np.argsort(group, kind="stable")
    starts = np.searchsorted(group[order], np.arange(len(total) + 1))
    for _ in range(MOST_PASSES):
        before = np.isinf(lower).sum() + np.isinf(upper).sum()
        follow_links(least, most, links, np.inf)
        for g in np.unique(group[np.isinf(upper - lower)[: len(group)]]):
            members = order[starts[g] : starts[g + 1]]
            low, high = _anchors(members, lower[members], upper[members], coupled, costs)
            for n, k in enumerate(members):
                if np.isinf(upper[k]):
                    highest = total[g] + reach[g] - np.delete(low, n).sum()
                    upper[k] = _outward(max(highest, high[n] if np.isfinite(high[n]) else lower[k]), 1)
                if np.isinf(lower[k]):
                    lowest = total[g] - reach[g] - np.delete(high, n).sum()
                    lower[k] = _outward(min(lowest, low[n] if np.isfinite(low[n]) else upper[k]), -1)
        stuck = np.isinf(lower) | np.isinf(upper)
        if not stuck.any():
            lower[:], upper[:] = np.clip(lower, *limits), np.clip(upper, *limits)
            # A link to a range that was found late may still narrow one that balance left huge.
            follow_links(least, most, links, HUGE)
            # A variable's derived limit is not to be taken for one that binds.
            room, own = 1e-2 * (1 + abs(upper - lower)), np.arange(len(lower)) >= len(group)
            return np.where(own, np.clip(lower - room, *limits), lower), np.where(
                own, np.clip(upper + room, *limits), upper
            )
        if np.isinf(lower).sum() + np.isinf(upper).sum() == before:
            # Nothing implies less than the huge limits that are left.
            lower[np.isinf(lower)], upper[np.isinf(upper)] = limits[0][np.isinf(lower)], limits[1][np.isinf(upper)]
        if np.isinf(lower).sum() + np.isinf(upper).sum() == before and stuck[: len(group)].any():
            raise Rejected(
                f"bus {buses.id[group[np.argmax(stuck)] % len(buses)]}: injections with infinite limits can "
                "offset each other without end, and their costs do not stop them; give one a finite limit"
            )
    raise Rejected("a chain of DC lines or constraints with no limits is too long; give them finite limits")


def _outward(value: float, side: int) -> float:
    return value + side * _PAD * (1 + abs(value))


def _reach(buses: Buses, ends: Ends) -> Array:
    """The most that branches and the shunt can take from each bus, for P and then for Q."""
    flow = ends.reach(buses.vmax)
    return np.tile(sum_by(ends.bus, flow, len(buses)) + abs(buses.shunt) * buses.vmax**2, 2) * (1 + _PAD)


def follow_links(lower: Array, upper: Array, links: Links, far: float) -> None:
    """Move each limit of a box that is `far` out or further to what its links imply, if that is nearer."""
    used, low, high = links.factor != 0, lower <= -far, upper >= far
    used &= np.isin(links.row, links.row[(low | high)[links.entry]])
    lengths = np.bincount(links.row[used], minlength=len(links))[links.row]
    # Links of one length are the rows of a matrix. The later rounds pass a limit on, as from a generator's Q to its P.
    for length, sign in [(length, sign) for length in np.unique(lengths[used]) for sign in (1, -1)] * _ROUNDS:
        chosen = used & (lengths == length) & (links.equal[links.row] | (sign > 0))
        entry, factor, row = (part[chosen].reshape(-1, length) for part in (links.entry, links.factor, links.row))
        side, limit = np.sign(sign * factor), links.limit[row]
        terms = factor * np.where(side > 0, lower[entry], upper[entry])
        error = 4 * CONVERSION * max(length - 1, 1) * (abs(limit) + _of_others(abs(terms))) / abs(factor)
        found = side * (limit - _of_others(terms)) / factor + error
        rising, falling = (side > 0) & high[entry], (side < 0) & low[entry]
        np.minimum.at(upper, entry[rising], found[rising])
        np.maximum.at(lower, entry[falling], -found[falling])


def _of_others(terms: Array) -> Array:
    """For each term, the sum of the others in its row. No term is subtracted, since it may be infinite."""
    padded = np.pad(terms, ((0, 0), (1, 1)))
    return np.cumsum(padded, axis=1)[:, :-2] + np.cumsum(padded[:, ::-1], axis=1)[:, -3::-1]


def _anchors(members: Array, lower: Array, upper: Array, coupled: Array, costs: Costs) -> tuple[Array, Array]:
    """Finite substitutes for the infinite limits at one bus, or the limits themselves if there are none.

    For one price m, each marginal cost is at least m above the high anchor and at most m below the low one.
    Shifting power from an injection above its anchor to one below its own never raises the cost. It keeps a point
    feasible only if neither is `coupled` to anything but the bus's balance, so there are no anchors otherwise.
    """
    rising, falling = np.flatnonzero(np.isinf(upper)), np.flatnonzero(np.isinf(lower))
    loose = members[np.union1d(rising, falling)]
    if len(loose) < 2 or coupled[loose].any():
        return lower, upper
    tails = [(n, 1) for n in rising] + [(n, -1) for n in falling]
    marginal = {tail: _marginal(costs, members[tail[0]], tail[1]) for tail in tails}
    flat = {tail: slope[0] for tail, (slope, _) in marginal.items() if len(slope) == 1}
    price = min((value for (_, side), value in flat.items() if side > 0), default=max(flat.values(), default=0.0))
    low, high = lower.copy(), upper.copy()
    for (n, side), (slope, start) in marginal.items():
        excess = polynomial.polysub(slope, [price])
        if excess[-1] * side ** len(excess) < 0:
            return lower, upper
        # Cauchy's bound: beyond it, the leading term decides the sign.
        beyond = 1 + abs(excess[:-1] / excess[-1]).max() if len(excess) > 1 else 0.0
        anchor = np.clip(_outward(side * max(beyond, start), side), lower[n], upper[n])
        (high if side > 0 else low)[n] = anchor
    return low, high


def _marginal(costs: Costs, k: int, side: int) -> tuple[Array, float]:
    """The marginal cost of entry k far out on one side, as a polynomial, and how far out it starts."""
    slope, intercept = costs.slope[costs.owner == k], costs.intercept[costs.owner == k]
    if not len(slope):
        return polynomial.polytrim(polynomial.polyder(costs.coefficients[:, k])), 0.0
    last = np.lexsort((intercept, side * slope))[-1]
    other = slope != slope[last]
    crossings = (intercept[other] - intercept[last]) / (slope[last] - slope[other])
    return slope[last : last + 1], float(abs(crossings).max(initial=0))

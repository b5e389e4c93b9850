"""The rows of what a problem adds to its network: links, and the products of taps, shifters and shunts that move."""

import numpy as np

from cases.arrays import Array
from cases.trusted.basics import is_fixed
from cases.trusted.problem.network import Network
from relaxations.algebra.affine import Affine
from relaxations.algebra.rows import Cone, Rows, nonnegative, semidefinite, summed, zero
from relaxations.lifting.box import Box
from relaxations.lifting.space import Space

# A fixed voltage would leave no room between its cone and its secant.
_ROOM = 1e-12
# Nor would decided choices leave any in a link.
_ROOM_FOR_CHOICES = 1e-8


def link_rows(space: Space, flow: Affine) -> list[Rows]:
    """Each link's limit less its sum. `flow` is the complex power into each end."""
    links, layout = space.network.links, space.initial.layout
    each = np.arange(len(links))
    of_choices = np.isin(each, links.row[np.isin(links.entry, space.network.choices.entry)]) & ~links.equal
    parts = [(each, Affine.constant(links.limit + _ROOM_FOR_CHOICES * of_choices, len(links)))]
    buses, voltage = _linked_voltages(space)
    for part, quantity in ((layout.vm, voltage), (layout.p, flow.real), (layout.q, flow.imag), (layout.u, space.u)):
        terms = np.flatnonzero((links.entry >= part.start) & (links.entry < part.stop))
        place = np.searchsorted(buses, links.entry[terms]) if part is layout.vm else links.entry[terms] - part.start
        parts.append((links.row[terms], quantity[place] * -links.factor[terms]))
    equations, others = (summed("link", cone, 1, each, parts) for cone in (Cone.ZERO, Cone.NONNEGATIVE))
    return [equations.where(links.equal), others.where(~links.equal)]


def _linked_voltages(space: Space) -> tuple[Array, Affine]:
    """The buses whose voltage is in some link, and a variable for each one's magnitude."""
    entry = space.network.links.entry
    buses = np.unique(entry[entry < len(space.w)])
    if not len(buses):
        return buses, Affine.of(buses)
    return buses, space.variables("linked voltage", lambda box: box.vm[buses], lambda point: point.vm[buses])


def linked_voltage_rows(space: Space, box: Box) -> list[Rows]:
    """The rows that tie the linked magnitudes to w. A magnitude v in [a, b] has v^2 <= w <= (a + b) v - a b."""
    buses, voltage = _linked_voltages(space)
    if not len(buses):
        return []
    a, b, w = box.vm.lo[buses], box.vm.hi[buses], space.w[buses]
    secant = nonnegative("linked voltage secant", (a + b) * voltage - a * b - w + _ROOM * is_fixed(a, b), buses)
    cone = semidefinite("linked voltage squared", [w, Affine.constant(1.0, len(buses))], [voltage], buses)
    return [secant.depending_on(box.layout.vm.start + buses), cone]


def product_rows(space: Space, box: Box) -> list[Rows]:
    """McCormick's envelope of each result y = f w. With a fixed factor f, one plane is an equation."""
    products, layout = space.network.products, box.layout
    if not len(products):
        return []
    of_voltage = products.result < layout.vm.stop
    result = Affine.stacked([space.w, space.u])[products.result - ~of_voltage * (layout.u.start - len(space.w))]
    factor, w = space.u[products.factor - layout.u.start], space.w[products.bus]
    ranges, squared = box.ranges[products.factor], box.vm.squared()[products.bus]

    def plane(a: Array, c: Array) -> Affine:
        """(f - a) (w - c)."""
        return result - a * w - c * factor + a * c

    fixed, scale = is_fixed(ranges.lo, ranges.hi), np.sqrt(_strengths(space))
    held = plane(ranges.lo, squared.lo).allowing(2 * ranges.width * squared.hi)
    rows = [zero("product low fixed", held).scaled(scale).where(fixed)]
    for kind, side in (
        ("low min", plane(ranges.lo, squared.lo)),
        ("low max", -plane(ranges.hi, squared.lo)),
        ("high min", plane(ranges.hi, squared.hi)),
        ("high max", -plane(ranges.lo, squared.hi)),
    ):
        rows.append(nonnegative(f"product {kind}", side).scaled(scale).where(~fixed))
    return [*rows, _turns_ratio_rows(space, box)]


def transformer_pairs(network: Network) -> Array:
    """The pair across each ideal transformer. Their products are the first ones."""
    products, pairs, count = network.products, network.pairs, len(network.buses)
    i, j = (part[products.result < count] for part in (products.result, products.bus))
    return np.searchsorted(pairs.i * count + pairs.j, np.minimum(i, j) * count + np.maximum(i, j))


def _strengths(space: Space) -> Array:
    pair = transformer_pairs(space.network)
    return np.append(space.strength[pair], np.ones(len(space.network.products) - len(pair)))


def _turns_ratio_rows(space: Space, box: Box) -> Rows:
    """(a + b) Re(W e^(-jf)) >= cos(d) (w_i + a b w_j), for a ratio in [a, b] and an angle within d <= 90 degrees of f.

    That is (|V_i| - a |V_j|) (b |V_j| - |V_i|) >= 0. With W semidefinite and a fixed angle, it gives the convex hull of
    an ideal transformer.
    """
    products, pair = space.network.products, transformer_pairs(space.network)
    k = np.flatnonzero(box.angle.width[pair] <= np.pi)
    pair, ratio, angle = pair[k], box.ranges[products.factor[k]].root(), box.angle[pair[k]]
    turned = (space.W[pair] * np.exp(-1j * angle.middle)).real * (ratio.lo + ratio.hi)
    mean = space.w[products.result[k]] + space.w[products.bus[k]] * (ratio.lo * ratio.hi)
    rows = nonnegative("turns ratio", turned - np.cos(angle.width / 2) * mean + mean.as_error(), k)
    return rows.scaled(space.strength[pair]).depending_on(products.factor[k], box.layout.angle.start + pair)

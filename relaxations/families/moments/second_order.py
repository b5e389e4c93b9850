"""The rows of the second order of Lasserre's hierarchy, on groups of buses."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import networkx as nx
import numpy as np

from cases.arrays import Array
from cases.graph.cycles import pair_graph
from cases.trusted.basics import is_fixed
from cases.trusted.problem.network import Network
from relaxations.algebra.affine import ROUNDING, Affine
from relaxations.algebra.rows import Rows, nonnegative, zero
from relaxations.families.moments.cones import Holder, places
from relaxations.families.moments.group import Forms, Group, basis
from relaxations.lifting.box import Box, largest_power
from relaxations.lifting.objective import lone_quadratics, squared_outputs
from relaxations.lifting.space import Space

# Neighbourhoods are merged up to this many buses. The work on a group grows with the twelfth power of its size.
_MERGED = 5


def neighbourhoods(network: Network, centres: Sequence[int]) -> list[tuple[list[int], list[int]]]:
    """Groups of buses, each with the centres whose neighbours it holds."""
    graph = pair_graph(network)
    groups: list[tuple[set[int], list[int]]] = []
    for bus in sorted((bus for bus in centres if bus in graph), key=lambda bus: -graph.degree[bus]):
        near = {bus, *graph[bus]}
        fitting = [group for group in groups if near & group[0] and len(near | group[0]) <= max(_MERGED, len(group[0]))]
        if not fitting:
            groups.append((set(), []))
        members, held = min(fitting or groups[-1:], key=lambda group: len(near - group[0]))
        members |= near
        held.append(bus)
    return [(sorted(members), held) for members, held in groups]


class SecondOrder:
    """The moment matrices of each group, and a localising matrix for each quadratic constraint within it."""

    def __init__(self, space: Space, centres: Sequence[int], hold: Holder, scaled: bool) -> None:
        self._space, self._hold, self._scaled = space, hold, scaled
        found = neighbourhoods(space.network, centres)
        self._groups = [(Group(space, members, scaled), held) for members, held in found]
        self._fixed = [rows for group, _ in self._groups for rows in self._moment_matrices(group)]
        self._fixed += self._overlaps()

    def rows(self, box: Box) -> list[Rows]:
        rows = list(self._fixed)
        for group, centres in self._groups:
            for forms, lo, hi in self._constraints(group, centres, box):
                rows += self._localised(group, forms, lo, hi)
            rows += self._flow_limits(group, box) + self._costs(group, centres, box)
        return rows

    def _moment_matrices(self, group: Group) -> list[Rows]:
        """The moment matrices of x_a, of x_a x_b, and of 1 with the real and imaginary parts of x_a conj(x_c)."""
        n, first, second = group.order, group.first, group.second
        square, (row, column) = group.monomials(*places(n)), places(len(first))
        left, right = group.monomials(first[row], first[column]), group.monomials(second[row], second[column])
        rows = self._hold("moment 1", n, group.mean(square))
        rows += self._hold("moment 2", len(first), group.mean_product(left, right))
        both = square.real, square[n:].imag
        parts = Forms(np.concatenate([part.values for part in both]), np.concatenate([part.sizes for part in both]))
        row, column = places(n * n)
        products = group.mean_product(parts[row], parts[column]).real
        entries = [Affine.constant(1.0, 1), products[: n * n], group.mean(parts).real, products[n * n :]]
        return rows + self._hold("moment 0", n * n + 1, Affine.stacked(entries))

    def _overlaps(self) -> list[Rows]:
        """Groups agree on the moments of their common buses, along a spanning tree of the largest overlaps."""
        groups, graph, rows = [group for group, _ in self._groups], nx.Graph(), []
        for (a, one), (b, other) in combinations(enumerate(groups), 2):
            if common := sorted({*one.buses} & {*other.buses}):
                graph.add_edge(a, b, weight=len(common), common=common)
        for a, b, edge in nx.maximum_spanning_edges(graph):
            buses, forward, _ = basis(self._space, edge["common"], self._scaled)
            first, second = np.triu_indices(len(buses))
            row, column = places(len(first))
            sides = []
            for group in (groups[a], groups[b]):
                voltages = group.voltages(np.array(buses))
                x, size = forward @ voltages, abs(forward) @ abs(voltages)
                halves = (
                    Forms(Forms.outer(x[k[row]], x[k[column]]).values, Forms.outer(size[k[row]], size[k[column]]).sizes)
                    for k in (first, second)
                )
                sides.append(group.mean_product(*halves))
            rows += _vanishing("overlap", len(first), sides[0] - sides[1])
        return rows

    def _constraints(self, group: Group, centres: list[int], box: Box) -> Iterator[tuple[Forms, float, float]]:
        """Real forms with their ranges: voltages, the power that leaves each centre, and angles."""
        network, buses, squared = self._space.network, np.array(group.buses), box.vm.squared()
        for bus in buses[:, None]:
            yield group.product(bus, bus), squared.lo[bus[0]], squared.hi[bus[0]]
        for bus in centres:
            power, load, at = _power(group, bus), network.buses.load[bus], np.flatnonzero(network.injections.bus == bus)
            for part, entries, taken in (
                (power.real, at, load.real),
                (power.imag, at + len(network.injections), load.imag),
            ):
                u = box.u[entries]
                pad = 1e-14 * len(at) * (u.largest.sum() + abs(taken)) * (u.width.any() or len(at) > 1)
                yield part, u.lo.sum() - taken - pad, u.hi.sum() - taken + pad
        pairs, narrow = network.pairs, ~is_fixed(box.angle.lo, box.angle.hi) & (box.angle.width <= np.pi)
        for k in np.flatnonzero(np.isin(pairs.i, buses) & np.isin(pairs.j, buses) & narrow):
            product = group.product(pairs.i[k : k + 1], pairs.j[k : k + 1])
            yield (product * np.exp(-1j * box.angle.lo[k])).imag, 0.0, np.inf
            yield (product * np.exp(-1j * box.angle.hi[k])).imag, -np.inf, 0.0

    def _localised(self, group: Group, form: Forms, lo: float, hi: float) -> list[Rows]:
        """(form - lo) x x* and (hi - form) x x* are semidefinite."""
        square = group.monomials(*places(group.order))
        product, plain = group.mean_product(form, square), group.mean(square)
        if is_fixed(np.array(lo), np.array(hi)):
            spread = plain.as_error().blurred(2 * (hi - lo) / ROUNDING)
            return _vanishing("localised", group.order, product - lo * plain + spread)
        sides = [(product - end * plain) * side for side, end in ((1, lo), (-1, hi)) if np.isfinite(end)]
        return [rows for side in sides for rows in self._hold("localised", group.order, side)]

    def _flow_limits(self, group: Group, box: Box) -> list[Rows]:
        """P^2 + Q^2 <= Smax^2, as a polynomial of degree four."""
        network = self._space.network
        ends = network.ends
        k = np.flatnonzero(np.isin(ends.bus, group.buses) & np.isin(ends.other, group.buses) & np.isfinite(ends.limit))
        flow = _flows(group, k)
        active = ends.limits_active[k]
        squared = (
            group.mean_product(flow.real, flow.real).real + group.mean_product(flow.imag, flow.imag).real * ~active
        )
        limit = np.where(active, ends.limit[k], largest_power(network, box.vm.hi)[k])
        return [nonnegative("moment flow limit", 1 - squared / limit**2, k)]

    def _costs(self, group: Group, centres: list[int], box: Box) -> list[Rows]:
        """The square of a lone generator's output, which its cost uses, is a moment too."""
        network, rows = self._space.network, []
        lone = lone_quadratics(network)
        for entry in lone[np.isin(network.injections.bus[lone], centres), None]:
            bus = int(network.injections.bus[entry[0]])
            (square, held), power = squared_outputs(self._space, box, entry), _power(group, bus).real
            load = network.buses.load.real[bus]
            moment = (group.mean_product(power, power) + 2 * load * group.mean(power)).real + load**2
            rows += [*held, nonnegative("moment cost", square - moment, entry)]
        return rows


def _vanishing(kind: str, order: int, entries: Affine) -> list[Rows]:
    return [zero(kind, entries.real), zero(kind, entries[order:].imag)]


def _flows(group: Group, chosen: Array) -> Forms:
    ends = group.space.network.ends
    bus, other = ends.bus[chosen], ends.other[chosen]
    return (
        group.product(bus, bus) * ends.y_self[chosen].conj() + group.product(bus, other) * ends.y_mutual[chosen].conj()
    )


def _power(group: Group, bus: int) -> Forms:
    """What a bus sends into its branches and its shunt."""
    network, at = group.space.network, np.array([bus])
    leaving = _flows(group, np.flatnonzero(network.ends.bus == bus)).total()
    return leaving + group.product(at, at) * network.buses.shunt[at].conj()

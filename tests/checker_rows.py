"""The checker's variables and rows, at an operating point."""

import numpy as np

from cases.problem.cost_values import piecewise_costs, polynomial_costs
from cases.problem.point import Point, jumper_currents
from cases.trusted.lower_bound.multipliers import Linear
from relaxations.families.tcr import turned_voltages


def variables_at(x, network, point):
    pairs, costs, v, u, branches = network.pairs, network.costs, point.voltage, point.u, network.branches
    r = np.ones(len(x._i), complex)
    r[: len(pairs)] = pairs.ratio * np.exp(1j * pairs.shift)
    piecewise, own, other = np.zeros(len(u)), v[x._i], r * v[x._j]
    piecewise[costs.piecewise] = piecewise_costs(costs, u)
    parts = [
        point.vm**2,
        u,
        u**2,
        polynomial_costs(costs, u),
        piecewise,
        abs(own - other) ** 2,
        (own * other.conj()).imag,
    ]
    if len(k := x.jumpers):
        current = jumper_currents(network, point)
        power = v[branches.source[k]] / branches.turns[k] * current.conj()
        parts += [power.real, power.imag, abs(current) ** 2]
    if len(x.v_real):
        parts += [(turned := turned_voltages(network, point)).real, turned.imag]
    parts.append(point.vm[: len(x.vm)])
    if alone := (switches := network.switches).alone:
        whole = variables_at(x.alone, alone, Point(point.vm[switches.buses], point.va[switches.buses], np.zeros(0)))
        parts.append(whole * np.tile(u[switches.status - network.first_u], 4))
    return np.concatenate(parts)


def quantities_at(x, variables):
    return variables @ Linear([(x.definitions(), x.quantities)], x.count).summed(np.eye(x.quantities))[0]


def rows_hold(rows, quantities):
    height = len(rows.constant.lo)
    coefficients = Linear([(rows.terms, height)], len(quantities)).summed(np.eye(height))[0]
    found, size = quantities @ coefficients + rows.constant.middle, 1 + abs(quantities) @ abs(coefficients)
    if rows.order:
        found, size = np.linalg.eigvalsh(matrices(found, rows.order, 0.5)), size.max()
    return bool((np.where(rows.equal, -abs(found), found) >= -1e-9 * size).all())


def matrices(packed, n, factor=1):
    packed, (row, column) = packed.reshape(-1, n * n), np.triu_indices(n, 1)
    full = np.zeros((len(packed), n, n), complex)
    full[:, row, column] = factor * (packed[:, n : n + len(row)] + 1j * packed[:, n + len(row) :])
    full += full.conj().mT
    full[:, range(n), range(n)] = packed[:, :n]
    return full

"""The checker's own rows and rules keep feasible points, and its rounding errs on the safe side."""

from itertools import product

import numpy as np
import pytest
from mpmath import mp, mpc, mpf

import bnb
from bnb.search.settings import make_settings
from bounding.conic.recording.steps import bound_step, propagation_steps
from cases.graph.cycles import angle_cycles
from cases.trusted.grid import Grid
from cases.trusted.intervals import Range
from cases.trusted.lower_bound.multipliers import Lagrangian
from cases.trusted.lower_bound.net_currents import NetCurrents
from cases.trusted.lower_bound.propagation import Propagation
from cases.trusted.lower_bound.rows import Deriver
from relaxations.lifting.box import coordinates
from relaxations.model import Model
from scripts.checks.forged.editing import multipliers_of, records_of
from scripts.checks.random_cases import random_case
from tests.checker_rows import matrices, quantities_at, rows_hold, variables_at
from tests.support import boxes_around, planted, planted_with_additions, planted_with_choices, with_a_passive_bus


@pytest.mark.parametrize(
    ("relaxation", "plant", "seed"),
    [
        *product(["sdp"], [planted, planted_with_additions], range(30)),
        *product(["tcr"], [planted], range(20)),
        *product(["sdp"], [planted_with_choices], range(16)),
    ],
)
def test_rows_ranges_and_propagation_keep_feasible_points(relaxation, plant, seed):
    (network, point), settings = plant(seed), make_settings(relaxation=relaxation)
    model, grid, values = Model(network, settings.relaxation, settings.cuts), Grid(network), coordinates(network, point)
    for box in boxes_around(network, point, seed):
        program, ranges = model.program(box), Range(box.lo.copy(), box.hi.copy())
        (record,) = records_of(b"opf-bnb proof\n" + bound_step(model, box, program, 0 * program.b, 0).record)
        (cycles,) = records_of(
            b"opf-bnb proof\n" + propagation_steps(box, box.narrowed(0, 9, 0), angle_cycles(network), 1)[0].record
        )
        with np.errstate(all="ignore"):
            x = Lagrangian(grid, record, 10**6).x
            at, known = variables_at(x, network, point), x.ranges(ranges)
            quantities, deriver = quantities_at(x, at), Deriver(x, lambda: NetCurrents(grid, 10**6), ranges)
            broken = [name for name in record.fields["rows"] if not rows_hold(deriver.rows(name, record), quantities)]
            for _ in range(3):
                Propagation(grid, cycles).round(ranges)
        assert broken == []
        for inside, limits in ((at, known), (values, ranges), (values, grid.root_box())):
            assert (abs(np.clip(inside, limits.lo, limits.hi) - inside) <= 1e-10 * (1 + abs(inside))).all()


def precise(array):
    return np.vectorize(mpc if np.iscomplexobj(array) else mpf, otypes=[object])(np.asarray(array) + 0.0)


def each(function, values):
    return np.vectorize(function, otypes=[object])(values)


class Precise:
    """One record's Lagrangian, from the impedances on, in mpmath. It has the kinds of row that these cases need."""

    def __init__(self, x, record):
        self.x, self.record, self.network, self.grid = x, record, x.grid.network, x.grid
        b, self.lo, self.hi = self.network.branches, precise(record.arrays["lo"]), precise(record.arrays["hi"])
        y, tap, (near, far) = 1 / precise(b.impedance), precise(b.tap), precise(b.shunt).reshape(2, -1)
        ratio = tap * each(mp.expj, precise(b.shift))
        self.own, self.mutual = np.append((y + near) / tap**2, y + far), np.append(-y / ratio.conj(), -y / ratio)
        turns = precise(record.arrays["ratio"]) * each(mp.expj, precise(record.arrays["shift"]))
        self.r = [*turns, *[1] * (len(x._i) - len(turns))]
        self.currents = Deriver(x, None, Range(record.arrays["lo"], record.arrays["hi"]))._currents

    def value(self, v, solve, z):
        x, network, record, ends = self.x, self.network, self.record, self.network.ends
        w, u, table = v[x.w], v[x.u], np.diag(v[x.w])
        for i, j, r, d, s in zip(x._i, x._j, self.r, v[x._d], v[x._s], strict=True):
            table[i, j] = mpc((w[i] + abs(r) ** 2 * w[j] - d) / 2, s) / mp.conj(r)
            table[j, i] = mp.conj(table[i, j])
        across, pair = table[ends.bus, ends.other], table[network.pairs.i, network.pairs.j]
        flow = self.own.conj() * w[ends.bus] + self.mutual.conj() * across
        p, q, total = each(mp.re, flow), each(mp.im, flow), mpf(0)
        current = abs(self.own) ** 2 * w[ends.bus] + abs(self.mutual) ** 2 * w[ends.other]
        current += 2 * each(mp.re, self.own * self.mutual.conj() * across)
        net = -precise(network.buses.load) - precise(network.buses.shunt).conj() * w
        np.add.at(net, network.injections.bus, u[: len(u) // 2] + 1j * u[len(u) // 2 :])
        np.add.at(net, ends.bus, -flow)
        for name in record.fields["rows"]:
            rows = self.rows(name, w, u, p, q, current, pair, net, table)
            total, z = total - rows @ z[: len(rows)], z[len(rows) :]
        constant, linear, quadratic = precise(network.costs.coefficients)
        total += mpf(solve["price"]) * (constant.sum() + linear @ u + quadratic @ u**2 - mpf(solve.get("cutoff") or 0))
        if (entry := solve["entry"]) is None:
            return total
        if "centre" in solve:
            return total + mp.re(pair[entry - len(w)] * mp.expj(-mpf(solve["centre"])))
        return total - solve["side"] * np.concatenate([w, pair, p, q, u])[entry]

    def rows(self, name, w, u, p, q, current, pair, net, table):
        network, grid, lo, hi, k = self.network, self.grid, self.lo, self.hi, self.record.arrays[name]
        kind = name.partition(":")[0]
        family, _, side = kind.rpartition(" ")
        a, b, sign = (hi, lo, -1) if side in ("max", "high") else (lo, hi, 1)
        ranged = {"injection": (u, grid.u), "active flow": (p, grid.p), "reactive flow": (q, grid.q)}
        if kind == "clique":
            return np.concatenate([self.clique(name, n, table) for n in range(len(k))])
        if side == "balance":
            return each(mp.re if family == "active" else mp.im, net[k])
        if family == "passive":
            return each(mp.re if side == "real" else mp.im, self.passive(name, table))
        if family == "bus-current":
            return self.bus_current(k, side, u, table)
        if family in ranged:
            return sign * (ranged[family][0][k] - a[ranged[family][1][k]])
        if family == "voltage":
            return sign * (w[k] - a[k] ** 2)
        if family == "angle":
            return sign * each(mp.im, pair[k] * each(mp.expj, -a[grid.angle[k]]))
        if family == "lifted":
            i, j, s, low, high = network.pairs.i[k], network.pairs.j[k], lo + hi, lo[grid.angle[k]], hi[grid.angle[k]]
            right = a[j] * s[j] * w[i] + a[i] * s[i] * w[j] + a[i] * a[j] * (b[i] * b[j] - a[i] * a[j])
            left = s[i] * s[j] * each(mp.re, pair[k] * each(mp.expj, -(low + high) / 2))
            return left - each(mp.cos, (high - low) / 2) * right
        limit, bus = precise(network.ends.limit[k]), network.ends.bus[k]
        if kind == "flow limit":
            return np.column_stack([limit, limit, 2 * p[k], 2 * q[k]]).ravel()
        if kind == "current":
            return lo[bus] ** 2 + hi[bus] ** 2 - w[bus] - current[k] * (lo[bus] * hi[bus] / limit) ** 2
        assert family == "flow-rlt"
        c = precise((self.currents.hi if side == "high" else self.currents.lo)[k])
        above = sum((lo[e[k]] + hi[e[k]]) * part[k] - lo[e[k]] * hi[e[k]] for part, e in ((p, grid.p), (q, grid.q)))
        return above - a[bus] ** 2 * (current[k] - c) - c * w[bus]

    def admittances(self):
        ends, matrix = self.network.ends, np.diag(precise(self.network.buses.shunt))
        np.add.at(matrix, (ends.bus, ends.bus), self.own)
        np.add.at(matrix, (ends.bus, ends.other), self.mutual)
        return matrix

    def passive(self, name, table):
        part = {key.removeprefix(f"{name} "): array for key, array in self.record.arrays.items()}
        weights = np.zeros((part["owner"].max() + 1, len(table)), object)
        weights[part["owner"], part["source"]] = precise(part["real"] + 1j * part["imaginary"])
        return (weights @ self.admittances() @ table)[part["relation"], part[name]]

    def bus_current(self, k, side, u, table):
        box, matrix = Range(self.record.arrays["lo"], self.record.arrays["hi"]), self.admittances()
        p, q = (ranges[k] for ranges in NetCurrents(self.grid, 10**6).net_ranges(box))
        ends = (p.squared() + q.squared()) / box[k].squared()
        a, c = (self.hi[k] ** 2, precise(ends.hi)) if side == "high" else (self.lo[k] ** 2, precise(ends.lo))
        power = -precise(self.network.buses.load)
        np.add.at(power, self.network.injections.bus, u[: len(u) // 2] + 1j * u[len(u) // 2 :])
        above = sum(
            (precise(r.lo) + precise(r.hi)) * each(part, power[k]) - precise(r.lo) * precise(r.hi)
            for r, part in ((p, mp.re), (q, mp.im))
        )
        current = each(mp.re, (matrix @ table @ matrix.conj().T).diagonal()[k])
        return above - a * (current - c) - c * table.diagonal()[k]

    def clique(self, name, n, table):
        bus, parent, scale, real, imaginary = (
            self.record.arrays[name + part][n] for part in ("", " parent", " scale", " real", " imaginary")
        )
        basis = np.diag(precise(scale))
        basis[range(len(bus)), parent] -= precise(scale) * precise(real + 1j * imaginary)
        matrix = basis @ table[np.ix_(bus, bus)] @ basis.conj().T
        above = 2 * matrix[np.triu_indices(len(bus), 1)]
        return np.concatenate([each(mp.re, matrix.diagonal()), each(mp.re, above), each(mp.im, above)])

    def least(self, ranges, solve, z):
        """The Lagrangian is a sum of quadratics in one variable each, so three values give each of them."""
        steps, z = precise(np.eye(self.x.count)), precise(z)
        total = base = self.value(0 * steps[0], solve, z)
        used = np.concatenate([self.x.w, self.x.u, self.x._d, self.x._s])
        for n, lo, hi in zip(used, precise(ranges.lo[used]), precise(ranges.hi[used]), strict=True):
            up = self.value(steps[n], solve, z) - base
            curve = (
                mpf(solve["price"]) * mpf(self.network.costs.coefficients[2, n - self.x.u[0]]) if n in self.x.u else 0
            )
            tried = [lo, hi, *([min(max((curve - up) / (2 * curve), lo), hi)] if curve else [])]
            total += min((curve * t + up - curve) * t for t in tried)
        return total


@pytest.mark.parametrize("case", ["pglib_opf_case3_lmbd__api", "five-bus", 0, "passive"])
def test_the_bound_is_under_its_value_in_200_digits(case, tmp_path, monkeypatch):
    case, seen, priced = with_a_passive_bus() if case == "passive" else case or random_case(case), [], Lagrangian.priced

    def spy(self, record, box, aims):
        found = priced(self, record, box, aims)
        seen.append((self.x, record, self.x.ranges(box), found.least))
        return found

    monkeypatch.setattr(Lagrangian, "priced", spy)
    # Forms have a test of their own.
    monkeypatch.setattr("bounding.conic.recording.short_multipliers._FINEST", 1)
    bnb.solve(case, proof=tmp_path / "proof")
    assert bnb.verify(case, tmp_path / "proof").verified
    assert ("passive real:0" in seen[-1][1].arrays) == isinstance(case, dict)
    with mp.workdps(200), np.errstate(all="ignore"):
        for x, record, ranges, found in (seen[0], seen[-1]):
            for n, solve in enumerate(record.fields.get("solves", [{"entry": None, "price": 1}])[:2]):
                value = Precise(x, record).least(ranges, solve, record.arrays["z"][n])
                assert 0 < value - found[n] < 1e-6 * (1 + abs(value))
            name, z = multipliers_of(record, "clique")
            assert all(
                min(mp.eigh(mp.matrix(m.tolist()))[0]) >= 0 for m in matrices(z[0], record.arrays[name].shape[1])
            )

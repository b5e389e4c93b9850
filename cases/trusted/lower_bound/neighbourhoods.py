"""Multipliers that differ from a bound's, times a price, on a few rows alone. Only those rows are looked at again."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..basics import Array, matches, require
from ..intervals import Range, joined, outward
from ..records import Record
from .multipliers import Aim, Lagrangian, Linear, Priced, entries_of, least_sum, least_terms, require_dual
from .variables import Term
from .whole_form import depth, reduced


class _Table:
    """Rows of interval coefficients, of which a few are wanted at a time."""

    def __init__(self, blocks: list[tuple[list[Term], int]]) -> None:
        row, column, coefficient = entries_of(blocks)
        order = np.argsort(row, kind="stable")
        self._row, self._column, self._coefficient = row[order], column[order], coefficient[order]

    def summed(self, rows: Array, weights: Range) -> tuple[Array, Range]:
        """The columns that these rows have, and the coefficients there of their sum with each column of weights."""
        owner, taken = matches(rows, self._row)
        columns, place = np.unique(self._column[taken], return_inverse=True)
        linear = Linear([([(place, self._coefficient[taken], owner)], len(rows))], len(columns))
        middle, error = linear.summed(weights.middle, weights.radius)
        return columns, outward(middle - error, middle + error)


class HeldBound:
    """A `bound` record that has been checked. It holds the rest of the network for the `nearby` records after it."""

    def __init__(self, lagrangian: Lagrangian, record: Record, bound: Priced) -> None:
        self.lagrangian, self._bound = lagrangian, bound
        self._numbers = {name: n for n, name in enumerate(record.fields["rows"])}
        self._cliques = {name: record.arrays[name] for name in record.blocks("clique")}
        self._starts = np.cumsum([0, *(len(rows.constant.lo) for rows in bound.blocks)])

    @cached_property
    def _tables(self) -> tuple[_Table, _Table, Range]:
        x, blocks = self.lagrangian.x, self._bound.blocks
        rows = _Table([(rows.terms, len(rows.constant.lo)) for rows in blocks])
        return rows, _Table([(x.definitions(), x.quantities)]), joined(*(rows.constant for rows in blocks))

    def least(self, record: Record, objectives: list[Aim]) -> list[float]:
        """A lower bound on each objective, over the feasible points of the bound's box."""
        bound, x, (table, definitions, constants) = self._bound, self.lagrangian.x, self._tables
        rows, z = self._listed(record, len(objectives))
        price, each = np.array([[objective.price] for objective in objectives]), np.arange(len(objectives))
        change = Range(price) * bound.z[0, rows] - z
        aims = _Table([(objective.terms, 1) for objective in objectives])
        of_objectives, on_objectives = aims.summed(each, Range(np.eye(len(objectives))))
        of_rows, on_rows = table.summed(rows, Range(change.lo.T, change.hi.T))
        touched, slope = definitions.summed(np.append(of_objectives, of_rows), joined(on_objectives, on_rows))
        slope = Range(slope.lo.T, slope.hi.T) + Range(price) * bound.slopes[0, touched]
        shifts, losses = [objective.shift for objective in objectives], np.zeros((len(objectives), 1))
        if bound.form:
            slope, changes = bound.form.taken_from(slope, touched, shifts)
            losses = self._losses(bound.form.entries_in(touched), price[:, 0], changes)
        else:
            cliques = [self._cliques[n][record.arrays[n]] for n in record.fields["rows"] if n in self._cliques]
            slope = x.without_products(slope, touched, cliques, shifts)
        curved = np.flatnonzero(np.isin(touched, x.u))
        units = np.searchsorted(x.u, touched[curved])
        own = least_terms(slope, bound.ranges[touched], curved, Range(price) * self.lagrangian.curvature[units])
        # What the bound has from the variables that these rows do not touch, and from all its constants.
        rest = least_sum(np.concatenate([bound.but_for_form, -bound.linear[0, touched], -bound.curved[0, units]]))
        held = (Range(rest) - np.array([[objective.cutoff] for objective in objectives])) * price
        return [least_sum(terms) for terms in np.hstack([*own, (constants[rows] * change).lo, held.lo, -losses])]

    def _losses(self, entries: Array, prices: Array, changes: list[tuple[sparse.csr_array, float]]) -> Array:
        """How far under zero the bound's form can be, times each price and with each change on these `entries`."""
        [(whole, whole_error)] = self._bound.matrices
        held, below = reduced(whole, entries)
        losses = [
            [price * (whole_error + below) if price else 0.0, error, depth(price * held, change[entries][:, entries])]
            for price, (change, error) in zip(prices, changes, strict=True)
        ]
        return np.array(losses) * (1 + 1e-6)

    def _listed(self, record: Record, count: int) -> tuple[Array, Array]:
        """The record's rows among the bound's, which are whole cones, and their multipliers."""
        numbers = [self._numbers[name] for name in record.fields["rows"]]
        require(np.diff(numbers) > 0, "its rows are not in the order of the bound's")
        listed = []
        for name, n in zip(record.fields["rows"], numbers, strict=True):
            size = max(self._bound.blocks[n].order, 1) ** 2
            cones = record.places(name, (self._starts[n + 1] - self._starts[n]) // size, -1)
            require(np.diff(cones) > 0, "its rows are not in the order of the bound's")
            listed.append((cones[:, None] * size + np.arange(size)).ravel())
        ends = np.cumsum([len(own) for own in listed])
        z = record.numbers("z", count, int(ends[-1]))
        for n, own, part in zip(numbers, listed, np.split(z, ends[:-1], axis=1), strict=True):
            block = self._bound.blocks[n]
            require_dual(block.order, block.equal[own] if isinstance(block.equal, np.ndarray) else block.equal, part)
        return np.concatenate([self._starts[n] + own for n, own in zip(numbers, listed, strict=True)]), z

"""Blocks of constraints: affine expressions that lie in cones."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
from scipy import sparse

from cases.arrays import Array
from cases.errors import InputError
from cases.trusted.basics import is_fixed
from relaxations.algebra.affine import Affine


class Cone(IntEnum):
    """The kinds of cone: ZERO, NONNEGATIVE, SECOND_ORDER, HERMITIAN and SYMMETRIC. All but ZERO are self-dual.

    SECOND_ORDER holds (t, x) with |x| <= t. A matrix of order n lists its diagonal, then sqrt(2) times the
    real parts above the diagonal, row by row, and if it is HERMITIAN, sqrt(2) times their imaginary parts.
    """

    ZERO, NONNEGATIVE, SECOND_ORDER, HERMITIAN, SYMMETRIC = range(5)

    def dimension(self, order: int) -> int:
        """The number of rows in one cone of this order."""
        return order**2 if self is Cone.HERMITIAN else order * (order + 1) // 2 if self is Cone.SYMMETRIC else order


@dataclass(frozen=True, eq=False)
class Rows:
    """A block of constraints, as `nonnegative`, `zero`, `second_order` and `semidefinite` make them."""

    # There are `count` cones of one `order`, one after another. Term n adds value[n] x[column[n]] to row[n].
    # `kind` names the constraint, and `index` the element (a bus, end, pair...) that each cone belongs to. A proof
    # needs the `notes`: free parameters, and the `factor` by which each cone is scaled. `within_cliques` tells a solver
    # that each row has the products of one clique alone, so that coupling its variables costs no fill. `ranges` lists
    # cones beside entries of the box on whose ranges they depend.
    kind: str
    cone: Cone
    order: int
    index: Array
    row: Array
    column: Array
    value: Array
    size: Array
    notes: Mapping[str, Array] = field(default_factory=dict)
    within_cliques: bool = False
    ranges: tuple[Array, Array] | None = None

    @property
    def count(self) -> int:
        return len(self.index)

    @property
    def height(self) -> int:
        return self.count * self.cone.dimension(self.order)

    def where(self, keep: Array) -> "Rows":
        """Those of the constraints that are in the mask `keep`."""
        dimension = self.cone.dimension(self.order)
        cone, place = np.divmod(self.row, dimension)
        terms, notes = keep[cone], {name: values[keep] for name, values in self.notes.items()}
        number = np.cumsum(keep) - 1
        row = number[cone[terms]] * dimension + place[terms]
        parts = self.index[keep], row, self.column[terms], self.value[terms], self.size[terms]
        kept = Rows(self.kind, self.cone, self.order, *parts, notes)
        if self.ranges is None:
            return kept
        cones, entries = self.ranges
        return kept.depending_on(entries[keep[cones]], cones=number[cones[keep[cones]]])

    def depending_on(self, *entries: Array, cones: Array | None = None) -> "Rows":
        """The same rows, saying which ranges of the box make them stronger by shrinking. That steers tightening.

        Args:
            entries: Each array has an entry of the box for each cone, such as `box.layout.vm.start + buses`.
            cones: Where cones depend on different numbers of ranges, the cone that each of those entries belongs to.
        """
        each = np.arange(self.count) if cones is None else np.asarray(cones)
        if any(np.shape(part) != each.shape for part in entries):
            raise InputError(f"the rows '{self.kind}' need {len(each)} entries of the box in each array")
        return replace(self, ranges=(np.tile(each, len(entries)), np.concatenate(entries)))

    def merged(self) -> "Rows":
        """The same rows with one term for each variable. Rows that serve many programs assemble faster so."""
        terms = sparse.csr_array((self.value + 1j * self.size, (self.row, self.column))).tocoo()
        return replace(self, row=terms.row, column=terms.col, value=terms.data.real, size=terms.data.imag)

    def scaled(self, factor: Array, **notes: Array) -> "Rows":
        """Each cone times its positive factor."""
        each = factor[self.row // self.cone.dimension(self.order)]
        return replace(self, value=self.value * each, size=self.size * each, notes={"factor": factor, **notes})


def summed(kind: str, cone: Cone, order: int, index: Array, parts: Iterable[tuple[Array, Affine]]) -> Rows:
    """Rows to which each part adds its expressions, at the row numbers given with them."""
    terms = [
        (np.repeat(row, part.columns.shape[1]), part.columns.ravel(), part.values.ravel(), part.sizes.ravel())
        for row, part in parts
    ]
    row, column, value, size = map(np.concatenate, zip(*terms, strict=True))
    if np.iscomplexobj(value):
        raise InputError(f"the rows '{kind}' are complex: take their .real or .imag part")
    return Rows(kind, cone, order, index, row, column, value, size)


def _common_length(kind: str, entries: Sequence[Affine]) -> int:
    """The length that all these arrays of expressions must share."""
    for entry in entries:
        if not isinstance(entry, Affine):
            raise InputError(
                f"the rows '{kind}' are made of expressions, and not of this {type(entry).__name__}; "
                "for a == b write zero(kind, a - b), and for a constant c, 0 * expression + c"
            )
    if len(lengths := {len(entry.columns) for entry in entries}) != 1:
        raise InputError(f"the rows '{kind}' need arrays of one length, and have the lengths {sorted(lengths)}")
    return lengths.pop()


def _interleaved(kind: str, cone: Cone, order: int, entries: Sequence[Affine], index: Array | None) -> Rows:
    each = np.arange(_common_length(kind, entries))
    index = each if index is None else np.asarray(index)
    if index.shape != each.shape:
        raise InputError(f"the rows '{kind}' need an index of length {len(each)}, and have one of shape {index.shape}")
    parts = ((each * len(entries) + k, entry) for k, entry in enumerate(entries))
    return summed(kind, cone, order, index, parts)


def zero(kind: str, expression: Affine, index: Array | None = None) -> Rows:
    """The rows `expression` = 0, for real expressions.

    Args:
        kind: The name of the constraint.
        expression: One expression for each row.
        index: The bus, branch end or other element that each row belongs to. By default, 0, 1, 2 and so on.
    """
    return _interleaved(kind, Cone.ZERO, 1, [expression], index)


def nonnegative(kind: str, expression: Affine, index: Array | None = None) -> Rows:
    """The rows `expression` >= 0, for real expressions.

    Args:
        kind: The name of the constraint.
        expression: One expression for each row.
        index: The element that each row belongs to, as for `zero`.
    """
    return _interleaved(kind, Cone.NONNEGATIVE, 1, [expression], index)


def second_order(kind: str, entries: Sequence[Affine], index: Array | None = None) -> Rows:
    """Second-order cones: the first entry is at least the norm of the others.

    Args:
        kind: The name of the constraint.
        entries: Arrays of real expressions. Cone n is made of the nth expression of each.
        index: The element that each cone belongs to, as for `zero`.
    """
    return _interleaved(kind, Cone.SECOND_ORDER, len(entries), entries, index)


def semidefinite(kind: str, diagonal: Sequence[Affine], above: Sequence[Affine], index: Array | None = None) -> Rows:
    """Symmetric or Hermitian matrices that are positive semidefinite.

    Args:
        kind: The name of the constraint.
        diagonal: An array of real expressions for each diagonal entry. Matrix n takes the nth expression of each.
        above: The same for the real or complex entries above the diagonal, row by row.
        index: The element that each matrix belongs to, as for `zero`.
    """
    _common_length(kind, [*diagonal, *above])
    if len(above) != (needed := len(diagonal) * (len(diagonal) - 1) // 2):
        raise InputError(f"the matrices '{kind}' need {needed} entries above the diagonal, and have {len(above)}")
    parts = [entry.real for entry in above]
    hermitian = any(np.iscomplexobj(entry.values) for entry in above)
    if hermitian:
        parts += [entry.imag for entry in above]
    if len(diagonal) == 2:
        a, b = (entry.real / 2 for entry in diagonal)
        return second_order(kind, [a + b, a - b, *parts], index)
    entries = [entry.real for entry in diagonal] + [np.sqrt(2) * part for part in parts]
    return _interleaved(kind, Cone.HERMITIAN if hermitian else Cone.SYMMETRIC, len(diagonal), entries, index)


def hermitian(kind: str, entries: Affine, order: int, index: Array) -> Rows:
    """As `semidefinite`, with the diagonal and the entries above it stacked, which is faster for large matrices."""
    count = len(index)
    if order <= 2:
        parts = [entries[first : first + count] for first in range(0, len(entries), count)]
        return semidefinite(kind, parts[:order], parts[order:], index)
    entry, cone = np.divmod(np.arange(len(entries)), count)
    row, diagonal = cone * order**2 + entry, order * count
    above, half = np.sqrt(2) * entries[diagonal:], order * (order - 1) // 2
    terms = (row[:diagonal], entries[:diagonal].real), (row[diagonal:], above.real), (row[diagonal:] + half, above.imag)
    return summed(kind, Cone.HERMITIAN, order, index, terms)


def between(kind: str, expression: Affine, lo: Array, hi: Array) -> list[Rows]:
    """lo <= expression <= hi, as an equation where the two meet."""
    fixed, free = np.flatnonzero(is_fixed(lo, hi)), np.flatnonzero(~is_fixed(lo, hi))
    ranged = expression[free]
    rows = [
        nonnegative(f"{kind} min", ranged - lo[free], free),
        nonnegative(f"{kind} max", hi[free] - ranged, free),
    ]
    if len(fixed):
        rows.append(zero(f"{kind} fixed", (expression[fixed] - lo[fixed]).allowing(2 * (hi - lo)[fixed]), fixed))
    return rows

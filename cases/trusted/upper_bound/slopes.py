"""Functions on a box, in intervals: their values, and their derivatives by the chain rule."""

from typing import Any, NamedTuple

import numpy as np

from ..basics import Array, matches
from ..intervals import Range, joined


class Partial(NamedTuple):
    """Terms of derivatives: that of function `row[n]` by variable `column[n]` has a term in `value[n]`."""

    row: Array
    column: Array
    value: Range


class Sloped:
    """An array of functions. With no `partials`, only the values are followed."""

    __slots__ = "partials", "value"

    def __init__(self, value: Range, partials: list[Partial]) -> None:
        self.value, self.partials = value, partials

    @staticmethod
    def variables(box: Range, columns: Array, with_slopes: bool) -> "Sloped":
        own = Partial(np.arange(len(columns)), columns, Range(np.ones(len(columns))))
        return Sloped(box[columns], [own] * with_slopes)

    def __len__(self) -> int:
        return len(self.value.lo)

    def __neg__(self) -> "Sloped":
        return Sloped(-self.value, [part._replace(value=-part.value) for part in self.partials])

    def __add__(self, other: Any) -> "Sloped":
        if isinstance(other, Sloped):
            return Sloped(self.value + other.value, self.partials + other.partials)
        return Sloped(self.value + other, self.partials)

    def __sub__(self, other: Any) -> "Sloped":
        return self + -other

    def __mul__(self, other: Any) -> "Sloped":
        """By functions, or by one constant for each function."""
        if isinstance(other, Sloped):
            return Sloped(self.value * other.value, self._scaled(other.value) + other._scaled(self.value))
        return Sloped(self.value * other, self._scaled(other))

    def squared(self) -> "Sloped":
        return Sloped(self.value.squared(), self._scaled(self.value * 2.0))

    def cos(self) -> "Sloped":
        return Sloped(self.value.cos(), self._scaled(-self.value.sin()))

    def sin(self) -> "Sloped":
        return Sloped(self.value.sin(), self._scaled(self.value.cos()))

    def sums(self, group: Array, count: int) -> "Sloped":
        return Sloped(self.value.sums(group, count), [part._replace(row=group[part.row]) for part in self.partials])

    def where(self, chosen: Array) -> "Sloped":
        return self.taken(np.flatnonzero(chosen))

    def taken(self, index: Array) -> "Sloped":
        """The functions at these places, which may repeat."""
        partials, order = [], np.argsort(index)
        for row, column, value in self.partials:
            term, place = matches(row, index[order])
            partials.append(Partial(order[place], column[term], value[term]))
        return Sloped(self.value[index], partials)

    def jacobian(self) -> Partial:
        rows, columns, values = zip(*self.partials, strict=True)
        return Partial(np.concatenate(rows), np.concatenate(columns), joined(*values))

    def _scaled(self, factor: Range | Array) -> list[Partial]:
        return [part._replace(value=part.value * factor[part.row]) for part in self.partials]


def stacked(*parts: Sloped) -> Sloped:
    starts = np.cumsum([0, *map(len, parts)])
    moved = [own._replace(row=own.row + n) for part, n in zip(parts, starts, strict=False) for own in part.partials]
    return Sloped(joined(*(part.value for part in parts)), moved)

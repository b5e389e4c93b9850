"""Arrays of real or complex affine expressions in a program's variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from scipy import sparse

from cases.arrays import Array
from cases.errors import InputError

Numbers = Array | complex

# The allowance for rounding in a coefficient, relative to the terms that were summed to make it. A row takes a few
# dozen roundings. This is ten times their error, so that the proof checker, which has rounding errors of its own, can
# still confirm each bound.
ROUNDING = 1e-13

_SCALARS = float, int, complex
_NOT_AFFINE = "is not affine; use a variable that stands for it, such as space.w or space.product, or a cone"
_NOT_NUMBERS = (
    "an expression is not an array of numbers; use its own operators, sum(), conj() or Affine.stacked, "
    "or at(x) for its values"
)


@dataclass(frozen=True, slots=True, eq=False)
class Affine:
    """An array of real or complex affine expressions in a relaxation's variables.

    It has a length, and is indexed like a NumPy vector, except that one index gives an array of one expression.
    Expressions can be added and subtracted, with each other or with numbers, and multiplied or divided by numbers.
    Arrays combine entry by entry, and one of length 1 is repeated. Anything that is not affine raises `InputError`.
    """

    # Expression n is sum_k values[n, k] x[columns[n, k]]. Column 0 is the constant 1. Terms are never merged, and
    # `sizes` keeps the magnitude that each had before any cancellation. Rounding errors are proportional to these, and
    # the safe bound allows for them.
    columns: Array
    values: Array
    sizes: Array

    # Makes NumPy leave `array * affine` to the methods below. With `__array_ufunc__ = None` it would too, but a call
    # such as np.sqrt would then never reach `__array__` and its message.
    __array_priority__ = 1000

    @staticmethod
    def of(columns: Array) -> "Affine":
        """The variables themselves."""
        ones = np.ones((len(columns), 1))
        return Affine(columns[:, None], ones, ones)

    @staticmethod
    def constant(values: Numbers, count: int) -> "Affine":
        column = np.zeros((count, 1), int)
        filled = column + np.reshape(values, (-1, 1))
        return Affine(column, filled, abs(filled))

    @staticmethod
    def stacked(parts: "Sequence[Affine]") -> "Affine":
        """The expressions of each part, one part after another."""
        width = max(part.columns.shape[1] for part in parts)

        def joined(name: str) -> Array:
            return np.vstack([np.pad(getattr(p, name), ((0, 0), (0, width - p.columns.shape[1]))) for p in parts])

        return Affine(joined("columns"), joined("values"), joined("sizes"))

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, index: Array | slice | int) -> "Affine":
        try:
            columns = self.columns[index]
        except IndexError:
            raise IndexError(f"{index!r} is no index of an array of {len(self)} expressions") from None
        if columns.ndim == 2 and type(index) is not tuple:
            return Affine(columns, self.values[index], self.sizes[index])
        if columns.ndim != 1 or isinstance(index, tuple):
            raise IndexError(f"an array of expressions has one dimension, and cannot take the index {index!r}")
        return self[np.array([index])]

    def __add__(self, other: "Affine | Numbers") -> "Affine":
        try:
            term = other if isinstance(other, Affine) else Affine.constant(other, len(self))
            return Affine(
                np.concatenate((self.columns, term.columns), 1),
                np.concatenate((self.values, term.values), 1),
                np.concatenate((self.sizes, term.sizes), 1),
            )
        except (TypeError, ValueError):
            pass
        if not isinstance(other, Affine):
            other = Affine.constant(numbers := _vector(other), len(numbers))
        count = _common_length(len(self), len(other))
        return self._repeated(count) + other._repeated(count)

    def __mul__(self, factor: Numbers) -> "Affine":
        if isinstance(factor, np.ndarray) and factor.ndim == 1 and len(factor) == len(self.columns):
            column: Numbers = factor[:, None]
        elif isinstance(factor, _SCALARS):
            column = factor
        else:
            numbers = _vector(factor)
            count = _common_length(len(self), len(numbers))
            return self._repeated(count) * np.broadcast_to(numbers, count)
        return Affine(self.columns, self.values * column, self.sizes * abs(column))

    __radd__ = __add__
    __rmul__ = __mul__

    def _repeated(self, count: int) -> "Affine":
        return self if len(self) == count else self[np.zeros(count, int)]

    def __truediv__(self, divisor: Numbers) -> "Affine":
        try:
            inverse = 1 / divisor
        except TypeError:
            inverse = 1 / _vector(divisor)
        return self * inverse

    def __neg__(self) -> "Affine":
        return Affine(self.columns, -self.values, self.sizes)

    def __sub__(self, other: "Affine | Numbers") -> "Affine":
        try:
            negated = -other
        except TypeError:
            negated = -_vector(other)
        return self + negated

    def __rsub__(self, other: Numbers) -> "Affine":
        return -self + other

    def __rtruediv__(self, other: object) -> NoReturn:
        raise InputError(f"a division by an expression {_NOT_AFFINE}")

    def __pow__(self, other: object) -> NoReturn:
        raise InputError(f"a power of an expression {_NOT_AFFINE}")

    def __abs__(self) -> NoReturn:
        raise InputError(f"the magnitude of an expression {_NOT_AFFINE}")

    def __matmul__(self, other: object) -> NoReturn:
        raise InputError("expressions do not take @; write (factors * expressions).sum()")

    def __le__(self, other: object) -> NoReturn:
        raise InputError("expressions cannot be compared; for a <= b write nonnegative(kind, b - a)")

    __rpow__, __rmatmul__ = __pow__, __matmul__
    __lt__ = __ge__ = __gt__ = __le__

    def __float__(self) -> NoReturn:
        raise InputError(_NOT_NUMBERS)

    # A type checker that saw this method would take `array - affine` for an array.
    if not TYPE_CHECKING:

        def __array__(self, *arguments: Any, **keywords: Any) -> NoReturn:
            raise InputError(f"NumPy's functions do not apply, since {_NOT_NUMBERS}")

    @property
    def real(self) -> "Affine":
        """The real parts."""
        return Affine(self.columns, self.values.real, self.sizes)

    @property
    def imag(self) -> "Affine":
        """The imaginary parts."""
        return Affine(self.columns, self.values.imag, self.sizes)

    def conj(self, where: Array | bool = True) -> "Affine":
        """The complex conjugates: of all expressions, or of those in the mask `where`."""
        flipped = np.where(np.reshape(where, (-1, 1)), self.values.conj(), self.values)
        return Affine(self.columns, flipped, self.sizes)

    def sum(self, **numpy_options: object) -> "Affine":
        """The sum of all the expressions, as an array of one. `np.sum` gives the same."""
        if any(option is not None for option in numpy_options.values()):
            raise InputError("a sum of expressions takes no options; `summed` sums by group")
        if not len(self):
            return Affine.constant(0.0, 1)
        return Affine(self.columns.reshape(1, -1), self.values.reshape(1, -1), self.sizes.reshape(1, -1))

    def blurred(self, factor: Array | float) -> "Affine":
        """The same expressions, with `factor` times the allowance for rounding."""
        return Affine(self.columns, self.values, self.sizes * np.reshape(factor, (-1, 1)))

    def allowing(self, error: Array) -> "Affine":
        """The same expressions, in a row that may be broken by this much more than rounding explains."""
        return self + Affine.constant(error / ROUNDING, len(self)).as_error()

    def as_error(self) -> "Affine":
        """Zero, with this expression's allowance for rounding."""
        return Affine(self.columns, np.zeros(self.values.shape), self.sizes)

    def summed(self, group: Array, count: int) -> "Affine":
        """`count` sums, where expression n is added to the sum `group[n]`. That of an empty group is zero."""
        group = np.asarray(group)
        if group.shape != (len(self),) or (len(group) and not 0 <= group.min() <= group.max() < count):
            raise InputError(f"`summed` needs a group from 0 to {count - 1} for each of its {len(self)} expressions")
        order = np.argsort(group, kind="stable")
        place = np.arange(len(group)) - np.searchsorted(group[order], group[order])

        def spread(part: Array) -> Array:
            wide = np.zeros((count, place.max(initial=0) + 1, part.shape[1]), part.dtype)
            wide[group[order], place] = part[order]
            return wide.reshape(count, -1)

        return Affine(spread(self.columns), spread(self.values), spread(self.sizes))

    def matrix(self, size: int) -> sparse.csr_array:
        """The coefficients of the variables, without the constant."""
        starts = np.arange(len(self) + 1) * self.columns.shape[1]
        return sparse.csr_array((self.values.ravel(), self.columns.ravel(), starts), (len(self), size + 1))[:, 1:]

    def at(self, x: Array) -> Array:
        """The expressions' values at a solution `x`, such as `Relaxed.x` or the one that `separate` gets."""
        return (self.values * np.concatenate(([1.0], x))[self.columns]).sum(axis=1)


def _vector(operand: object) -> Array:
    """The numbers that are to be combined with expressions, as an array of one dimension."""
    if isinstance(operand, Affine):
        raise InputError(f"a product of two expressions {_NOT_AFFINE}")
    numbers = np.atleast_1d(np.asarray(operand))
    if numbers.dtype.kind not in "biufc":
        raise InputError(f"an expression combines with numbers, and not with this {type(operand).__name__}")
    if numbers.ndim > 1:
        raise InputError(f"an expression combines with arrays of one dimension, and not of shape {numbers.shape}")
    return numbers * 1.0


def _common_length(first: int, second: int) -> int:
    if first != second and 1 not in (first, second):
        raise InputError(f"the lengths {first} and {second} differ, so these cannot be combined entry by entry")
    return second if first == 1 else first

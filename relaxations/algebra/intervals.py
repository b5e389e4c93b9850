"""Arrays of intervals. Callers pad a result for rounding before they rely on it."""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Array

TURN = 2 * np.pi
_TINY = 1e-12


@dataclass(frozen=True, slots=True, eq=False)
class Interval:
    """An array of ranges [lo, hi]. It is indexed like a NumPy vector, and has interval arithmetic in +, - and *.

    Attributes:
        lo: The lower ends.
        hi: The upper ends.
    """

    lo: Array
    hi: Array

    # Makes numpy leave `array * interval` to the methods below.
    __array_ufunc__ = None

    def __getitem__(self, index: Array | slice) -> "Interval":
        return Interval(self.lo[index], self.hi[index])

    def __add__(self, other: "Interval | Array | float") -> "Interval":
        if isinstance(other, Interval):
            return Interval(self.lo + other.lo, self.hi + other.hi)
        return Interval(self.lo + other, self.hi + other)

    def __neg__(self) -> "Interval":
        return Interval(-self.hi, -self.lo)

    def __sub__(self, other: "Interval | Array | float") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval | Array | float") -> "Interval":
        if not isinstance(other, Interval):
            a, b = self.lo * other, self.hi * other
            return Interval(np.minimum(a, b), np.maximum(a, b))
        a, b, c, d = self.lo * other.lo, self.hi * other.lo, self.lo * other.hi, self.hi * other.hi
        return Interval(np.minimum(np.minimum(a, b), np.minimum(c, d)), np.maximum(np.maximum(a, b), np.maximum(c, d)))

    __rmul__ = __mul__

    def __and__(self, other: "Interval") -> "Interval":
        return Interval(np.maximum(self.lo, other.lo), np.minimum(self.hi, other.hi))

    @property
    def width(self) -> Array:
        """hi - lo."""
        return self.hi - self.lo

    @property
    def middle(self) -> Array:
        """(lo + hi) / 2."""
        return (self.lo + self.hi) / 2

    @property
    def largest(self) -> Array:
        """The largest absolute value."""
        return np.maximum(-self.lo, self.hi)

    def squared(self) -> "Interval":
        """The range of the square."""
        return Interval(np.maximum(np.maximum(self.lo, -self.hi), 0) ** 2, self.largest**2)

    def root(self) -> "Interval":
        return Interval(np.sqrt(np.maximum(self.lo, 0)), np.sqrt(np.maximum(self.hi, 0)))

    def over(self, divisor: "Interval") -> "Interval":
        """The quotient by a nonnegative interval. It is unbounded where the divisor can be about zero."""
        usable = divisor.lo > _TINY
        quotient = self * Interval(1 / np.maximum(divisor.hi, _TINY), 1 / np.maximum(divisor.lo, _TINY))
        return Interval(np.where(usable, quotient.lo, -np.inf), np.where(usable, quotient.hi, np.inf))

    def holding(self, *points: Array) -> "Interval":
        """The hull of these intervals and these points."""
        return Interval(np.min([self.lo, *points], axis=0), np.max([self.hi, *points], axis=0))

    def padded(self, amount: Array | float) -> "Interval":
        return Interval(self.lo - amount, self.hi + amount)

    def cos(self) -> "Interval":
        """The range of the cosine over these angles, in radians."""
        a, b = np.cos(self.lo), np.cos(self.hi)
        peak = np.ceil(self.lo / TURN) * TURN <= self.hi
        trough = np.ceil((self.lo - np.pi) / TURN) * TURN + np.pi <= self.hi
        return Interval(np.where(trough, -1, np.minimum(a, b)), np.where(peak, 1, np.maximum(a, b)))

    def sin(self) -> "Interval":
        """The range of the sine over these angles, in radians."""
        return (self - np.pi / 2).cos()

    def where_cos_above(self, centre: Array, least: Array) -> "Interval":
        """The hull of the angles in this interval with cos(angle - centre) >= least, padded for rounding.

        Where there is none, lo > hi.
        """
        half = np.arccos(np.minimum(np.maximum(least - 1e-12, -1), 1)) + 1e-9
        first = centre - half + TURN * np.ceil((self.lo - centre - half) / TURN)
        last = centre + half + TURN * np.floor((self.hi - centre + half) / TURN)
        return self & Interval(np.where(least > 1 + 1e-9, self.hi + 1, first), last)


def symmetric(radius: Array) -> Interval:
    return Interval(-radius, radius)


def joined(*parts: Interval) -> Interval:
    return Interval(np.concatenate([part.lo for part in parts]), np.concatenate([part.hi for part in parts]))

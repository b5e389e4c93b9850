"""Arrays of intervals, rounded outward. Each holds the exact value of what it stands for. NaN means unknown."""

from typing import Any

import numpy as np

from .basics import EPS, Array

# What the library's cos, arccos and arctan2 may be off by: over four units in the last place.
TRIG = 2e-15
TURN = 2 * np.pi


class Range:
    __slots__ = "hi", "lo"
    __array_ufunc__ = None

    def __init__(self, lo: Any, hi: Any = None) -> None:
        self.lo, self.hi = lo, lo if hi is None else hi

    def __getitem__(self, index: Any) -> "Range":
        return Range(self.lo[index], self.hi[index])

    def __neg__(self) -> "Range":
        return Range(-self.hi, -self.lo)

    def __add__(self, other: Any) -> "Range":
        other = exact(other)
        return outward(self.lo + other.lo, self.hi + other.hi)

    def __sub__(self, other: Any) -> "Range":
        other = exact(other)
        return outward(self.lo - other.hi, self.hi - other.lo)

    def __mul__(self, other: Any) -> "Range":
        if not isinstance(other, Range):
            a, b = self.lo * other, self.hi * other
            return outward(np.minimum(a, b), np.maximum(a, b))
        a, b, c, d = self.lo * other.lo, self.lo * other.hi, self.hi * other.lo, self.hi * other.hi
        return outward(np.minimum(np.minimum(a, b), np.minimum(c, d)), np.maximum(np.maximum(a, b), np.maximum(c, d)))

    def __truediv__(self, other: "Range") -> "Range":
        """By a range of positive numbers."""
        return self * other.inverse()

    def __and__(self, other: "Range") -> "Range":
        return Range(np.fmax(self.lo, other.lo), np.fmin(self.hi, other.hi))

    def __or__(self, other: "Range") -> "Range":
        return Range(np.minimum(self.lo, other.lo), np.maximum(self.hi, other.hi))

    @property
    def middle(self) -> Array:
        return (self.lo + self.hi) / 2

    @property
    def radius(self) -> Array:
        """No point is further from `middle`."""
        return np.maximum(self.hi - self.middle, self.middle - self.lo) * (1 + 2 * EPS)

    @property
    def largest(self) -> Array:
        return np.maximum(-self.lo, self.hi)

    def inverse(self) -> "Range":
        unknown = np.where(self.lo > 0, 1.0, np.nan)
        return outward(unknown / self.hi, unknown / self.lo)

    def squared(self) -> "Range":
        least, most = np.maximum(np.maximum(self.lo, -self.hi), 0), self.largest
        return Range(np.nextafter(least * least, 0), np.nextafter(most * most, np.inf))

    def root(self) -> "Range":
        least, most = np.sqrt(np.maximum(self.lo, 0)), np.sqrt(np.maximum(self.hi, 0))
        return Range(np.nextafter(least, 0), np.nextafter(most, np.inf))

    def cos(self) -> "Range":
        a, b, lo, hi = np.cos(self.lo), np.cos(self.hi), self.lo / TURN - 1e-9, self.hi / TURN + 1e-9
        tame = self.largest < 1e5
        no_peak, no_trough = tame & (np.ceil(lo) > hi), tame & (np.ceil(lo - 0.5) > hi - 0.5)
        return Range(np.where(no_trough, np.minimum(a, b) - TRIG, -1), np.where(no_peak, np.maximum(a, b) + TRIG, 1))

    def sin(self) -> "Range":
        return (self - PI * 0.5).cos()

    def where_cos_above(self, centre: Any, least: Array) -> "Range":
        """The hull of these angles with cos(angle - centre) >= least. All are under 100, so 1e-11 covers rounding."""
        half = np.arccos(np.clip(least, -1, 1)) + 1e-11
        first = centre - half + TURN * np.ceil((self.lo - centre - half) / TURN)
        last = centre + half + TURN * np.floor((self.hi - centre + half) / TURN)
        return self & Range(np.where(least > 1, self.hi + 1, first), last)

    def sums(self, group: Array, count: int) -> "Range":
        error = np.bincount(group, self.largest, count) * np.bincount(group, minlength=count) * EPS
        return outward(np.bincount(group, self.lo, count) - error, np.bincount(group, self.hi, count) + error)


def outward(lo: Any, hi: Any) -> Range:
    return Range(np.nextafter(lo, -np.inf), np.nextafter(hi, np.inf))


def nearly_holds(claim: Range, found: Range) -> bool:
    """Whether a proof's claim holds the range that the checker found, but for the last digits.

    A release may round the case's limits further outward than the one that wrote the proof. The checker goes on
    with the hull of both ranges, so the allowance lets no error in.
    """
    slack = 16 * EPS * np.where(np.isfinite(found.largest), found.largest + 4 * TURN, 0)
    return bool(np.all((claim.lo <= found.lo + slack) & (found.hi - slack <= claim.hi)))


def converted(value: Any) -> Range:
    """Holds the true value of a number that the reader has converted to per unit or radians."""
    return outward(value - 4 * EPS * abs(value), value + 4 * EPS * abs(value))


def exact(value: Any) -> Range:
    return value if isinstance(value, Range) else Range(value)


def within(radius: Any) -> Range:
    return Range(-radius, radius)


def chosen(mask: Array, a: Range, b: Range) -> Range:
    return Range(np.where(mask, a.lo, b.lo), np.where(mask, a.hi, b.hi))


def joined(*parts: Range) -> Range:
    return Range(np.concatenate([part.lo for part in parts]), np.concatenate([part.hi for part in parts]))


def horner(coefficients: Array, u: Range) -> Range:
    value = exact(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * u + coefficient
    return value


PI = outward(np.pi, np.pi)


class Complex:
    __slots__ = "im", "re"

    def __init__(self, re: Any, im: Any) -> None:
        self.re, self.im = exact(re), exact(im)

    @staticmethod
    def turn(angle: Any) -> "Complex":
        """e^(j angle), for exact angles. Most are 0, where the library makes no error."""
        error = TRIG * (angle != 0)
        return Complex(*(Range(part - error, part + error) for part in (np.cos(angle), np.sin(angle))))

    def __getitem__(self, index: Any) -> "Complex":
        return Complex(self.re[index], self.im[index])

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __mul__(self, other: Any) -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)
        return Complex(self.re * other, self.im * other)

    def conj(self) -> "Complex":
        return Complex(self.re, -self.im)

    def norm(self) -> Range:
        """The squared modulus."""
        return self.re.squared() + self.im.squared()

    def inverse(self) -> "Complex":
        return self.conj() * self.norm().inverse()

"""The elementary functions whose MATLAB values are not NumPy's."""

import numpy as np

from cases.arrays import Array
from cases.formats.matlab.limits import MatlabError
from cases.trusted.basics import EPS


def rounded(a: Array) -> Array:
    """Halves go away from zero."""
    whole = np.trunc(a)
    return whole + np.sign(a) * (abs(a - whole) >= 0.5)


def mod(a: Array, b: Array) -> Array:
    return np.where(b == 0, a, np.copysign(_remainder(a, b, np.mod(a, b), np.floor), np.where(a == b, 1, b)))


def rem(a: Array, b: Array) -> Array:
    return np.copysign(_remainder(a, b, np.fmod(a, b), np.trunc), a)


def _remainder(a: Array, b: Array, exact: Array, whole: np.ufunc) -> Array:
    """A quotient by a fraction that is within rounding of a whole number leaves nothing: mod(0.3, 0.1) is 0."""
    quotient, nearest = a / b, rounded(a / b)
    by_fraction = np.where(abs((quotient - nearest) / nearest) < EPS, 0.0, a - b * whole(quotient))
    return np.where(np.isfinite(b) & (b == np.floor(b)), exact, by_fraction)


def sind(degrees: Array) -> Array:
    """Whole quarter turns are taken off in degrees, so that their sines are exact."""
    within_turn = np.fmod(degrees, 360)
    quarters = rounded(within_turn / 90)
    rest, quadrant = np.radians(within_turn - 90 * quarters), quarters % 4
    return np.where(quadrant % 2 == 0, np.sin(rest), np.cos(rest)) * np.where(quadrant < 2, 1, -1) + 0.0


def cosd(degrees: Array) -> Array:
    return sind(90 - abs(np.fmod(degrees, 360)))


def tand(degrees: Array) -> Array:
    if ((tangent := sind(degrees) / cosd(degrees) + 0.0) == -np.inf).any():
        raise MatlabError("tand at 270 degrees is -Inf in MATLAB, and Inf in Octave")
    return tangent

"""A linear function of the variables w, d and s, as a Hermitian form in the voltages."""

import numpy as np
from scipy import sparse

from ..basics import EPS, Array, require
from ..definite import shortfall
from ..intervals import Complex, Range


class Form:
    """On `count` buses, and products of buses i and j, with d = |V_i - r V_j|^2 and s = Im(conj(r) V_i conj(V_j))."""

    def __init__(self, i: Array, j: Array, r: Array, count: int) -> None:
        self._i, self._j, self._r, self._count = i, j, r, count
        each = np.arange(count)
        row, column = np.concatenate([each, i, j]), np.concatenate([each, j, i])
        self._places = (
            np.concatenate([row, row + count, row[count:] + count, row[count:]]),
            np.concatenate([column, column + count, column[count:], column[count:] + count]),
        )

    def matrix(self, on_w: Array, on_d: Array, on_s: Array) -> sparse.csr_array:
        """The symmetric matrix of the function with these slopes, for the real parts of V and then the imaginary."""
        diagonal, above = on_w + self._at_buses(on_d, on_d * abs(self._r) ** 2), self._r * (0.5j * on_s - on_d)
        real, imaginary = np.concatenate([diagonal, above.real, above.real]), np.append(above.imag, -above.imag)
        values = np.concatenate([real, real, imaginary, -imaginary])
        return sparse.csr_array((values, self._places), (2 * self._count, 2 * self._count))

    def row_sizes(self, on_w: Array, on_d: Array, on_s: Array) -> Array:
        """For each bus, at least the sum of the magnitudes of all the terms in either of its rows."""
        terms = (abs(on_d) + abs(on_s)) * (1 + abs(self._r)) ** 2
        return abs(on_w) + self._at_buses(terms, terms)

    def roundings(self, sizes: Array) -> Array:
        """The errors of rows of these sizes. An entry sums one rounded term for each product at its bus."""
        ones = np.ones(len(self._i))
        return (self._at_buses(ones, ones) + 16) * EPS * sizes

    def per_bus(self, of_rows: Array) -> Array:
        return of_rows.reshape(2, -1).max(axis=0)

    def floor(self, on_w: Array, on_d: Array, on_s: Array, shift: float, turns: Complex) -> Range:
        """Slopes on w alone, of a function that is nowhere above this one. Each r lies in `turns`.

        They are just under `shift`, which must leave the matrix semidefinite when it is taken off the diagonal.
        """
        errors = shortfall(self.matrix(on_w - shift, on_d, on_s))
        require(errors is not None, "its multipliers leave a form that is not semidefinite")
        assert errors is not None
        roundings = self.roundings(self.row_sizes(abs(on_w) + abs(shift), on_d, on_s))
        return Range(shift) - (self.per_bus(errors) + roundings + self.turn_errors(on_d, on_s, turns)) * (1 + 1e-6)

    def turn_errors(self, on_d: Array, on_s: Array, turns: Complex) -> Array:
        """For each bus, the slope on w that covers the difference between this form's r and any in `turns`."""
        far = (turns.re - self._r.real).largest + (turns.im - self._r.imag).largest
        blur = (abs(on_d) + abs(on_s)) * far * (2 + 2 * abs(self._r) + far)
        return self._at_buses(blur, blur)

    def _at_buses(self, at_i: Array, at_j: Array) -> Array:
        return np.bincount(self._i, at_i, self._count) + np.bincount(self._j, at_j, self._count)

"""Vectors on a program's rows: equations, then inequalities, then second-order cones of one order.

The cones' first entries come first, then their second ones, and so on. They are scaled as by Nesterov and Todd (1997).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cases.arrays import Array


@dataclass(frozen=True)
class Cones:
    """The inequalities begin at the row `equations`, and the `count` cones at the row `linear`."""

    equations: int
    linear: int
    count: int
    order: int

    @cached_property
    def inequalities(self) -> slice:
        return slice(self.equations, self.linear)

    @cached_property
    def identity(self) -> Array:
        rows = np.arange(self.linear + self.count * self.order)
        return ((rows >= self.equations) & (rows < self.linear + self.count)).astype(float)

    def second_order(self, vector: Array) -> Array:
        """A view with a column for each cone."""
        return vector[self.linear :].reshape(self.order, self.count)

    def longest_step(self, inside: Array, change: Array) -> float:
        """The multiple of `change` at which a vector leaves the cones. It may be huge."""
        at, towards = self.second_order(inside), self.second_order(change)
        size = np.sqrt(_determinant(at))
        along = (at[0] * towards[0] - _dot(at[1:], towards[1:])) / size
        across = towards[1:] - (along + towards[0]) / (at[0] + size) * at[1:]
        by_cones = ((np.sqrt(_dot(across, across)) - along) / size).max(initial=1e-9)
        return float(1 / max(by_cones, -(change[self.inequalities] / inside[self.inequalities]).min(initial=0)))


class Scaling:
    """The linearised condition s z = target, as dz = `weighted`(-ds) + `pull`.

    Each linear row `gives` way by that number times its dz, which caps its weight.
    """

    def __init__(self, cones: Cones, s: Array, z: Array, gives: Array) -> None:
        self._cones, own = cones, cones.inequalities
        self._products, self._z = s[own] * z[own], z[own]
        self.compliance = gives.copy()
        self.compliance[own] += s[own] / z[own]
        self._weights = 1 / self.compliance
        s, z = cones.second_order(s), cones.second_order(z)
        s_size, z_size = np.sqrt(_determinant(s)), np.sqrt(_determinant(z))
        self._signs = np.append(1.0, -np.ones(cones.order - 1))[:, None]
        self._point = (s / s_size + self._signs * z / z_size) / np.sqrt(2 + 2 * _dot(s, z) / (s_size * z_size))
        self._stretch, self._mirrored = np.sqrt(s_size / z_size), self._signs * self._point
        self._middle = self._scaled(z, 1)

    def weights(self) -> Array:
        """The weights of the linear rows, then each entry of the cones' matrices."""
        matrices = 2 * self._mirrored[:, None] * self._mirrored - np.diag(self._signs[:, 0])[:, :, None]
        return np.append(self._weights, matrices / self._stretch**2)

    def weighted(self, vector: Array) -> Array:
        part = self._cones.second_order(vector)
        of_cones = (2 * _dot(self._mirrored, part) * self._mirrored - self._signs * part) / self._stretch**2
        return np.append(self._weights * vector[: self._cones.linear], of_cones)

    def pull(self, target: float, ds: Array | None = None, dz: Array | None = None) -> Array:
        """With an earlier step's `ds` and `dz`, their product is allowed for."""
        cones, own, middle = self._cones, self._cones.inequalities, self._middle
        lacking, of_cones = target - self._products, -_product(middle, middle)
        of_cones[0] += target
        if ds is not None and dz is not None:
            lacking -= ds[own] * dz[own]
            of_cones -= _product(self._scaled(cones.second_order(ds), -1), self._scaled(cones.second_order(dz), 1))
        first = (middle[0] * of_cones[0] - _dot(middle[1:], of_cones[1:])) / _determinant(middle)
        quotient = np.vstack([first, (of_cones[1:] - first * middle[1:]) / middle[0]])
        parts = np.zeros(cones.equations), self._weights[own] * lacking / self._z, self._scaled(quotient, -1).ravel()
        return np.concatenate(parts)

    def _scaled(self, part: Array, power: int) -> Array:
        """The scaling matrix, or with a `power` of -1 its inverse, times each column."""
        point = self._point
        along = power * _dot(point[1:], part[1:])
        rest = part[1:] + power * (part[0] + along / (1 + point[0])) * point[1:]
        return np.vstack([point[0] * part[0] + along, rest]) * self._stretch**power


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


def _determinant(part: Array) -> Array:
    return np.maximum(part[0] ** 2 - _dot(part[1:], part[1:]), 1e-16 * part[0] ** 2)


def _product(a: Array, b: Array) -> Array:
    """The Jordan product."""
    return np.vstack([_dot(a, b), a[0] * b[1:] + b[0] * a[1:]])

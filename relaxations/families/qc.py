"""The quadratic convex relaxation."""

from itertools import product

import numpy as np

from cases.arrays import Array
from cases.problem.point import Point, pair_angles
from relaxations.algebra.affine import Affine
from relaxations.algebra.rows import Rows, nonnegative, semidefinite, zero
from relaxations.families.soc import SecondOrderCone
from relaxations.lifting.angles import angle_variables
from relaxations.lifting.box import Box, largest_power
from relaxations.lifting.space import Space

_CORNERS = tuple(product((-1, 1), repeat=2))


class QuadraticConvex:
    """`soc`, with magnitudes and angles, envelopes of sine and cosine, and a limit on |I|^2.

    For an angle in [f - d, f + d], W e^(-jf) = v_i v_j (cos + j sin) lies in the joint hull of both trilinear
    terms (Hijazi et al., 2017; Sundar et al., 2018). The envelopes hold for any d up to 180 degrees, and a wider
    range gets none.
    """

    name = "qc"

    def rows(self, space: Space, box: Box) -> list[Rows]:
        network, buses = space.network, space.network.buses
        angle, rows = angle_variables(space, box)
        middle, radius = _voltage_frame(box)
        offset = space.box_variables("magnitude offset", len(buses), _offsets)
        # w = (middle + radius offset)^2, where the square of the offset is relaxed.
        square = (space.w - middle**2 - 2 * middle * radius * offset) / radius**2
        rows += [
            semidefinite("magnitude squared", [square, Affine.constant(1.0, len(buses))], [offset]),
            nonnegative("magnitude secant", 1 - square),
        ]
        cos, sin, hull = _trilinear(space, box, offset)
        f, d = _angle_frame(box)
        turned, half = angle - f, d / 2
        slack = np.sin(half) - half * np.cos(half)
        slope, margin = np.cos(half) * turned, Affine.constant(1.0, len(d)).as_error()
        envelopes = [
            semidefinite("cosine", [1 - cos, Affine.constant(1.0, len(d))], [turned / d]),
            nonnegative("sine high", (slope + slack + margin - _sine_reach(d) * sin) / d),
            nonnegative("sine low", (_sine_reach(d) * sin - slope + slack + margin) / d),
        ]
        # The angle range of a pair with no limit is slightly wider than one turn, which breaks no envelope by over
        # 1e-16.
        rows += [envelope.where(d <= np.pi + 2e-9) for envelope in envelopes]
        least, power = box.vm.lo[network.ends.bus], largest_power(network, box.vm.hi)
        k = np.flatnonzero(np.isfinite(power) & network.ends.limits_apparent & (least > 0))
        rows.append(nonnegative("largest current", 1 - space.current[k] * (least[k] / power[k]) ** 2, k))
        return SecondOrderCone().rows(space, box) + rows + hull


def _voltage_frame(box: Box) -> tuple[Array, Array]:
    return box.vm.middle, np.maximum(box.vm.width / 2, 1e-3) + 1e-9


def _angle_frame(box: Box) -> tuple[Array, Array]:
    return box.angle.middle, np.maximum(box.angle.width / 2, 1e-3) + 1e-9


def _offsets(point: Point, box: Box) -> Array:
    middle, radius = _voltage_frame(box)
    return (point.vm - middle) / radius


def _sine_reach(d: Array) -> Array:
    return np.sin(np.minimum(d, np.pi / 2))


def _cosine_dip(d: Array) -> Array:
    """1 - cos(d), with no cancellation."""
    return 2 * np.sin(np.minimum(d, np.pi) / 2) ** 2


def _trilinear(space: Space, box: Box, offset: Affine) -> tuple[Affine, Affine, list[Rows]]:
    """The cosine scaled to [0, 1], the sine scaled to [-1, 1], and the rows that tie W to them.

    Each corner of the two voltages' ranges has a weight, and its own shares of the cosine and the sine.
    """
    network = space.network
    i, j, count = network.pairs.i, network.pairs.j, len(network.pairs)

    def value(point: Point, box: Box) -> Array:
        (f, d), at = _angle_frame(box), _offsets(point, box)
        turned = pair_angles(network, point) - f
        cos, sin = 1 - 2 * np.sin(turned / 2) ** 2 / _cosine_dip(d), np.sin(turned) / _sine_reach(d)
        weights = [(1 + a * at[i]) * (1 + b * at[j]) / 4 for a, b in _CORNERS]
        return np.concatenate([at[i] * at[j], *(weight * part for part in (cos, sin) for weight in weights)])

    shares = space.box_variables("trilinear", 9 * count, value)
    both, *parts = (shares[n * count : (n + 1) * count] for n in range(9))
    (middle, radius), (f, d) = _voltage_frame(box), _angle_frame(box)
    rest, rows = space.W * np.exp(-1j * f), []
    for (a, b), cos, sin in zip(_CORNERS, parts[:4], parts[4:], strict=True):
        weight = (1 + a * offset[i] + b * offset[j] + a * b * both) / 4
        rows += [nonnegative("corner", row) for row in (cos, weight - cos, weight - sin, weight + sin)]
        corner = (middle[i] + a * radius[i]) * (middle[j] + b * radius[j])
        rest = rest - corner * (weight - _cosine_dip(d) * (weight - cos) + 1j * _sine_reach(d) * sin)
    rows += [zero("trilinear cosine", rest.real), zero("trilinear sine", rest.imag)]
    return sum(parts[1:4], parts[0]), sum(parts[5:], parts[4]), rows

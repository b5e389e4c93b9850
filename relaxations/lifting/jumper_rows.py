"""Ohm's law for jumpers, in the branch flow form of Baran and Wu (1989), which never divides by the impedance."""

import numpy as np

from cases.arrays import sum_by
from cases.problem.jumpers import jumper_loops
from cases.trusted.problem.loops import Loops
from relaxations.algebra.rows import Cone, Rows, semidefinite, summed, zero
from relaxations.lifting.space import Space


def jumper_rows(space: Space) -> list[Rows]:
    """The branch flow rows of each jumper.

    With A = V_from / turns, the series power S and the squared series current l: |A|^2 - A conj(V_to) = conj(z) S, |A -
    V_to|^2 = |z|^2 l, and |S|^2 <= |A|^2 l.
    """
    branches, ends, k = space.network.branches, space.network.ends, space.network.branches.jumpers
    if not len(k):
        return []
    (power, current), z = space.jumper_variables, branches.impedance[k]
    near, far = space.w[branches.source[k]] / branches.tap[k] ** 2, space.w[branches.target[k]]
    across = space.W[ends.pair[k]].conj(ends.sign[k] < 0) / branches.turns[k]
    drop = near - across - z.conj() * power
    return [
        zero("jumper drop", drop.real, k),
        zero("jumper angle", drop.imag, k),
        zero("jumper distance", near + far - 2 * across.real - abs(z) ** 2 * current, k),
        semidefinite("jumper current", [near, current], [power], k),
        *_loop_rows(space),
    ]


def _plain_ones(loops: Loops) -> Loops:
    steps = loops.plain[loops.loop]
    loop = (np.cumsum(loops.plain) - 1)[loops.loop[steps]]
    return Loops(loops.chord[loops.plain], loops.plain[loops.plain], loop, loops.place[steps], loops.sign[steps])


def _loop_rows(space: Space) -> list[Rows]:
    """How the jumpers of a loop with no transformer share a current. The rows above say that only in their last digits.

    Around the loop, the sum of +-z I is zero. Its voltages differ by at most sum |z| |I|. So each part of the sum of
    +-conj(z) S is at most (sum |z| |I|)^2 in size, and by Cauchy and Schwarz, at most (sum |z|) (sum |z| l).
    """
    branches, loops = space.network.branches, jumper_loops(space.network)
    if not loops.plain.any():
        return []
    loops, (power, current) = _plain_ones(loops), space.jumper_variables
    k, chord = branches.jumpers[loops.place], branches.jumpers[loops.chord]
    z = branches.impedance[k]
    drop = power[loops.place] * (loops.sign * z.conj())
    slack = current[loops.place] * (sum_by(loops.loop, abs(z), len(chord))[loops.loop] * abs(z))
    notes = {"loop": loops.loop, "branch": k, "forward": (loops.sign > 0) * 1}
    return [
        summed(f"jumper loop {name} {end}", Cone.NONNEGATIVE, 1, chord, [(loops.loop, slack + part * sign)]).scaled(
            1 / abs(branches.impedance[chord]), **notes
        )
        for name, part in (("real", drop.real), ("imaginary", drop.imag))
        for end, sign in (("min", 1), ("max", -1))
    ]

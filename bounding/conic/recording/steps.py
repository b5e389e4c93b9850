"""The solver's steps, as records of a proof. docs/proofs.md has the format."""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, Self

import numpy as np

from bounding.backends.cones import into_dual
from bounding.conic.recording.records import encoded
from cases.arrays import Array
from cases.graph.cycles import Cycles
from cases.trusted.lower_bound.rows import depends_on_box
from relaxations.algebra.program import Block, ConicProgram
from relaxations.algebra.rows import Cone
from relaxations.choices.switches import IDLE
from relaxations.cuts import bus_current
from relaxations.lifting.box import Box
from relaxations.lifting.voltage_forms import voltage_basis
from relaxations.model import Model


@dataclass(frozen=True, eq=False)
class Step:
    """A record, the bound that it gives its node, and whether it narrows the node's box.

    A neighbourhood's step is `dualised_by` a bound, which is known by its record's checksum.
    """

    record: bytes
    lower: float
    narrows: bool
    dualised_by: int | None = None

    @property
    def checksum(self) -> int:
        return zlib.crc32(self.record)


@dataclass(frozen=True, eq=False)
class RecordedSolve:
    """One solve as a proof records it: its fields, and its multipliers `z`, which lie in the dual cone.

    The multipliers belong to the rows as the checker has them, without their `row_factors`.
    """

    fields: dict[str, Any]
    z: Array

    @classmethod
    def in_full(cls, fields: dict[str, Any], program: ConicProgram, z: Array, scale: float = 1.0) -> Self:
        """From the multipliers that a solver found for `scale` times the objective."""
        return cls(fields, into_dual(program.blocks, z) / scale * row_factors(program))


def row_factors(program: ConicProgram) -> Array:
    """What each row has been multiplied by, for the solver's sake."""
    factors = np.ones(len(program.b))
    for block in program.blocks:
        factors[block.rows].reshape(len(block.index), -1)[:] = np.reshape(block.notes.get("factor", 1.0), (-1, 1))
    return factors


def propagation_steps(before: Box, after: Box, cycles: Cycles, rounds: int) -> list[Step]:
    if after.empty:
        entry, lo, hi = np.zeros(1, int), np.ones(1), np.zeros(1)
    else:
        entry = np.flatnonzero((after.lo != before.lo) | (after.hi != before.hi))
        lo, hi = after.lo[entry], after.hi[entry]
    arrays = {
        "cycle": cycles.cycle,
        "pair": cycles.pair,
        "forward": (cycles.sign > 0) * 1,
        "entry": entry,
        "lo": lo,
        "hi": hi,
    }
    record = encoded({"step": "propagate", "rounds": rounds}, arrays)
    return [Step(record, math.inf if after.empty else -math.inf, True)] if len(entry) else []


def bound_step(model: Model, box: Box, program: ConicProgram, z: Array, lower: float) -> Step:
    """With an infinite `lower`, z shows that the box is empty."""
    if lower == math.inf:
        return tightening_step(
            model, box, program, [RecordedSolve.in_full({"entry": None, "price": 0.0}, program, z)], True
        )
    record = _with_multipliers({"step": "bound"}, model, box, program, [RecordedSolve.in_full({}, program, z)])
    return Step(record, lower, False)


def fixing_step(model: Model, box: Box, program: ConicProgram, z: Array, cutoff: float) -> Step:
    """A bound whose slopes narrow the ranges of choices, for the points that cost at most the `cutoff`."""
    record = _with_multipliers(
        {"step": "bound", "cutoff": cutoff}, model, box, program, [RecordedSolve.in_full({}, program, z)]
    )
    return Step(record, -math.inf, True)


def tightening_step(
    model: Model, box: Box, program: ConicProgram, solves: Sequence[RecordedSolve], emptied: bool
) -> Step:
    fields = {"step": "tighten", "solves": [solve.fields for solve in solves]}
    return Step(_with_multipliers(fields, model, box, program, solves), math.inf if emptied else -math.inf, True)


def _with_multipliers(
    fields: dict[str, Any], model: Model, box: Box, program: ConicProgram, solves: Sequence[RecordedSolve]
) -> bytes:
    z = np.array([solve.z for solve in solves])
    pairs, wide = model.network.pairs, model.widened(box)
    arrays, names, parts = {"lo": wide.lo, "hi": wide.hi, "ratio": pairs.ratio, "shift": pairs.shift}, [], []
    if len(model.network.branches.jumpers):
        arrays["jumpers"] = model.network.branches.jumpers
    if stars := [block.index for block in program.blocks if block.kind in bus_current.KINDS]:
        arrays["stars"] = np.unique(np.concatenate(stars))
    if program.forms:
        arrays["anchor"] = voltage_basis(model.space).anchor
    for name, n, side in _named(program.blocks):
        block = program.blocks[n]
        notes = {f"{name} {note}": values for note, values in block.notes.items() if note not in ("factor", "bus")}
        arrays |= {name: block.notes.get("bus", block.index), **notes}
        names.append(name)
        parts.append(_natural(block, z[:, block.rows], side))
    # Most bounds never reach the file, so they are packed only when it is written.
    return encoded(fields | {"rows": names}, arrays | {"z": np.hstack(parts)}, ["z"] if "solves" in fields else [])


def nearby_step(
    whole: ConicProgram, part: ConicProgram, cones: Sequence[Array], solves: Sequence[RecordedSolve], emptied: bool
) -> Step:
    """Solves of a `part` that has these `cones` of each block of a bound's `whole` program."""
    z = np.array([solve.z for solve in solves])
    blocks = dict(zip((n for n, chosen in enumerate(cones) if len(chosen)), part.blocks, strict=False))
    named = [(name, n, side) for name, n, side in _named(whole.blocks) if n in blocks]
    arrays = {name: cones[n] for name, n, _ in named}
    fields = {"step": "nearby", "solves": [solve.fields for solve in solves], "rows": list(arrays)}
    arrays["z"] = np.hstack([_natural(blocks[n], z[:, blocks[n].rows], side) for _, n, side in named])
    return Step(encoded(fields, arrays, ["z"]), math.inf if emptied else -math.inf, True)


def _named(blocks: Sequence[Block]) -> list[tuple[str, int, int]]:
    """The blocks as a record lists them: a name, the block's number, and which side, if it is a fixed range."""
    kinds = []
    for n, block in enumerate(blocks):
        if block.kind.endswith(" fixed"):
            kinds += [(block.kind.replace("fixed", end), n, side) for end, side in (("min", 1), ("max", -1))]
        elif block.kind != IDLE:
            kinds.append(("clique" if "bus" in block.notes else block.kind.replace("angle side", "angle wide"), n, 0))
    numbers: defaultdict[str, Iterator[int]] = defaultdict(count)
    kinds.sort(key=lambda one: depends_on_box(one[0]))
    return [(f"{kind}:{next(numbers[kind])}", n, side) for kind, n, side in kinds]


def _natural(block: Block, z: Array, side: int) -> Array:
    """Multipliers as the checker takes them, with each cone a Hermitian matrix."""
    z = z.reshape(len(z), len(block.index), -1)
    if side:
        z = np.maximum(side * z, 0)
    elif block.cone == Cone.SECOND_ORDER:
        t, *x = np.moveaxis(z / 2, 2, 0)
        z = np.stack(
            [t, t, *x] if block.kind.endswith("flow limit") else [t + x[0], t - x[0], *x[1:], 0 * t][:4], axis=2
        )
    elif block.cone == Cone.HERMITIAN:
        z[:, :, block.order :] /= np.sqrt(2)
    return z.reshape(len(z), -1)

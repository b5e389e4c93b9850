"""Branching rules: which range of a box to split, and where."""

from numbers import Integral, Real
from typing import Any, Protocol, runtime_checkable

import numpy as np

from bnb.search.plugins.faults import surviving_plugin
from bounding.conic.relaxed_point import Relaxed
from bounding.narrowing.selection import leading_ends
from cases.arrays import Array
from cases.errors import InputError
from cases.problem.cost_values import total_cost
from relaxations.choices.switches import open_pairs
from relaxations.lifting.box import Box
from relaxations.lifting.link_rows import transformer_pairs
from relaxations.model import NARROWEST, Model

Split = tuple[int, float]

# At every eighth depth the widest range is split, so that the search converges under any rule.
_WIDEST_EVERY = 8


@runtime_checkable
class BranchingRule(Protocol):
    """Decides which range of a node's box to split, and where.

    Attributes:
        name: What results, studies and warnings call it.
    """

    name: str

    def choose(self, model: Model, box: Box, relaxed: Relaxed | None) -> Split | None:
        """An entry of the box and a value strictly inside its range, or None to leave the choice to `widest`.

        It gets a `Model`, the node's `Box`, and a `Relaxed`, which is None after a failed solve.
        """
        ...


def can_be_split(box: Box) -> Array:
    """Whether each range is wide enough for a split to change the relaxation."""
    return box.ranges.width > 1.5 * NARROWEST


def _widths(box: Box) -> Array:
    """The width of each range that is worth splitting, and zero for the others."""
    return np.where(can_be_split(box), box.ranges.width, 0)


class Widest:
    """Halve the widest range of a voltage, an angle, a tap, or an injection whose cost is not convex.

    Flows come last: across a strong branch they can be wide when the angle is not.
    """

    name = "widest"

    def choose(self, model: Model, box: Box, relaxed: Relaxed | None) -> Split | None:
        layout, weight = box.layout, np.zeros(len(box.lo))
        weight[layout.vm], weight[layout.angle] = 1, 1
        weight[layout.p] = weight[layout.q] = 1e-3 / np.maximum(abs(model.network.ends.y_mutual), 1)
        weight[layout.u.start + model.network.costs.curved] = 0.1
        weight[model.network.products.factor[: len(transformer_pairs(model.network))]] = 1
        weight[layout.angle] *= ~open_pairs(model.network, box)
        width = weight * _widths(box)
        entry = int(np.argmax(width))
        return (entry, float(box.ranges.middle[entry])) if width[entry] > 0 else None


class Violation:
    """Split at the pair where the relaxed point is least like an operating point.

    Of the pair's ranges, the one chosen is that whose width allows the most error at the point. The split
    lies halfway between the point and the middle of the range.
    """

    name = "violation"

    def choose(self, model: Model, box: Box, relaxed: Relaxed | None) -> Split | None:
        if relaxed is None:
            return None
        layout, values = box.layout, relaxed.values
        violation = relaxed.violation
        entries, error = _candidates(model, box, relaxed)
        score = violation * np.sqrt(error.max(axis=0))
        price = abs(total_cost(model.network.costs, values[layout.u])) / max(abs(values[layout.u]).sum(), 1e-3)
        cost_error = relaxed.cost_error * (_widths(box)[layout.u] > 0)
        if cost_error.max(initial=0) > 0.1 * price * violation.max(initial=0):
            entry = layout.u.start + int(np.argmax(cost_error))
        elif score.max(initial=0) > 0:
            pair = int(np.argmax(score))
            entry = int(entries[np.argmax(error[:, pair]), pair])
        else:
            return None
        # Fixing by multipliers may have narrowed the box since the solve, and left the point outside.
        value = float(values[entry] + box.ranges.middle[entry]) / 2
        return (entry, value) if box.lo[entry] < value < box.hi[entry] else None


def _candidates(model: Model, box: Box, relaxed: Relaxed) -> tuple[Array, Array]:
    """For each bus pair, three ranges that could be split, and the error in W that the width of each allows.

    They are the angle and both voltages, on which the `lifted` cuts depend. Where the `flow-rlt` cuts are the tighter
    ones, they are P, Q and the voltage at one branch end instead.
    """
    network, layout, values, width = model.network, box.layout, relaxed.values, _widths(box)
    pairs = network.pairs
    slack = (values - box.lo) * (box.hi - values) * (width > 0) + 0.05 * width**2
    entries = np.array(
        [layout.angle.start + np.arange(len(pairs)), layout.vm.start + pairs.i, layout.vm.start + pairs.j]
    )
    error, twisted = slack[entries], relaxed.angle_error > relaxed.magnitude_error
    if model.has_flow_products and len(network.ends):
        ends = leading_ends(network, layout, values)
        flows, own = (
            np.array([layout.p.start + ends, layout.q.start + ends]),
            layout.vm.start + network.ends.bus[ends],
        )
        product = width[own] * np.hypot(*values[flows]) * np.hypot(*width[flows]) / 2
        flow_error = np.array([*slack[flows], product]) / abs(network.ends.y_mutual[ends]) ** 2
        tighter = (ends >= 0) & (flow_error.sum(axis=0) < error.sum(axis=0)) & ~twisted
        entries, error = np.where(tighter, [*flows, own], entries), np.where(tighter, flow_error, error)
    # Across an ideal transformer, the range of the squared tap stands for both voltages.
    across = transformer_pairs(network)
    entries[1:, across] = taps = network.products.factor[: len(across)]
    error[1:, across] = slack[taps] / 4
    error[0] += twisted * width[entries[0]] * relaxed.angle_error / np.maximum(pairs.admittance, 1e-9)
    return entries, error


BRANCHING: dict[str, BranchingRule] = {"violation": Violation(), "widest": Widest()}


def choose_split(rule: BranchingRule, model: Model, box: Box, relaxed: Relaxed | None, depth: int) -> Split | None:
    """The rule's split if it gives a valid one, or else the widest. None if no range can be split."""
    of_margin = _margin_split(model, box, relaxed)
    if of_margin and depth % 2 == 0:
        return of_margin
    if not is_turn_of_widest(depth):
        with surviving_plugin(f"the branching rule '{rule.name}' was replaced by widest at a node"):
            if (split := rule.choose(model, box, relaxed)) is not None:
                return checked_split(split, box)
    return Widest().choose(model, box, relaxed) or of_margin


def is_turn_of_widest(depth: int) -> bool:
    return (depth + 1) % _WIDEST_EVERY == 0


def checked_entry(entry: Any, box: Box) -> int:
    """A plug-in's entry of the box, as an int. Raises `InputError` if it is none."""
    if isinstance(entry, bool) or not isinstance(entry, Integral) or not 0 <= int(entry) < len(box.lo):
        raise InputError(f"{entry} is no entry of the box, which are the integers from 0 to {len(box.lo) - 1}")
    return int(entry)


def checked_split(split: Any, box: Box) -> Split:
    """A plug-in's split, as an int and a float. Raises `InputError` unless it leaves two smaller boxes."""
    if not isinstance(split, tuple | list) or len(split) != 2 or not isinstance(split[1], Real):
        raise InputError(f"a split is an entry of the box and a number, and it gave {split!r}")
    entry, value = checked_entry(split[0], box), float(split[1])
    if not box.lo[entry] < value < box.hi[entry]:
        part, place = box.layout.locate(entry)
        raise InputError(
            f"the value {value:.6g} is not strictly inside [{box.lo[entry]:.6g}, {box.hi[entry]:.6g}], the range of "
            f"entry {entry}, which is {part}[{place}]"
        )
    return entry, value


def _margin_split(model: Model, box: Box, relaxed: Relaxed | None) -> Split | None:
    """Split a margin t on current limits at sqrt(t hi(t)). The relaxation allows that factor until t is split."""
    margin = model.network.margin
    if relaxed is None or margin is None or margin.of != "ratings" or not model.network.ends.limits_current.any():
        return None
    entry = box.layout.u.start + margin.entry
    value, highest = relaxed.values[entry], box.hi[entry]
    reached = float(np.sqrt(max(value, 0) * highest))
    return (entry, reached) if _widths(box)[entry] and reached - value > 0.1 * NARROWEST else None

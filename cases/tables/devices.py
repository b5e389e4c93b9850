"""The tap changers, phase shifters and switched shunts that a case's file describes."""

from typing import NamedTuple


class Run(NamedTuple):
    """`positions` evenly spaced settings from `first` to `last`. With None, every setting between them."""

    first: float
    last: float
    positions: int | None = None


class Device(NamedTuple):
    """It moves the `column` of the bus with this `id`, or of the branch in that row, from 1.

    Its setting is a sum, with one term from any run of each of its `banks`. The runs are not written out, since most
    solves never use them. `present` is its setting in the file, which may be off by `rounding`. `cell` is the column's
    value there, which has a bus's other shunts too. A device with an `obstacle` cannot move, for that cause.
    """

    name: str
    column: str = ""
    id: int = 0
    cell: float = 0.0
    present: float = 0.0
    banks: tuple[tuple[Run, ...], ...] = ()
    rounding: float = 0.0
    obstacle: str = ""

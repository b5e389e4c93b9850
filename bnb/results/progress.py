"""The state of a run, as its listeners see it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """The state of a run. Its bounds are valid at each moment, and None while there are none.

    `phase` is "local", "relaxation", "tightening" or "branching".
    """

    seconds: float
    nodes: int
    open_nodes: int
    lower_bound: float | None
    upper_bound: float | None
    gap: float | None
    workers: int = 1
    phase: str = ""

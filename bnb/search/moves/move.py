"""What the search asks of a move."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from bnb.search.branching import Split
from bnb.search.outcome import Outcome
from bnb.search.scheduling.rule import MoveHistory
from bnb.search.settings import Settings
from bnb.search.tasks import BoundTask, BoxTask
from bnb.search.tasks.bounds import seconds_for_bound
from bnb.search.tree import Node
from bounding.conic.known_point import KnownPoint
from cases.trusted.problem.network import Network
from relaxations.lifting.box import Box


@dataclass(frozen=True, eq=False)
class Situation:
    """A node that has just been `bounded`, with `seconds` left. Workers may still be busy with an `earlier` move."""

    network: Network
    settings: Settings
    node: Node
    bounded: Outcome
    incumbent: KnownPoint | None
    seconds: float
    workers: int
    earlier: "Move | None"


class Move:
    """The work on a node between two bounds. The scheduler compares moves by `gain`, `work` and `slowing`.

    A move that `ends_node` makes its `splits`, and lasts until the first bound of each child. Each split after the
    first is of the upper child of the one before. With no splits, the node is set aside.
    """

    kind: str
    gain: float
    work: float
    slowing: float = 1.0
    ends_node: bool = False
    splits: Sequence[Split] = ()

    @classmethod
    def offered(cls, at: Situation) -> Self | None:
        """The move, if it can be made. This changes nothing. Each class in `MOVES` has it."""
        raise NotImplementedError

    @property
    def is_done(self) -> bool:
        """Whether the next bound may start."""
        return True

    @property
    def has_task(self) -> bool:
        """Whether a task could start now. Once the move is done, its tasks are for workers that would idle."""
        return False

    @property
    def is_running(self) -> bool:
        return False

    def next_task(self, box: Box, cutoff: float, known_point: KnownPoint | None) -> BoxTask:
        raise NotImplementedError

    def absorb(self, node: Node, task: BoxTask, outcome: Outcome) -> None:
        """Take in a task's outcome. Its bound and its ranges have already been applied to the node."""
        raise NotImplementedError

    def next_bound(self, task: BoundTask) -> BoundTask:
        return task

    def conclude(self, node: Node, bounded: Outcome, gain: float) -> None:
        """Credit the move with the gain that the next bound has shown."""
        node.record = record_after(node.record.credited(self.kind, gain), bounded)


def record_after(record: MoveHistory, bounded: Outcome) -> MoveHistory:
    """The history, with this bound's value, work and seconds. A bound whose task was lost changes nothing."""
    if not bounded.usage.work:
        return record
    reached, seconds = max(record.reached, bounded.lower), seconds_for_bound(bounded.usage)
    return replace(record, reached=reached, bound_work=bounded.usage.work, bound_seconds=seconds)

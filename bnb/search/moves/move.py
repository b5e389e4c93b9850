"""What the search asks of a move."""

from abc import ABC, abstractmethod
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


class Move(ABC):
    """Work that leads up to a node's next bound. `gain`, `work` and `slowing` are what it offers to the rule.

    One that `ends_node` leads up to the first bound of each child of its `splits`. Each of those after the first is of
    the last one's upper child. With none, the node is set aside.
    """

    kind: str
    gain: float
    work: float
    slowing: float = 1.0
    ends_node: bool = False
    splits: Sequence[Split] = ()

    @classmethod
    @abstractmethod
    def offered(cls, at: Situation) -> Self | None:
        """The move, if it can be made. This changes nothing."""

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
        """Hear how a task went. Its bound and its ranges have already been applied to the node."""
        raise NotImplementedError

    def next_bound(self, task: BoundTask) -> BoundTask:
        return task

    def conclude(self, node: Node, bounded: Outcome, gain: float) -> None:
        """Credit the move with the gain that the next bound has shown."""
        node.record = record_after(node.record.credited(self.kind, gain), bounded)


def record_after(record: MoveHistory, bounded: Outcome) -> MoveHistory:
    """A bound that was lost leaves the figures of the last."""
    if not bounded.usage.work:
        return record
    reached, seconds = max(record.reached, bounded.lower), seconds_for_bound(bounded.usage)
    return replace(record, reached=reached, bound_work=bounded.usage.work, bound_seconds=seconds)

"""Every step of a search, by node. The records wait in a file until it is known which the final bound needs."""

import math
import secrets
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from bnb.search.branching import Split
from bnb.search.outcome import Outcome
from bnb.search.settings import Settings
from bnb.search.tree import Node
from bnb.storage.steps_file import StepsFile
from bounding.notices import notify
from cases.errors import InputError
from cases.files import StrPath, is_stream
from relaxations.registry import CUTS, RELAXATIONS

PROVABLE_RELAXATIONS = ("soc", "tcr", "stcr", "determinant", "sdp", "sdp-dense", "sdp-full")
PROVABLE_CUTS = ("current", "lifted", "flow-rlt", "generation", "bus-current")


def unprovable(settings: Settings) -> str | None:
    """Why the checker could not follow this run, if so. Other plug-ins only steer the search."""
    for kind, used, names, known in (
        ("relaxation", [settings.relaxation], PROVABLE_RELAXATIONS, RELAXATIONS),
        ("cut family", settings.cuts, PROVABLE_CUTS, CUTS),
    ):
        for family in used:
            if type(family) not in [type(known[name]) for name in names]:
                return f"a proof cannot cover the {kind} {family.name}; it covers the built-in {', '.join(names)}"
    return None


class Entry(NamedTuple):
    """Where a `Step`'s record lies, its other fields, and the aim that its node then had."""

    offset: int
    length: int
    checksum: int
    lower: float
    narrows: bool
    aim: float = math.inf


@dataclass(eq=False)
class TreeNode:
    """A node's steps. `rests` has each of its aims, the highest first, with the tree for the points that cost more."""

    entries: list[Entry] = field(default_factory=list)
    split: Split | None = None
    children: list["TreeNode"] = field(default_factory=list)
    rests: list[tuple[float, "TreeNode"]] = field(default_factory=list)

    @property
    def below(self) -> list["TreeNode"]:
        return [*self.children, *(rest for _, rest in self.rests)]

    def add(self, entry: Entry, dualised_by: int | None) -> None:
        """Add a step. A neighbourhood uses the multipliers of the bound `dualised_by`, so it goes before later bounds.

        Its task was sent before they came back, so it needs none of the steps that then follow it.
        """
        place = len(self.entries)
        for n in reversed(range(place if dualised_by is not None else 0)):
            if not self.entries[n].narrows:
                if self.entries[n].checksum == dualised_by:
                    break
                place = n
        self.entries.insert(place, entry)


class Journal:
    """The tree, with the place of each node's steps in the file of `steps`."""

    def __init__(self, steps: StepsFile, root: TreeNode, open_nodes: dict[Node, TreeNode]) -> None:
        self.root, self._steps, self._open = root, steps, open_nodes

    @property
    def error(self) -> str:
        """Why the journal has stopped recording, or an empty string."""
        return self._steps.error

    def absorbed(self, node: Node, outcome: Outcome) -> None:
        """Record a task's steps. A node that has been split takes no more."""
        for step in outcome.steps if node in self._open else ():
            if (offset := self._steps.append(step.record)) is not None:
                entry = Entry(offset, len(step.record), step.checksum, step.lower, step.narrows, node.aim)
                self._open[node].add(entry, step.dualised_by)

    def branched(self, node: Node, split: Split, children: list[Node]) -> None:
        branch = self._open.pop(node)
        branch.split, branch.children = split, [TreeNode() for _ in children]
        self._open.update(zip(children, branch.children, strict=True))

    def aimed(self, node: Node, rest: Node) -> None:
        self._open[rest] = TreeNode()
        self._open[node].rests.append((node.aim, self._open[rest]))

    def read(self, entry: Entry) -> bytes:
        record, path = self._steps.read(entry.offset, entry.length), self._steps.path
        if zlib.crc32(record) != entry.checksum:
            raise InputError(f"the proof's steps in {path.name if path else 'their temporary file'} are damaged")
        return record

    def saved(self, nodes: list[Node]) -> dict[str, Any] | None:
        """What a checkpoint with these open nodes keeps. Branches are listed breadth first."""
        self._steps.sync()
        if (path := self._steps.path) is None or not all(node in self._open for node in nodes):
            cause = "the run ended in the middle of a split" if path else self.error or "the steps are not beside it"
            notify(f"no proof can go on from this checkpoint: {cause}")
            return None
        branches = [self.root]
        for branch in branches:
            branches += branch.below
        numbers = {branch: n for n, branch in enumerate(branches)}
        return {
            "steps": path.name,
            "branches": [
                [
                    branch.split,
                    [[*entry[:3], repr(entry.lower), entry.narrows, repr(entry.aim)] for entry in branch.entries],
                    *(aim for aim, _ in branch.rests),
                ]
                for branch in branches
            ],
            "open": [numbers[self._open[node]] for node in nodes],
        }

    def close(self) -> None:
        self._steps.close()


def open_journal(
    nodes: list[Node], saved: Any, resumed: StrPath | None, checkpoint: StrPath | None, proof: StrPath | None
) -> Journal:
    """A new journal, or the one that the checkpoint `resumed` has `saved`."""
    root = TreeNode()
    root, places, source = (root, [root], None) if resumed is None else _restored(saved, len(nodes), resumed)
    path = None
    if checkpoint is not None and not is_stream(checkpoint):
        beside = Path(checkpoint).resolve()
        same = source is not None and Path(str(resumed)).resolve() == beside
        path = source if same else beside.with_name(f"{beside.name}.{secrets.token_hex(4)}.steps")
    journal = Journal(StepsFile(path, source, proof), root, dict(zip(nodes, places, strict=True)))
    waiting = [] if journal.error else [root]
    for branch in waiting:
        waiting += branch.below
        for entry in branch.entries:
            journal.read(entry)
    return journal


def _restored(saved: Any, count: int, resumed: StrPath) -> tuple[TreeNode, list[TreeNode], Path]:
    if saved is None:
        raise InputError(f"{resumed} was saved without a proof's steps, so no proof can cover the work in it")
    try:
        branches = [TreeNode() for _ in saved["branches"]]
        later = iter(branches[1:])
        for branch, (split, entries, *aims) in zip(branches, saved["branches"], strict=True):
            branch.entries = [
                Entry(int(at), int(size), crc, float(lower), narrows, *map(float, aim))
                for at, size, crc, lower, narrows, *aim in entries
            ]
            if split:
                branch.split, branch.children = (int(split[0]), float(split[1])), [next(later), next(later)]
            branch.rests = [(float(aim), next(later)) for aim in aims]
        places, source = (
            [branches[saved["open"][n]] for n in range(count)],
            Path(resumed).resolve().with_name(saved["steps"]),
        )
    except (LookupError, TypeError, ValueError, StopIteration):
        raise InputError(f"{resumed}: its list of a proof's steps is damaged") from None
    if not source.is_file():
        raise InputError(f"{resumed} keeps its proof's steps in {source.name}, which is not beside it")
    return branches[0], places, source

"""Tasks as messages. What many tasks share goes through Ray's object store once, and a box travels as its changes."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from bnb.search.tasks import BoxTask, Task
from bounding.conic.known_point import KnownPoint
from bounding.narrowing.neighbourhood import FixedMultipliers
from bounding.narrowing.tightening import Guide
from cases.arrays import Array
from relaxations.lifting.box import Box

# A smaller box takes less time to send than to look up.
_FEWEST_ENTRIES = 500
# A box is compared with the last _BASES stored ones. It is stored itself if it differs from each in over the share
# _MOST_CHANGED of its entries.
_BASES, _MOST_CHANGED = 3, 0.15
# Limits on what stays in the object store, besides the parts of the latest task.
_MOST_PARTS, _MOST_BYTES = 64, 2**25


class _Part(NamedTuple):
    key: int
    value: object
    stored: Any
    size: int


class _Body(NamedTuple):
    """`shared` gives the key of each field that is a stored part. The worker lacks those with the `new` keys."""

    task: Any
    shared: dict[str, int]
    new: list[int]
    changes: tuple[Array, Array, Array] | None


class Message(NamedTuple):
    """`parts` are references to what the worker lacks. After this message it holds the parts with these `keys`."""

    body: bytes
    parts: list[Any]
    keys: frozenset[int]


class Packer:
    """The search's side. `store` puts bytes where every worker can get them, and returns a reference."""

    def __init__(self, store: Callable[[bytes], Any]) -> None:
        self._store, self._keys = store, count()
        # By the identity of their values, which they keep alive. The latest used come last.
        self._parts: dict[int, _Part] = {}

    def pack(self, task: Task, held: frozenset[int]) -> Message:
        """The message for a worker that holds the parts with these keys."""
        if not isinstance(task, BoxTask) or len(task.box.lo) < _FEWEST_ENTRIES:
            return Message(pickle.dumps(_Body(task, {}, [], None)), [], held)
        base, changed = self._nearest(task.box)
        values = {
            name: value
            for name, value in vars(task).items()
            if isinstance(value, KnownPoint | Guide | FixedMultipliers)
        }
        parts = {name: self._part(value) for name, value in {**values, "box": base}.items()}
        self._forget_all_but(len(parts))
        new, shared = [part for part in parts.values() if part.key not in held], {n: p.key for n, p in parts.items()}
        blank: dict[str, Any] = dict.fromkeys(parts)
        changes = changed.astype(np.int32), task.box.lo[changed], task.box.hi[changed]
        body = _Body(replace(task, **blank), shared, [part.key for part in new], changes)
        return Message(pickle.dumps(body), [part.stored for part in new], frozenset(shared.values()))

    def _nearest(self, box: Box) -> tuple[Box, Array]:
        """A box to send this one as changes of, and the entries in which they differ."""
        for base in [part.value for part in reversed(self._parts.values()) if isinstance(part.value, Box)][:_BASES]:
            changed = np.flatnonzero((base.lo != box.lo) | (base.hi != box.hi))
            if len(changed) <= _MOST_CHANGED * len(box.lo):
                return base, changed
        return box, np.zeros(0, int)

    def _part(self, value: object) -> _Part:
        if (part := self._parts.pop(id(value), None)) is None:
            data = pickle.dumps(value)
            part = _Part(next(self._keys), value, self._store(data), len(data))
        self._parts[id(value)] = part
        return part

    def _forget_all_but(self, latest: int) -> None:
        size = 0
        for n, (identity, part) in enumerate(list(reversed(self._parts.items()))[latest:]):
            size += part.size
            if n >= _MOST_PARTS or size > _MOST_BYTES:
                del self._parts[identity]


class Unpacker:
    """A worker's side. It holds the parts of the last message that had any."""

    def __init__(self) -> None:
        self._parts: dict[int, Any] = {}

    def unpack(self, body: bytes, parts: Sequence[bytes]) -> Task:
        task, shared, new, changes = pickle.loads(body)
        if shared:
            known = self._parts | dict(zip(new, map(pickle.loads, parts), strict=True))
            self._parts = {key: known[key] for key in shared.values()}
            fields = {name: known[key] for name, key in shared.items()}
            (changed, *ranges), lo, hi = changes, fields["box"].lo.copy(), fields["box"].hi.copy()
            lo[changed], hi[changed] = ranges
            task = replace(task, **fields | {"box": replace(fields["box"], lo=lo, hi=hi)})
        whole: Task = task
        return whole

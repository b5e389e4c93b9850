"""What earlier releases read wrongly in a case, and so which of their results, checkpoints and proofs still hold."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

# Results, checkpoints and proofs hold this with their case. It rises with each release that mends how a file is read,
# or how a range is derived. One that holds none is of revision 1.
REVISION = 2


@dataclass(frozen=True)
class Misreading:
    """`cause` completes the sentence "That release ...", as in "left out magnetising admittances".

    It spoilt every problem on the case, unless `objectives` lists the only ones. If the fault was the default kind of
    flow limit, `flow_limit` is that default. With a `digest`, it spoilt only what was stored under that one.
    One that is `of_layout` came from how the file is arranged, as by a sort. It spares what has the right digest.
    """

    cause: str
    objectives: tuple[str, ...] = ()
    flow_limit: str | None = None
    digest: str | None = None
    of_layout: bool = False

    def spoils(self, stored: Mapping[str, Any], flow_limit: str | None) -> bool:
        """`stored` is how the earlier run read the case, and `flow_limit` the kind that is wanted now."""
        if self.flow_limit is not None:
            return stored.get("flow_limit") == self.flow_limit != flow_limit
        return not self.objectives or stored.get("objective") in self.objectives


def revision_of(identity: Mapping[str, Any]) -> int:
    """That of the `case` in a result, a checkpoint or a proof."""
    return int(identity.get("revision", 1))


def describe_misreadings(misreadings: Iterable[Misreading]) -> str:
    causes = "; it ".join(dict.fromkeys(misreading.cause for misreading in misreadings))
    return f"was made by an earlier release, whose reading of this case was wrong: it {causes}. Solve the case again"

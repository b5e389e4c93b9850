"""The choices that a case leaves open."""

from dataclasses import asdict, dataclass
from typing import Any

from cases.errors import InputError
from cases.tables.case import Case
from cases.tables.defaults import OBJECTIVE
from cases.trusted.problem.tables import MARGINS, OBJECTIVES, RATE_KINDS

_CHOICES = {
    "objective": (*OBJECTIVES, *MARGINS),
    "convention": (None, "matpower", "pglib"),
    "flow_limit": (None, *RATE_KINDS, "mixed"),
    "dclines": (None, False, True),
}


@dataclass(frozen=True)
class Reading:
    """None leaves a choice to the case. The `objective` may be a margin, which is sought up to its `ceiling`."""

    objective: str = OBJECTIVE
    convention: str | None = None
    flow_limit: str | None = None
    dclines: bool | None = None
    ceiling: float | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                known = ", ".join(str(choice) for choice in choices if choice is not None)
                raise InputError(f"unknown {name} {getattr(self, name)!r:.60}; choose from {known}")
        if self.ceiling is not None and not (self.objective in MARGINS[1:] and abs(self.ceiling) < 1e30):
            raise InputError(f"the objective {self.objective} cannot have the ceiling {self.ceiling!r:.60}")

    def stored(self) -> dict[str, Any]:
        """As results, checkpoints and proofs hold it."""
        return {name: value for name, value in asdict(self).items() if name != "ceiling" or value is not None}

    def completed(self, case: Case) -> "Reading":
        """Each open choice as the case's own settings make it, or else as MATPOWER or PGLib does."""
        convention = "pglib" if case.name.startswith("pglib_opf_") else "matpower"
        usual = {"convention": convention, "flow_limit": "apparent", "dclines": False}
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return Reading(**{**usual, **case.settings, **given})

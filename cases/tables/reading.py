"""The choices that a case leaves open."""

from dataclasses import dataclass, field, replace
from typing import Any

from cases.errors import InputError
from cases.tables.case import Case
from cases.tables.constraints import Constraint, constraint_rows
from cases.tables.controls import Control, control_rows
from cases.tables.defaults import OBJECTIVE
from cases.trusted.problem.tables import MARGINS, OBJECTIVES, OF_A_SUM, RATE_KINDS

_CHOICES = {
    "objective": (*OBJECTIVES, *MARGINS, *OF_A_SUM),
    "convention": (None, "matpower", "pglib"),
    "flow_limit": (None, *RATE_KINDS, "mixed"),
    "dclines": (None, False, True),
}
_OPTIONAL = "ceiling", "sum", "max_changes"


@dataclass(frozen=True)
class Reading:
    """None leaves a choice to the case.

    The `objective` may be a margin, which is sought up to its `ceiling`. It may also be to minimize or maximize the
    constraint whose name is `sum`. At most `max_changes` discrete controls may differ from the case.
    A load margin grows only the loads `at` these bus ids, if there are any. `at_words` is how the user named them.
    """

    objective: str = OBJECTIVE
    convention: str | None = None
    flow_limit: str | None = None
    dclines: bool | None = None
    ceiling: float | None = None
    sum: str | None = None
    constraints: tuple[Constraint, ...] = ()
    controls: tuple[Control, ...] = ()
    max_changes: int | None = None
    at: tuple[int, ...] = ()
    at_words: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                known = ", ".join(str(choice) for choice in choices if choice is not None)
                raise InputError(f"unknown {name} {getattr(self, name)!r:.60}; choose from {known}")
        if self.ceiling is not None and not (self.objective in MARGINS[1:] and abs(self.ceiling) < 1e30):
            raise InputError(f"the objective {self.objective} cannot have the ceiling {self.ceiling!r:.60}")
        if (self.objective in OF_A_SUM) != isinstance(self.sum, str):
            raise InputError("to minimize or maximize a sum, give its name; it is then the only objective")
        if self.at and self.objective != "load":
            raise InputError(f"only a load margin grows chosen loads, and the objective is {self.objective}")

    def stored(self) -> dict[str, Any]:
        """As results and checkpoints hold it. What a plain problem does not have is left out."""
        rows = {"constraints": constraint_rows(self.constraints), "controls": control_rows(self.controls)}
        further = {**rows, "at_words": self.at_words}
        return self.without_rows() | {name: given for name, given in further.items() if given}

    def without_rows(self) -> dict[str, Any]:
        """As a proof's claim holds it. Its tables have the constraints and the controls."""
        further = {name: value for name in _OPTIONAL if (value := getattr(self, name)) is not None}
        return {name: getattr(self, name) for name in _CHOICES} | further | ({"at": list(self.at)} if self.at else {})

    def completed(self, case: Case) -> "Reading":
        """Each open choice as the case's own settings make it, or else as MATPOWER or PGLib does."""
        convention = "pglib" if case.name.startswith("pglib_opf_") else "matpower"
        usual: dict[str, Any] = {"convention": convention, "flow_limit": "apparent", "dclines": False, **case.settings}
        return replace(self, **{name: value for name, value in usual.items() if getattr(self, name) is None})

    def of_the_case_alone(self) -> "Reading":
        """With nothing added, and an objective that needs no costs."""
        return Reading("loss", self.convention, self.flow_limit, self.dclines)

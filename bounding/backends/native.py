"""Our own interior-point method, with Clarabel for what it does not take or does not solve well."""

from dataclasses import dataclass, replace

from bounding.backends.clarabel import Clarabel
from bounding.backends.protocol import Effort, Solve
from bounding.native.form import supports
from bounding.native.library import library
from bounding.native.solver import InteriorPoint
from bounding.stop import Stop
from relaxations.program import ConicProgram


@dataclass
class Native:
    name: str = "native"
    attempts: int = 2

    def prepare(self, program: ConicProgram, effort: Effort, stop: Stop) -> Solve:
        loaded = library()
        if loaded is None or not supports(program):
            return Clarabel().prepare(program, effort, stop)
        if effort.attempt:
            return Clarabel().prepare(program, replace(effort, attempt=effort.attempt - 1), stop)
        solver = InteriorPoint(loaded, program, stop)
        return solver.solve_from_centre if effort.rough else solver.solve

"""Planted networks with random discrete controls. No verdict or bound may contradict the point.

They are those of `planted.problems`, with its checks. Every seventh one seeks the least or the most of a random sum.
"""

from dataclasses import replace

import numpy as np

from cases.tables.case import Case
from cases.tables.reading import Reading
from scripts.checks.additions.drawing import GOAL
from scripts.checks.choices.drawing import drawn_choices
from scripts.checks.planted.problems import PROBLEMS, PlantedProblem, main, planted_problem


def with_choices(problem: PlantedProblem, seed: int) -> tuple[PlantedProblem, Case, float]:
    """The problem with discrete controls, the case that the point's selection makes, and the point's sum GOAL."""
    reading, solved = Reading(problem.kind, **problem.options), problem.solved
    drawn = drawn_choices(problem.case, solved, reading, np.random.default_rng([seed, 8]))
    spares = drawn.made.branch[: len(drawn.made.branch) - len(solved.branch)]
    solved = replace(drawn.made, bus=solved.bus, branch=np.vstack([spares, solved.branch]))
    changed = problem._replace(case=drawn.given, solved=solved, options=problem.options | drawn.options)
    return changed, drawn.made, drawn.value


def planted_with_choices(seed: int) -> PlantedProblem:
    turn, kind = divmod(seed, len(PROBLEMS) + 1)
    problem, _, value = with_choices(planted_problem(len(PROBLEMS) * turn + kind), seed)
    if kind < len(PROBLEMS):
        return problem
    sense = ("minimize", "maximize")[turn % 2]
    return problem._replace(kind=sense, value=value, options=problem.options | {sense: GOAL})


if __name__ == "__main__":
    main(planted_with_choices, __doc__, 500)

"""Planted networks with random constraints, objectives and controls. No verdict or bound may contradict the point.

They are those of `planted.problems`, with its checks. Every other one seeks the least or the most of a random sum.
"""

import numpy as np

from cases.tables.reading import Reading
from scripts.checks.additions.drawing import GOAL, drawn_additions, with_other_settings
from scripts.checks.planted.problems import PROBLEMS, PlantedProblem, main, planted_problem


def planted_with_additions(seed: int) -> PlantedProblem:
    # The usual kinds take the even seeds in turn.
    own = seed // 2 if seed % 2 == 0 else len(PROBLEMS) * seed
    problem, random = planted_problem(own), np.random.default_rng([seed, 6])
    additions = drawn_additions(problem.solved, Reading("loss", **problem.options), random)
    options = problem.options | {"constraints": additions.constraints, "controls": additions.controls or None}
    problem = problem._replace(case=with_other_settings(problem.case, additions, random), options=options)
    if seed % 2 == 0:
        return problem
    kind = str(random.choice(["minimize", "maximize"]))
    return problem._replace(kind=kind, value=additions.value, options=options | {kind: GOAL})


if __name__ == "__main__":
    main(planted_with_additions, __doc__, 1000)

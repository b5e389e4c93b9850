"""What a plug-in implements, and what it is built from. docs/extending.md shows how."""

# ruff: noqa: E402
from bnb.shadowing import require_own_packages

require_own_packages()

from bnb.search.branching import BranchingRule
from bnb.search.plugins.proposals import Move, NodeView, Proposal
from bnb.search.tree import NodeOrder
from bounding.backends.protocol import Answer, Backend, Effort, Goal
from relaxations.algebra.affine import Affine
from relaxations.algebra.intervals import Interval
from relaxations.algebra.program import ConicProgram
from relaxations.algebra.rows import Cone, Rows, nonnegative, second_order, semidefinite, zero
from relaxations.lifting.box import Box
from relaxations.lifting.cut_pool import Separator, Subproblem
from relaxations.lifting.family import Family
from relaxations.lifting.space import Space

__all__ = [
    "Affine",
    "Answer",
    "Backend",
    "Box",
    "BranchingRule",
    "Cone",
    "ConicProgram",
    "Effort",
    "Family",
    "Goal",
    "Interval",
    "Move",
    "NodeOrder",
    "NodeView",
    "Proposal",
    "Rows",
    "Separator",
    "Space",
    "Subproblem",
    "nonnegative",
    "second_order",
    "semidefinite",
    "zero",
]

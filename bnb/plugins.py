"""What a plug-in implements, and what it is built from. docs/extending.md shows how."""

# ruff: noqa: E402
from bnb.runtime.shadowing import require_own_packages

require_own_packages()

from bnb.search.branching import BranchingRule
from bnb.search.plugins.proposals import Move, NodeView, Proposal
from bnb.search.tree import NodeOrder
from bounding.backends.protocol import Answer, Backend, Effort, Goal
from bounding.conic.relaxed_point import Relaxed
from cases.graph.basis import Cycle, cycles
from cases.problem.point import Point
from cases.trusted.problem.network import Branches, Buses, Ends, Injections, Network, Pairs
from relaxations.algebra.affine import Affine
from relaxations.algebra.intervals import Interval
from relaxations.algebra.program import Block, ConicProgram, Objective
from relaxations.algebra.rows import Cone, Rows, nonnegative, second_order, semidefinite, zero
from relaxations.lifting.box import Box, Layout
from relaxations.lifting.cut_pool import Separator, Subproblem
from relaxations.lifting.family import Family
from relaxations.lifting.space import Space
from relaxations.model import Model

__all__ = [
    "Affine",
    "Answer",
    "Backend",
    "Block",
    "Box",
    "Branches",
    "BranchingRule",
    "Buses",
    "Cone",
    "ConicProgram",
    "Cycle",
    "Effort",
    "Ends",
    "Family",
    "Goal",
    "Injections",
    "Interval",
    "Layout",
    "Model",
    "Move",
    "Network",
    "NodeOrder",
    "NodeView",
    "Objective",
    "Pairs",
    "Point",
    "Proposal",
    "Relaxed",
    "Rows",
    "Separator",
    "Space",
    "Subproblem",
    "cycles",
    "nonnegative",
    "second_order",
    "semidefinite",
    "zero",
]

"""Relaxations and cut families by name."""

from typing import Protocol, runtime_checkable

from relaxations.box import Box
from relaxations.cuts.arctangent import ArctangentCut
from relaxations.cuts.current import CurrentCut
from relaxations.cuts.cycle_sdp import CycleSemidefiniteCut
from relaxations.cuts.flow_rlt import FlowProductCut
from relaxations.cuts.generation import GenerationCut
from relaxations.cuts.lifted import LiftedCut
from relaxations.cuts.loop import LoopCut
from relaxations.cuts.magnitude import MagnitudeCut
from relaxations.cuts.multilinear import MultilinearCut
from relaxations.linear import CopperPlate, NetworkFlow, TaylorHover
from relaxations.moments.hierarchies import DiagonallyDominant, Moment, ScaledDiagonallyDominant
from relaxations.qc import QuadraticConvex
from relaxations.real import RealSemidefinite
from relaxations.rows import Rows
from relaxations.sdp import ChordalSemidefinite, DenseSemidefinite, Determinant, StrongTightAndCheap
from relaxations.soc import SecondOrderCone
from relaxations.space import Space
from relaxations.tcr import NewSemidefinite, TightAndCheap


@runtime_checkable
class Family(Protocol):
    """A relaxation or a cut family: rows that every AC-feasible point of the box satisfies."""

    @property
    def name(self) -> str: ...

    def rows(self, space: Space, box: Box) -> list[Rows]: ...


def _by_name(*families: Family) -> dict[str, Family]:
    return {family.name: family for family in families}


RELAXATIONS = _by_name(
    CopperPlate(),
    NetworkFlow(),
    TaylorHover(),
    SecondOrderCone(),
    QuadraticConvex(),
    TightAndCheap(),
    StrongTightAndCheap(),
    Determinant(),
    ChordalSemidefinite(),
    DenseSemidefinite(),
    RealSemidefinite(),
    NewSemidefinite(),
    DiagonallyDominant(),
    ScaledDiagonallyDominant(),
    Moment(),
)
CUTS = _by_name(
    CurrentCut(),
    LiftedCut(),
    FlowProductCut(),
    GenerationCut(),
    LoopCut(),
    MultilinearCut(),
    ArctangentCut(),
    CycleSemidefiniteCut(),
    MagnitudeCut(),
)

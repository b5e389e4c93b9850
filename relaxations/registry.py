"""Relaxations and cut families by name."""

from relaxations.cuts.arctangent import ArctangentCut
from relaxations.cuts.bus_current import BusCurrentCut
from relaxations.cuts.current import CurrentCut
from relaxations.cuts.cycle_sdp import CycleSemidefiniteCut
from relaxations.cuts.flow_rlt import FlowProductCut
from relaxations.cuts.generation import GenerationCut
from relaxations.cuts.lifted import LiftedCut
from relaxations.cuts.loop import LoopCut
from relaxations.cuts.magnitude import MagnitudeCut
from relaxations.cuts.multilinear import MultilinearCut
from relaxations.families.linear import CopperPlate, NetworkFlow, TaylorHover
from relaxations.families.low_rank import LowRankSemidefinite
from relaxations.families.moments.hierarchies import DiagonallyDominant, Moment, ScaledDiagonallyDominant
from relaxations.families.qc import QuadraticConvex
from relaxations.families.sdp import ChordalSemidefinite, DenseSemidefinite, Determinant, StrongTightAndCheap
from relaxations.families.sdp_real import RealSemidefinite
from relaxations.families.soc import SecondOrderCone
from relaxations.families.tcr import NewSemidefinite, TightAndCheap
from relaxations.lifting.family import Family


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
    LowRankSemidefinite(own_cuts=(CurrentCut(), LiftedCut(), BusCurrentCut())),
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
    BusCurrentCut(),
    LoopCut(),
    MultilinearCut(),
    ArctangentCut(),
    CycleSemidefiniteCut(),
    MagnitudeCut(),
)

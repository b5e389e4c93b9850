"""Zero-based columns of MATPOWER's tables, under MATPOWER's names."""

from enum import IntEnum


class Bus(IntEnum):
    BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)
    LAM_P, LAM_Q, MU_VMAX, MU_VMIN = range(13, 17)


class BusType(IntEnum):
    PQ, PV, REF, NONE = range(1, 5)


class Gen(IntEnum):
    GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
    PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX, RAMP_AGC, RAMP_10, RAMP_30, RAMP_Q, APF = range(10, 21)
    MU_PMAX, MU_PMIN, MU_QMAX, MU_QMIN = range(21, 25)


class Branch(IntEnum):
    F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS = range(11)
    ANGMIN, ANGMAX, PF, QF, PT, QT, MU_SF, MU_ST, MU_ANGMIN, MU_ANGMAX = range(11, 21)


class Cost(IntEnum):
    MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)


class CostModel(IntEnum):
    PW_LINEAR, POLYNOMIAL = range(1, 3)


class DcLine(IntEnum):
    F_BUS, T_BUS, BR_STATUS, PF, PT, QF, QT, VF, VT, PMIN, PMAX = range(11)
    QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = range(11, 17)


# The columns that state the problem. Those after them hold a solver's results.
INPUT_COLUMNS: dict[str, list[IntEnum]] = {
    "bus": [*Bus][: Bus.LAM_P],
    "gen": [*Gen][: Gen.MU_PMAX],
    "branch": [*Branch][: Branch.PF],
}

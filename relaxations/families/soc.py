"""The second-order cone relaxation."""

import numpy as np

from cases.trusted.problem.network import Network
from relaxations.families.sdp import OnGroups


class SecondOrderCone(OnGroups):
    """|W_ij|^2 <= w_i w_j for each pair of joined buses (Jabr, 2006)."""

    name = kind = "soc"

    def groups(self, network: Network) -> list[list[int]]:
        return np.column_stack([network.pairs.i, network.pairs.j]).tolist()

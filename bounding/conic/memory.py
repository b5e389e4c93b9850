"""The memory and the work that a relaxation's matrices would take."""

from collections.abc import Iterable, Sequence

import numpy as np

from bounding.machine.limits import available_bytes
from cases.errors import InputError
from cases.trusted.problem.network import Network
from relaxations.lifting.family import Family, HasMatrices, HoldsStars
from relaxations.model import stars_in_cliques


def needed_bytes(orders: Iterable[int], solver: str) -> float:
    """The memory that a solver needs for matrices of these orders.

    A matrix of order n makes a dense block of order n^2 in the Newton system, or 2 n^2 once it is made real. The native
    method shares its work space among the blocks. SCS keeps no such block.
    """
    squares = [float(order) ** 2 for order in orders]
    blocks = [0.0, *(square**2 for square in squares)]
    dense = {"native": 12 * sum(blocks) + 40 * max(blocks), "scs": 0.0}.get(solver, 200 * sum(blocks))
    return dense + 3000 * sum(squares)


def full_strength_fits(network: Network) -> bool:
    """Whether `sdp-full` leaves room for other workers on this machine. Each star is a dense block."""
    pairs = network.pairs
    stars = np.bincount(np.append(pairs.i, pairs.j)) ** 2.0
    return 40e3 * len(pairs) + 1e3 * stars.sum() <= available_bytes() / 2


def matrix_orders(network: Network, relaxation: Family, cuts: Sequence[Family] = ()) -> list[int]:
    if isinstance(relaxation, HoldsStars) and (stars := stars_in_cliques(network, relaxation, cuts)):
        return relaxation.orders_with_stars(network, stars)
    return relaxation.matrix_orders(network) if isinstance(relaxation, HasMatrices) else []


def matrix_work(network: Network, relaxation: Family, cuts: Sequence[Family] = ()) -> float:
    """The size of a step's elimination. A Hermitian matrix of order n gives a dense block of order n^2."""
    return float(sum(order**6 for order in matrix_orders(network, relaxation, cuts)))


def require_memory(network: Network, relaxation: Family, solver: str, cuts: Sequence[Family] = ()) -> None:
    orders = matrix_orders(network, relaxation, cuts)
    if (needed := needed_bytes(orders, solver)) > available_bytes():
        raise InputError(
            f"the relaxation {relaxation.name} has a matrix of order {max(orders)} on this case, and would need about "
            f"{needed / 1e9:,.1f} GB of memory, where there are {available_bytes() / 1e9:.1f} GB; choose a sparser one"
        )

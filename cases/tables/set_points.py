"""What generators are told to give, from which a power flow completes the state."""

from typing import NamedTuple

from cases.arrays import Array


class SetPoints(NamedTuple):
    """MW, MVAr and per unit, with an entry for each row of the case's `gen`. NaN is a value that is not given."""

    pg: Array
    qg: Array
    vg: Array

"""The user's constraints at a dispatch, in their own units."""

import math
from typing import Any

from cases.problem.links import sum_entries
from cases.problem.point import Point
from cases.tables.constraints import Constraint
from cases.tables.defaults import NEAR_LIMIT
from cases.tables.reading import Reading
from cases.trusted.problem.links import sum_units
from cases.trusted.problem.network import Network

Item = dict[str, Any]


def describe_constraints(
    reading: Reading, network: Network, point: Point, solution: dict[str, list[Item]]
) -> list[Item]:
    """A price is how far the objective would improve, for each unit that the binding limit gave way."""
    rows = {table: {row["id" if table == "bus" else "row"]: row for row in own} for table, own in solution.items()}
    units = dict(zip(network.sum_names, sum_units(network.problem)[1].tolist(), strict=True))
    multipliers = point.prices.injection[sum_entries(network)].tolist() if point.prices else []
    of_name = dict(zip(network.sum_names, multipliers, strict=False))

    def described(own: Constraint) -> Item:
        value = math.fsum(t.factor * rows[t.table].get(t.id, {}).get(t.column.lower(), 0.0) for t in own.terms)
        unit, multiplier = units.get(own.name, 1.0), of_name.get(own.name, 0.0)
        room = {"max": own.max - value, "min": value - own.min}
        gains = {side: sign * multiplier / unit for side, sign in (("max", 1), ("min", -1))}
        side = max((side for side in room if room[side] < NEAR_LIMIT * unit), key=gains.__getitem__, default=None)
        price = None if point.prices is None else max(gains[side], 0.0) if side else 0.0
        return {"name": own.name, "value": value, **own.limits, "binding": bool(side), "side": side, "price": price}

    return list(map(described, reading.constraints))

"""How a case names the parts of its network."""

from typing import Any

import numpy as np

from cases.trusted.problem.network import Network


def element(network: Network, part: str, k: int) -> dict[str, Any]:
    """The number or the row, and the buses, of a 'bus', a 'branch' or an 'injection'. A 'sum' has its name."""
    if part == "sum":
        return {"constraint": network.sum_names[k]}
    ids, branches, injections = network.buses.id, network.branches, network.injections
    if part == "bus":
        return {"bus": int(ids[k])}
    if part == "branch":
        return {
            "branch": int(branches.row[k]) + 1,
            "from": int(ids[branches.source[k]]),
            "to": int(ids[branches.target[k]]),
        }
    rows = np.concatenate([injections.gen_row, injections.dcline_row, injections.dcline_row])
    return {
        "gen" if k < len(injections.gen_row) else "dcline": int(rows[k]) + 1,
        "bus": int(ids[injections.bus[k]]),
    }

"""A hint of where a problem that is proven infeasible fails."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bnb.search.executor import InProcess
from bnb.search.loop import Search
from bnb.search.runner import Runner
from bnb.search.workspace import Workspace
from bounding.backends.clarabel import Clarabel
from bounding.backends.cones import distance_outside
from bounding.backends.protocol import Answer, Backend, Effort, Goal
from bounding.conic.elastic import elastic
from bounding.conic.levels import Level, small_cliques
from bounding.conic.lower_bound import guarded
from bounding.conic.safe import proves_empty
from bounding.local.starts import numbered_start
from bounding.notices import notify
from bounding.stop import Stop
from cases.arrays import Array
from cases.problem.elements import element
from cases.problem.feasibility import violations
from cases.problem.links import sum_entries
from cases.tables.defaults import TOLERANCE
from cases.trusted.problem.network import Network
from relaxations.algebra.program import ConicProgram
from relaxations.model import Model
from relaxations.registry import CUTS, RELAXATIONS

_SHOWN, _NODES_FOR_CASE_ALONE = 8, 20
# The kinds of row that stand for a limit of the case, and what each belongs to.
_LIMITS = {
    **dict.fromkeys(("voltage min", "voltage max", "voltage fixed"), "bus"),
    **dict.fromkeys(("injection min", "injection max", "injection fixed"), "output"),
    **dict.fromkeys(("flow limit", "current limit", "active limit min", "active limit max", "current"), "end"),
    **dict.fromkeys(("angle min", "angle max", "angle fixed", "angle wide"), "pair"),
}


def diagnose(workspace: Workspace) -> dict[str, list[Any]] | None:
    """The islands at fault, the buses that cannot be balanced, and the limits that stand in the way.

    None, with a warning, if no solve that could show them converges.
    """
    network, settings = workspace.network, workspace.settings
    nothing = np.zeros(len(network.buses))
    if conflicts := np.flatnonzero(network.pairs.lower > network.pairs.upper).tolist():
        return _hint(network, nothing, [_limit(network, "angle limits", "pair", k) for k in conflicts])
    # `soc` goes first: it is quicker, and Clarabel can retry it at any size. Without the cut `current`, a relaxation
    # could hide an overload in losses that no voltage explains.
    # The hint needs a balance row at every bus, and the bus-current cut would replace those of passive buses.
    level = small_cliques(network, settings.solver.name, math.inf) if workspace.starts_on_small_cliques else Level()
    models = Model(network, RELAXATIONS["soc"], [CUTS["current"]]), workspace.model_on(level)
    for model in (model for model in models if not model.space.as_forms):
        relaxed = model.program(model.space.initial)
        program = elastic(relaxed)
        if (answer := _converged(program, settings.solver, workspace.stop)) is None:
            continue
        missing = (
            np.subtract(*answer.x[len(relaxed.lo) :].reshape(2, -1)) if not answer.infeasible else np.tile(nothing, 2)
        )
        if answer.infeasible or abs(missing).sum() > 10 * TOLERANCE:
            p, q = missing.reshape(2, -1)
            return _hint(network, p + 1j * q, _carrying(network, program, answer.z))
    # The relaxations can be met, so the proof took a search. What IPOPT cannot remove is the best hint left.
    if point := workspace.polar.least_violation(numbered_start(network, workspace.fit, 0)):
        broken = violations(network, point, TOLERANCE)
        return _hint(network, nothing, [{name: item[name] for name in item if name != "amount"} for item in broken])
    notify("there is no hint of where the case fails: no solve for its least imbalance converged")
    return None


def is_feasible_alone(own: Network, workspace: Workspace) -> bool | None:
    """Whether the case's `own` network is feasible, with nothing added. None if a short search cannot say."""
    settings = replace(workspace.settings, abs_gap=math.inf, node_limit=_NODES_FOR_CASE_ALONE, proof=False)
    runner = Runner(Workspace(own, settings, workspace.stop))
    status = Search(own, settings, InProcess(runner), workspace.stop).run()
    return {"optimal": True, "infeasible": False}.get(status)


def _converged(program: ConicProgram, chosen: Backend, stop: Stop) -> Answer | None:
    """The first answer that meets the rows with no duality gap, or that proves that nothing meets them."""
    tries = [(chosen, 0), *((Clarabel(), attempt) for attempt in range(Clarabel.attempts))]
    for backend, attempt in tries:
        if stop():
            break
        answer = guarded(backend, program, Effort(attempt=attempt), stop)(program.cost.q, Goal())
        if answer.infeasible and proves_empty(program, answer.z):
            return answer
        if not answer.infeasible and np.isfinite(answer.x).all() and np.isfinite(answer.z).all():
            imbalance, dual = program.cost.at(answer.x), -program.b @ answer.z
            outside = distance_outside(program.blocks, program.b - program.A @ answer.x).max()
            if max(outside, abs(imbalance - dual)) <= 1e-3 * imbalance + 10 * TOLERANCE:
                return answer
    return None


def _carrying(network: Network, program: ConicProgram, z: Array) -> list[dict[str, Any]]:
    found = [
        (weight, block.kind, k)
        for block in program.blocks
        if block.kind in _LIMITS
        for weight, k in zip(abs(z[block.rows]).reshape(len(block.index), -1)[:, 0], block.index, strict=True)
    ]
    found.sort(reverse=True)
    limits = [
        _limit(network, kind, _LIMITS[kind], k) for weight, kind, k in found[:100] if weight > 1e-3 * found[0][0] > 1e-7
    ]
    return [limit for n, limit in enumerate(limits) if limit not in limits[:n]]


def _limit(network: Network, kind: str, part: str, k: int) -> dict[str, Any]:
    if part == "output" and k >= 2 * len(network.injections):
        return {"kind": kind.replace("injection", "constraint"), **element(network, "sum", k - sum_entries(network)[0])}
    if part == "output":
        reactive, k = divmod(k, len(network.injections))
        return {
            "kind": kind.replace("injection", "reactive" if reactive else "active"),
            **element(network, "injection", k),
        }
    if part == "end":
        return {"kind": "flow limit", **element(network, "branch", k % len(network.branches))}
    if part == "pair" and (network.ends.pair == k).any():
        return {"kind": "angle limit", **element(network, "branch", int(np.argmax(network.ends.pair == k)))}
    if part == "pair":
        return {"kind": "reference angle", **element(network, "bus", network.pairs.j[k])}
    return {"kind": kind, **element(network, part, k)}


def _hint(network: Network, missing: Array, limits: list[dict[str, Any]]) -> dict[str, list[Any]]:
    buses, limits = network.buses, limits[:_SHOWN]
    worst = [
        k for k in np.argsort(-abs(missing))[:_SHOWN] if abs(missing[k]) > max(1e-3 * abs(missing).max(), TOLERANCE)
    ]
    named = [limit["bus" if "bus" in limit else "from"] for limit in limits if "constraint" not in limit]
    islands = np.unique(buses.island[worst] if worst else buses.island[np.isin(buses.id, named)])
    power = missing * network.base_mva
    return {
        "islands": [
            {"reference": int(buses.id[buses.roots[k]]), "buses": int((buses.island == k).sum())} for k in islands
        ],
        "buses": [
            {"id": int(buses.id[k]), "short_mw": float(power[k].real), "short_mvar": float(power[k].imag)}
            for k in worst
        ],
        "limits": limits,
    }

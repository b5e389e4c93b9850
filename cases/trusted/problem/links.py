"""The links of capability curves, DC lines and dispatchable loads."""

from dataclasses import fields
from typing import Any

import numpy as np

from ..basics import CONVERSION, Array, require
from .network import Links
from .tables import Problem


def scaled_links(kind: str, first: Array, second: Array, a: Array, b: Array, limit: Array, equal: Any) -> Links:
    """a u[first] + b u[second] <= limit, with each row scaled to a norm of 1."""
    norm, count = np.hypot(a, b), len(first)
    return Links(np.full(count, kind), first, second, a / norm, b / norm, limit / norm, np.full(count, equal))


def links_of(problem: Problem, *further: Links) -> Links:
    tables, base = problem.tables, problem.base_mva
    dcline, loads, size = tables["dcline"], tables["power_factor"], len(tables["gen"]) + 2 * len(tables["dcline"])
    # A DC line delivers what was sent, less LOSS0 + LOSS1 times it. Its from terminal injects minus what was sent.
    k, one = len(tables["gen"]) + np.arange(len(dcline)), np.ones(len(dcline))
    losses = scaled_links("DC line", k, k + len(k), 1 - dcline["LOSS1"], one, -(dcline["LOSS0"] / base), True)
    k = loads["GEN"]
    factors = scaled_links("dispatchable load", k, size + k, loads["Q"], -loads["P"], np.zeros(len(k)), True)
    parts = _capability(tables["capability"], size, base), losses, factors, *further
    return Links(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Links)))


def _capability(lines: Array, size: int, base_mva: float) -> Links:
    """P and Q lie under (SIDE 1), over (-1) or on (0) the line through (PC1, QC1) and (PC2, QC2)."""
    k, equal, side = lines["GEN"], lines["SIDE"] == 0, np.where(lines["SIDE"] < 0, -1, 1)
    a, b = -side * (lines["QC2"] - lines["QC1"]), side * (lines["PC2"] - lines["PC1"])
    error = 2 * CONVERSION * (abs(a * lines["PC1"]) + abs(b * lines["QC1"]))
    require(error[equal] == 0, "a capability that is an equation does not start at Q = 0 and pass through the origin")
    limit = a * lines["PC1"] + b * lines["QC1"] + error
    return scaled_links("capability curve", k, size + k, a, b, limit / base_mva, equal)

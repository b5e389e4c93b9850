"""The links of capability curves, DC lines, dispatchable loads and the user's sums."""

from fractions import Fraction

import numpy as np

from ..basics import Array, require, rounded_outward
from .changed import Changed, LinkRows, paired_links
from .network import Links
from .tables import QUANTITIES, Problem


def links_of(changed: Changed, starts: dict[str, int]) -> Links:
    """`starts` has the first entry of each part of a box."""
    tables, base = changed.tables, changed.problem.base_mva
    dcline, loads = tables["dcline"], tables["power_factor"]
    # A DC line delivers what was sent, less LOSS0 + LOSS1 times it. Its from terminal injects minus what was sent.
    k, lost = len(tables["gen"]) + np.arange(len(dcline)), dcline["LOSS0"] / base
    losses = paired_links("DC line", ("pg", k), ("pg", k + len(k)), 1 - dcline["LOSS1"], 1, -lost, True)
    k = loads["GEN"]
    factors = paired_links("dispatchable load", ("pg", k), ("qg", k), loads["Q"], -loads["P"], 0, True)
    rows, terms, first = [], [], 0
    for kind, limit, equal, own in (_capability(changed), losses, factors, *changed.links):
        rows.append((np.full(len(limit), kind), limit, np.full(len(limit), equal)))
        terms += [(first + row, starts[part] + place, factor) for row, (part, place), factor in own]
        first += len(limit)
    row, entry, factor = map(np.concatenate, zip(*terms, strict=True))
    order = np.argsort(row, kind="stable")
    kinds, limit, equal = map(np.concatenate, zip(*rows, strict=True))
    return Links(kinds, limit, equal, row[order], entry[order], factor[order])


def _capability(changed: Changed) -> LinkRows:
    """P and Q lie under (SIDE 1), over (-1) or on (0) the line through (PC1, QC1) and (PC2, QC2), if the unit runs."""
    lines, base_mva = changed.tables["capability"], changed.problem.base_mva
    k, equal, side = lines["GEN"], lines["SIDE"] == 0, np.where(lines["SIDE"] < 0, -1, 1)
    a, b = -side * (lines["QC2"] - lines["QC1"]), side * (lines["PC2"] - lines["PC1"])
    # The two products may cancel, so they are not rounded.
    points = (map(Fraction, point) for point in lines[["PC1", "PC2", "QC1", "QC2"]].tolist())
    limit = side * np.array([float(q1 * p2 - q2 * p1) for p1, p2, q1, q2 in points])
    rows = paired_links("capability curve", ("pg", k), ("qg", k), a, b, limit / base_mva, equal)
    n = np.flatnonzero((status := changed.status_of("GEN_STATUS")[k]) >= 0)
    terms = [*rows.terms, (n, ("variable", status[n]), -rows.limit[n])]
    return rows._replace(limit=np.where(status < 0, rows.limit, 0), terms=terms)


def sum_units(problem: Problem) -> tuple[Array, Array]:
    """Each term's factor on its entry in per unit, and for each sum, the power of two next under its largest."""
    term, largest = problem.tables["term"], np.zeros(len(problem.tables["sum"]))
    factor = term["FACTOR"] * np.where(term["QUANTITY"] == QUANTITIES.index("VM"), 1, problem.base_mva)
    np.maximum.at(largest, term["SUM"], abs(factor))
    return factor, np.exp2(np.frexp(largest)[1] - 1.0)


def with_sums(changed: Changed) -> Changed:
    """The value of each sum, in its unit, becomes a variable. These are the last ones."""
    sums, term, (factor, unit) = changed.tables["sum"], changed.tables["term"], sum_units(changed.problem)
    bus, branch = changed.tables["bus"], changed.tables["branch"]
    alone = np.setdiff1d(term["PLACE"][term["QUANTITY"] == QUANTITIES.index("VM")], [branch["FROM"], branch["TO"]])
    require(np.isfinite(bus["VMAX"][alone]), "a sum has the voltage of a bus with no branch and no limits")
    each, to_ends = np.arange(len(sums)), len(changed.tables["branch"])
    changed, value = changed.with_variables(*rounded_outward(sums["MIN"] / unit, sums["MAX"] / unit), 0 * each)
    terms = [(each, ("variable", value), -np.ones(len(sums)))]
    cancelling, switched = np.full(2 * to_ends, -1), changed.statuses("BR_STATUS")[0]
    cancelling[np.append(switched, switched + to_ends)] = changed.cancelling
    parts = {"PG": "pg", "QG": "qg", "PF": "p", "QF": "q", "PT": "p", "QT": "q", "VM": "vm"}
    for number, name in enumerate(QUANTITIES):
        k = np.flatnonzero(term["QUANTITY"] == number)
        place = term["PLACE"][k] + to_ends * (name in ("PT", "QT"))
        row, own = term["SUM"][k], factor[k] / unit[term["SUM"][k]]
        terms.append((row, (parts[name], place), own))
        if parts[name] in ("p", "q"):
            n = np.flatnonzero(cancelling[place] >= 0)
            terms.append((row[n], (parts[name] + "g", cancelling[place[n]]), -own[n]))
    return changed.with_links(LinkRows("constraint", np.zeros(len(sums)), True, terms))

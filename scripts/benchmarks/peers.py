"""Other global solvers, on a strong model: rectangular voltages, with branch flows and Jabr's cone.

The model is written from the case's tables, so that it also checks how we read them. It covers what PGLib and
`random_case` use: convex quadratic costs, limits on apparent power, and angle limits within 90 degrees. It takes
constraints and controls as lists of rows, with a tap as a variable in the flows. A shift must lie within 90 degrees.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cases.tables.case import Case
from cases.tables.columns import Branch, Bus, BusType, Cost, Gen

# Takes the ends of a range, and for a binary, `whole=True`.
Variable = Callable[..., Any]
Require = Callable[[Any], Any]
# Adds a model through a solver's own functions, and returns its cost.
Build = Callable[[Variable, Require], Any]


@dataclass(frozen=True)
class PeerResult:
    """`status` is 'optimal', 'infeasible' or 'time_limit'."""

    status: str
    lower: float
    upper: float
    seconds: float


def solve_with_scip(
    case: Case, time_limit: float, tolerance: float = 1e-6, additions: Mapping[str, Any] | None = None
) -> PeerResult:
    """`additions` are options of `solve`. The bounds of a maximum are those of its negative."""
    return run_scip(partial(build_model, case, additions=additions or {}), time_limit, tolerance)


def solve_with_gurobi(case: Case, time_limit: float) -> PeerResult:
    return run_gurobi(partial(build_model, case, additions={}), time_limit)


def run_scip(build: Build, time_limit: float, tolerance: float = 1e-6) -> PeerResult:
    import pyscipopt

    def variable(lo: float, hi: float, whole: bool = False) -> Any:
        return model.addVar(lb=lo, ub=hi, vtype="B" if whole else "C")

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/time": time_limit, "limits/gap": 1e-4, "numerics/feastol": tolerance})
    cost = build(variable, model.addCons)
    total = model.addVar(lb=None)
    model.addCons(cost <= total)
    model.setObjective(total)
    model.optimize()
    status = {"optimal": "optimal", "gaplimit": "optimal", "infeasible": "infeasible"}.get(
        model.getStatus(), "time_limit"
    )
    upper = model.getPrimalbound() if model.getNSols() else math.inf
    return PeerResult(status, model.getDualbound(), upper, model.getSolvingTime())


def run_gurobi(build: Build, time_limit: float) -> PeerResult:
    """Needs `pip install gurobipy`, whose free licence takes 200 variables in a quadratic model."""
    import gurobipy

    def variable(lo: float, hi: float, whole: bool = False) -> Any:
        return model.addVar(lo, hi, vtype="B" if whole else "C")

    options = {"OutputFlag": 0, "Threads": 1, "TimeLimit": time_limit, "MIPGap": 1e-4, "NonConvex": 2}
    with gurobipy.Env(params=options) as environment, gurobipy.Model(env=environment) as model:
        model.setObjective(build(variable, model.addConstr))
        model.optimize()
        names = {gurobipy.GRB.OPTIMAL: "optimal", gurobipy.GRB.INFEASIBLE: "infeasible"}
        upper = model.ObjVal if model.SolCount else math.inf
        return PeerResult(names.get(model.Status, "time_limit"), model.ObjBound, upper, model.Runtime)


def build_model(case: Case, variable: Variable, require: Require, additions: Mapping[str, Any]) -> Any:
    """Add the variables and constraints through a solver's own functions, and return the cost."""
    base, buses = case.base_mva, {row[Bus.BUS_I]: row for row in case.bus.tolist()}
    tables: list[dict[float, Any]] = [{} for _ in range(5)]
    e, f, w, p, q = tables
    ranges = {(row["column"], row["id"]): (row["min"], row["max"]) for row in additions.get("controls") or ()}
    rows = additions.get("constraints") or ()
    # Each quantity that a term can be of, in the case's units.
    named: dict[tuple[str, float], Any] = {}
    for i, row in buses.items():
        low, high = row[Bus.VMIN], row[Bus.VMAX]
        reference = row[Bus.BUS_TYPE] == BusType.REF
        e[i], f[i] = (
            (variable(low, high), variable(0, 0)) if reference else (variable(-high, high), variable(-high, high))
        )
        w[i] = variable(low**2, high**2)
        require(w[i] == e[i] * e[i] + f[i] * f[i])
        susceptance = variable(*ranges["BS", i]) if ("BS", i) in ranges else row[Bus.BS]
        p[i], q[i] = (-row[Bus.PD] - row[Bus.GS] * w[i]) / base, (susceptance * w[i] - row[Bus.QD]) / base
        if any((term["column"], term["id"]) == ("VM", i) for term in rows):
            named["VM", i] = variable(low, high)
            require(named["VM", i] * named["VM", i] == w[i])
    cost: Any = 0.0
    for n, (row, price) in enumerate(zip(case.gen.tolist(), case.gencost.tolist(), strict=True), 1):
        if row[Gen.GEN_STATUS] > 0:
            active = variable(row[Gen.PMIN] / base, row[Gen.PMAX] / base)
            p[row[Gen.GEN_BUS]] += active
            q[row[Gen.GEN_BUS]] += (reactive := variable(row[Gen.QMIN] / base, row[Gen.QMAX] / base))
            named["PG", n], named["QG", n] = base * active, base * reactive
            a, b, c = price[Cost.COST : Cost.COST + 3]
            cost = cost + a * base**2 * active * active + b * base * active + c
    for n, row in enumerate(case.branch.tolist(), 1):
        if not row[Branch.BR_STATUS]:
            continue
        i, j = row[:2]
        reach = buses[i][Bus.VMAX] * buses[j][Bus.VMAX]
        limited = row[Branch.ANGMIN] != row[Branch.ANGMAX] and row[Branch.ANGMAX] < 360
        c, s = variable(0 if limited else -reach, reach), variable(-reach, reach)
        require(c == e[i] * e[j] + f[i] * f[j])
        require(s == f[i] * e[j] - e[i] * f[j])
        require(c * c + s * s <= w[i] * w[j])
        if limited:
            require(s >= math.tan(math.radians(row[Branch.ANGMIN])) * c)
            require(s <= math.tan(math.radians(row[Branch.ANGMAX])) * c)
        y = 1 / complex(row[Branch.BR_R], row[Branch.BR_X])
        near, c, s = _behind_transformer(
            row, ranges.get(("TAP", n)), ranges.get(("SHIFT", n)), w[i], c, s, variable, require
        )
        own, rating = y + 0.5j * row[Branch.BR_B], row[Branch.RATE_A] / base
        for k, end, square, sine in ((i, "F", near, s), (j, "T", w[j], -s)):
            most = rating or 2 * (abs(own) + abs(y))
            active, reactive = variable(-most, most), variable(-most, most)
            require(active == own.real * square - y.real * c - y.imag * sine)
            require(reactive == -own.imag * square + y.imag * c - y.real * sine)
            if rating:
                require(active * active + reactive * reactive <= rating**2)
            p[k], q[k] = p[k] - active, q[k] - reactive
            named[f"P{end}", n], named[f"Q{end}", n] = base * active, base * reactive
    for i in buses:
        require(p[i] == 0)
        require(q[i] == 0)
    sums = _limited_sums(rows, named, require)
    if "maximize" in additions:
        return -sums[additions["maximize"]]
    return sums[additions["minimize"]] if "minimize" in additions else cost


def _behind_transformer(
    row: list[float],
    taps: tuple[float, float] | None,
    shifts: tuple[float, float] | None,
    w: Any,
    c: Any,
    s: Any,
    variable: Variable,
    require: Require,
) -> tuple[Any, Any, Any]:
    """|V_from|^2 and the parts of V_from conj(V_to), with V_from divided by the turns ratio."""

    def defined(value: Any) -> Any:
        require((own := variable(-3, 3)) == value)
        return own

    cos, sin = math.cos(math.radians(row[Branch.SHIFT])), math.sin(math.radians(row[Branch.SHIFT]))
    if shifts:
        cos, sin = variable(0, 1), variable(*np.sin(np.radians(shifts)))
        require(cos * cos + sin * sin == 1)
    c, s = c * cos + s * sin, s * cos - c * sin
    c, s = (defined(c), defined(s)) if shifts else (c, s)
    if not taps:
        tap = row[Branch.TAP] or 1
        return w / tap**2, c / tap, s / tap
    inverse = variable(1 / taps[1], 1 / taps[0])
    return defined(defined(w * inverse) * inverse), defined(c * inverse), defined(s * inverse)


def _limited_sums(rows: Any, named: Mapping[tuple[str, float], Any], require: Require) -> dict[str, Any]:
    sums: dict[str, Any] = {}
    for row in rows:
        sums[row["constraint"]] = sums.get(row["constraint"], 0) + row["factor"] * named[row["column"], row["id"]]
    for row in rows:
        for name, sign in (("min", -1), ("max", 1)):
            if math.isfinite(row.get(name, math.inf)):
                require(sign * sums[row["constraint"]] <= sign * row[name])
    return sums

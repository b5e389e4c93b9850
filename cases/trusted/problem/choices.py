"""Discrete controls, as a changed problem: entries of the box that take listed values, and what each status implies.

A branch that may open stays in the network, with no limit. An injection at each of its ends cancels its flow while it
is open, and is zero while it is closed. So every admittance is still a constant.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..basics import Array, require, rounded_outward, rounded_up
from .changed import Changed, Condition, LinkRows, paired_links
from .network import JUMPER_IMPEDANCE, Choices, Conditions, Costs
from .tables import COLUMNS, SETTINGS, STATUSES, TABLE_OF, Problem, is_of


def with_statuses(changed: Changed) -> Changed:
    """A status that can be 0 becomes a variable. A unit's limits then hold only while it runs."""
    control, base = changed.tables["control"], changed.problem.base_mva
    for name, at in zip(STATUSES, ("AT", "FROM"), strict=True):
        k = np.flatnonzero((control["SETTING"] == SETTINGS.index(name)) & (control["MIN"] < 1))
        near = changed.tables[TABLE_OF[name]][at][control["PLACE"][k]]
        changed, status = changed.with_variables(0.0 * k, 0.0 * k + 1, near)
        changed = _with_twins_in_order(changed.with_places(k, status), name)
    (unit, status), gen = changed.statuses("GEN_STATUS"), changed.tables["gen"].copy()
    for part, least, most in (("pg", "PMIN", "PMAX"), ("qg", "QMIN", "QMAX")):
        running = Condition(status, 1, (part, unit), *rounded_outward(gen[least][unit] / base, gen[most][unit] / base))
        changed = changed.with_conditions(running, Condition(status, 0, (part, unit), 0.0, 0.0))
        gen[least][unit], gen[most][unit] = np.minimum(gen[least][unit], 0), np.maximum(gen[most][unit], 0)
    return changed.with_tables(gen=gen)


def _with_twins_in_order(changed: Changed, name: str) -> Changed:
    """Twins are elements that no table tells apart. Swapping two changes no cost, so the earlier may be on first."""
    tables, table, (places, status) = changed.tables, TABLE_OF[name], changed.statuses(name)
    control, choice, units = tables["control"], tables["choice"], len(tables["gen"]) + 2 * len(tables["dcline"])
    facts = defaultdict(list, {place: [row[1:]] for place, row in enumerate(tables[table].tolist())})
    for part in ("capability", "power_factor", "polynomial", "segment") if table == "gen" else ():
        for entry, *cells in tables[part].tolist():
            facts[entry % units].append((part, entry // units, *cells))
    for n, value, change in choice[control["SETTING"][choice["CONTROL"]] == SETTINGS.index(name)].tolist():
        facts[control["PLACE"][n]].append((value, change))
    # An element that is in a sum, or has another control, is nobody's twin.
    for rows in (tables["term"], control[control["SETTING"] != SETTINGS.index(name)]):
        for place in rows["PLACE"][is_of(rows, table)].tolist():
            facts[place].append(("alone", place))
    last, pairs = dict[tuple[object, ...], int](), []
    for place, variable in zip(places.tolist(), status.tolist(), strict=True):
        pairs += [(last[key], variable)] if (key := tuple(facts[place])) in last else []
        last[key] = variable
    first, second = np.array(pairs, int).reshape(-1, 2).T
    return changed.with_links(paired_links("twins", ("variable", second), ("variable", first), 1, -1, 0, False))


def with_switches(changed: Changed) -> Changed:
    """The injections that cancel each flow: at the from ends, then at the to ends. `limit_devices` limits them."""
    (k, status), branch = changed.statuses("BR_STATUS"), changed.tables["branch"]
    require(np.hypot(branch["BR_R"], branch["BR_X"])[k] >= JUMPER_IMPEDANCE, "a jumper cannot be switched")
    changed, units = changed.with_generators(np.append(branch["FROM"][k], branch["TO"][k]), *(-np.inf, np.inf) * 2)
    closed = [Condition(np.tile(status, 2), 1, (part, units), 0.0, 0.0) for part in ("pg", "qg")]
    return replace(changed.with_conditions(*closed), cancelling=units)


def with_change_limit(changed: Changed) -> Changed:
    """Each discrete control gets a variable of 0 or 1, which must be 1 unless it has the case's own setting."""
    choice, limit = changed.tables["choice"], changed.tables["change_limit"]["MOST"]
    if not len(limit) or not len(choice):
        return changed
    discrete = np.unique(choice["CONTROL"])
    must_move = ~np.isin(discrete, choice["CONTROL"][choice["CHANGE"] == 0])
    changed, moved = changed.with_variables(1.0 * must_move, np.ones(len(discrete)), 0 * discrete)
    total = LinkRows("changes", 1.0 * limit, False, [(0 * moved, ("variable", moved), np.ones(len(moved)))])
    return replace(changed.with_links(total), moved=moved)


def choices_of(changed: Changed, starts: dict[str, int], pair: Array, sign: Array) -> tuple[Choices, Conditions]:
    """`starts` has the first entry of each part of a box. A coupling's angle is `sign` times that of its `pair`."""
    choice, place = changed.tables["choice"], changed.places
    row = np.flatnonzero(place[choice["CONTROL"]] >= 0)
    control, value = choice["CONTROL"][row], choice["VALUE"][row]
    tap, shift, shunt = (changed.tables["control"]["SETTING"][control] == n for n in range(3))
    entry, turn = starts["variable"] + place[control], np.ones(len(row))
    entry[shift], turn[shift] = starts["angle"] + pair[place[control[shift]]], sign[place[control[shift]]]
    held = np.select([tap, shift, shunt], [value**2, np.radians(value) * turn, value / changed.problem.base_mva], value)
    lower, upper = np.where(tap | shift | shunt, rounded_outward(held, held), held)
    listed: list[tuple[Array, ...]] = [(*np.zeros((3, 0), int), *np.zeros((2, 0)))]
    for status, state, (part, k), least, most in changed.conditions:
        listed.append(tuple(np.broadcast_arrays(starts["variable"] + status, state, starts[part] + k, least, most)))
    moved = starts["variable"] + changed.moved
    own = np.flatnonzero((choice["CHANGE"][row] == 0) & bool(len(moved)))
    status = moved[np.searchsorted(np.unique(choice["CONTROL"]), control[own])]
    listed.append((status, 0 * own, entry[own], lower[own], upper[own]))
    states = np.tile([0.0, 1.0], len(moved))
    values = np.append(entry, np.repeat(moved, 2)), np.append(lower, states), np.append(upper, states)
    return Choices(*values, row), Conditions(*map(np.concatenate, zip(*listed, strict=True)))


def with_costs_of_running(costs: Costs, entries: Array, statuses: Array) -> Costs:
    """What these entries of u cost at an output of zero is paid only while their `statuses` are 1."""
    top, coefficients = costs.highest_intercepts, costs.coefficients.copy()
    # An entry has a polynomial or lines, and a unit has two entries. So one sum is rounded, and that goes down.
    coefficients[1] -= rounded_up(-np.bincount(statuses, (coefficients[0] + top)[entries], len(top)))
    coefficients[0, entries] = -top[entries]
    return replace(costs, coefficients=coefficients)


def decided(problem: Problem, rows: Array) -> Problem:
    """The problem that these `rows` of the table of choices make. A stopped unit stays in it, at no output or cost."""
    tables = {name: own.copy() for name, own in problem.tables.items()}
    choice, control, gen = tables["choice"][rows], tables["control"], tables["gen"]
    require(np.array_equal(choice["CONTROL"], np.unique(tables["choice"]["CONTROL"])), "a control has no one value")
    require(choice["CHANGE"].sum() <= tables["change_limit"]["MOST"], "it makes too many changes")
    control["MIN"][choice["CONTROL"]] = control["MAX"][choice["CONTROL"]] = choice["VALUE"]
    off = (control["PLACE"][(control["SETTING"] == SETTINGS.index(n)) & (control["MAX"] == 0)] for n in STATUSES)
    stopped, opened = off
    for column in ("PMIN", "PMAX", "QMIN", "QMAX"):
        gen[column][stopped] = 0
    for name in ("capability", "power_factor", "polynomial", "segment"):
        owner = tables[name][COLUMNS[name].split()[0]] % (len(gen) + 2 * len(tables["dcline"]))
        tables[name] = tables[name][~np.isin(owner, stopped)]
    tables["branch"], tables["control"] = np.delete(tables["branch"], opened), control[control["SETTING"] < 3]
    for name in ("term", "control"):
        tables[name] = kept = tables[name][~(is_of(tables[name], "branch") & np.isin(tables[name]["PLACE"], opened))]
        kept["PLACE"] -= np.searchsorted(np.sort(opened), kept["PLACE"]) * is_of(kept, "branch")
    return replace(problem, tables=tables | {name: tables[name][:0] for name in ("choice", "change_limit")})

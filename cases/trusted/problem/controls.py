"""Taps, phase shifts and shunts that may move, as a changed problem in which every admittance is a constant.

A shunt is an injection with Q = b |V|^2. A branch whose tap or shift may move starts at an inner bus, behind an ideal
transformer. That is two injections which cancel, a range for the angle across it, and |V|^2 = tap^2 |V_inner|^2.
"""

from dataclasses import replace

import numpy as np

from ..basics import Array, require, rounded_outward
from .changed import Changed, paired_links
from .choices import with_change_limit, with_statuses, with_switches
from .network import Buses, Couplings, Ends
from .tables import RATE_KINDS, SETTINGS, STATUSES, TABLE_OF

# A derived range is wider by this share, or by one degree, so that it is never taken for a limit that binds.
_ROOM = 1e-2
_UNLIMITED = -np.inf, np.inf


def with_controls(changed: Changed) -> Changed:
    """A control whose range is one point only changes its cell."""
    control, tables, free = changed.tables["control"], {n: changed.tables[n].copy() for n in ("bus", "branch")}, {}
    for number, name in enumerate(SETTINGS[: -len(STATUSES)]):
        own, moves = control["SETTING"] == number, control["MIN"] < control["MAX"]
        held, free[name] = control[own & ~moves], np.flatnonzero(own & moves)
        tables[TABLE_OF[name]][name][held["PLACE"]] = held["MIN"]
    changed = with_statuses(replace(changed, places=np.full(len(control), -1)).with_tables(**tables))
    changed = _with_shunts(_with_transformers(changed, free["TAP"], free["SHIFT"]), free["BS"])
    return with_change_limit(with_switches(changed))


def _with_shunts(changed: Changed, of_shunts: Array) -> Changed:
    shunts = changed.tables["control"][of_shunts]
    at, bus, base = shunts["PLACE"], changed.tables["bus"].copy(), changed.problem.base_mva
    bus["BS"][at] = 0
    changed, unit = changed.with_tables(bus=bus).with_generators(at, 0, 0, *_UNLIMITED)
    changed, susceptance = changed.with_variables(*rounded_outward(shunts["MIN"] / base, shunts["MAX"] / base), at)
    products = *changed.products, (("qg", unit), susceptance, at)
    return replace(changed.with_places(of_shunts, susceptance), products=products)


def _with_transformers(changed: Changed, of_taps: Array, of_shifts: Array) -> Changed:
    """What is not controlled stays with the branch, so an ideal transformer may have a ratio of 1, or no shift."""
    taps, shifts = changed.tables["control"][of_taps], changed.tables["control"][of_shifts]
    k, branch = np.union1d(taps["PLACE"], shifts["PLACE"]), changed.tables["branch"].copy()
    tapped, shifted = np.searchsorted(k, taps["PLACE"]), np.searchsorted(k, shifts["PLACE"])
    ratio, shift, outer, own = np.ones((2, len(k))), np.zeros((2, len(k))), branch["FROM"][k], branch[k]
    ratio[:, tapped], shift[:, shifted] = (taps["MIN"], taps["MAX"]), (shifts["MIN"], shifts["MAX"])
    changed, inner = changed.with_buses(len(k), False, *_UNLIMITED)
    branch["FROM"][k], branch["TAP"][k[tapped]], branch["SHIFT"][k[shifted]] = inner, 1, 0
    # An angle limit holds across a moving shifter too, so it becomes a coupling. The branch keeps what that implies.
    limited = shifted[np.isfinite(own["ANGMIN"][shifted])]
    limits = np.array([own["ANGMIN"], own["ANGMAX"]])[:, limited]
    implied = limits - shift[::-1, limited] + [[-1], [1]]
    implied = np.where((abs(implied) <= 360).all(axis=0), implied, np.transpose([_UNLIMITED]))
    branch["ANGMIN"][k[limited]], branch["ANGMAX"][k[limited]] = implied
    changed = replace(changed.with_tables(branch=branch), inner=np.column_stack([inner, outer, *ratio]))
    metered = tapped[np.isfinite(own["RATE_A"][tapped]) & (own["RATE_KIND"][tapped] == RATE_KINDS.index("current"))]
    source = outer.copy()
    changed, source[metered] = _with_meters(changed, k[metered], outer[metered])

    changed, terminals = changed.with_generators(np.append(source, inner), *_UNLIMITED * 2)
    taking, giving = np.split(terminals, 2)
    links = [paired_links("transformer", (part, taking), (part, giving), 1, 1, 0, True) for part in ("pg", "qg")]
    changed, squared = changed.with_links(*links).with_variables(*rounded_outward(*ratio**2), inner)
    strength = 1 / np.maximum(np.hypot(own["BR_R"], own["BR_X"]), 1e-3)
    through = Couplings(source, inner, *rounded_outward(*np.radians(shift)), ratio.mean(axis=0), strength, 0 * k - 1)
    angles, middle = rounded_outward(*np.radians(limits)), ratio.mean(axis=0)[limited] * branch["TAP"][k[limited]]
    status = changed.status_of("BR_STATUS")[k[limited]]
    across = Couplings(outer[limited], own["TO"][limited], *angles, middle, 0 * middle, status)
    changed = changed.with_places(of_taps, squared[tapped]).with_places(of_shifts, shifted)
    return replace(changed, products=((("vm", source), squared, inner),), couplings=(through, across))


def _with_meters(changed: Changed, k: Array, outer: Array) -> tuple[Changed, Array]:
    """A tap scales the current. So a rating of the current at the from end of these branches goes to a tie before it.

    Returns the buses at the far ends of those ties too.
    """
    changed, far = changed.with_buses(len(k), False, *_UNLIMITED)
    rating = [changed.tables["branch"][name][k] for name in ("RATE_A", "RATE_KIND")]
    changed, ties = changed.with_rows("branch", len(k), outer, far, *[0] * 7, 1, 0, *rating, np.inf, -1, 1)
    inner = np.vstack([changed.inner, np.column_stack([far, outer, np.ones((len(k), 2))])])
    return replace(changed, inner=inner, unrated=np.append(k, len(changed.tables["branch"]) + ties)), far


def with_inner_ranges(buses: Buses, changed: Changed) -> Buses:
    """The buses, with the range of voltage that each inner bus has from the bus that it hangs on."""
    (inner, outer), (least, most) = changed.inner[:, :2].T.astype(int), changed.inner[:, 2:].T
    controlled = np.concatenate([outer, *(bus for (part, _), _, bus in changed.products if part == "qg")])
    require(~buses.star_point[controlled], "a control is at a bus with no voltage limits; give it limits")
    vmin, vmax, star_point = buses.vmin.copy(), buses.vmax.copy(), buses.star_point.copy()
    vmin[inner], vmax[inner] = vmin[outer] / most * (1 - _ROOM), vmax[outer] / least * (1 + _ROOM)
    star_point[inner] = False
    return replace(buses, vmin=vmin, vmax=vmax, star_point=star_point)


def limit_devices(lower: Array, upper: Array, at: Array, buses: Buses, ends: Ends, changed: Changed) -> None:
    """Limit the injections of shunts, inner buses and switches, in place, by the voltage limits. No rating is used."""
    reach = np.bincount(ends.bus, ends.reach(buses.vmax), len(buses)) * (1 + _ROOM)
    k = np.flatnonzero(np.isin(np.tile(at, 2), changed.inner[:, 0]))
    lower[k], upper[k] = -reach[np.tile(at, 2)[k]], reach[np.tile(at, 2)[k]]
    k, switched = np.append(changed.cancelling, len(at) + changed.cancelling), changed.statuses("BR_STATUS")[0]
    upper[k] = np.tile(ends.reach(buses.vmax).reshape(2, -1)[:, switched].ravel(), 2) * (1 + _ROOM)
    lower[k] = -upper[k]
    for (part, unit), susceptance, bus in changed.products:
        if part == "qg":
            most = abs(changed.variables[susceptance, :2]).max(axis=1) * buses.vmax[bus] ** 2 * (1 + _ROOM)
            lower[len(at) + unit], upper[len(at) + unit] = -most, most

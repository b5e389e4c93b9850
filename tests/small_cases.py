"""Small cases whose right values follow by hand, or from a twin that lacks their oddity."""

import numpy as np

from tests.support import five_bus_fields


def bus(number, load=(0, 0), vmax=1.05, vmin=0.95, kind=1):
    return [number, kind, *load, 0, 0, 1, 1, 0, 1, 1, vmax, vmin]


def gen(at, least, most, reactive=500):
    return [at, 0, 0, reactive, -reactive, 1, 100, 1, most, least]


def branch(source, target, r, x, rating=0, tap=0, shift=0):
    return [source, target, r, x, 0, rating, 0, 0, tap, shift, 1, -360, 360]


def case(buses, gens, branches, prices=None):
    buses = np.array(buses, float)
    buses[0, 1] = 3
    costs = [[2, 0, 0, 2, price, 0] for price in prices or [20] * len(gens)]
    tables = {"bus": buses, "gen": gens, "branch": branches, "gencost": costs}
    return {"version": "2", "baseMVA": 100, **{name: np.array(rows, float) for name, rows in tables.items()}}


def far_underrated():
    """40 MW cross a short line that is rated for 1 MW of active power, and has no resistance. The margin is 40."""
    return case([bus(1), bus(2, (40, 0))], [gen(1, 0, 300)], [branch(1, 2, 0, 0.005, rating=1)])


def short_circuit():
    """The unit must give 600 MW, and only a bus at zero voltage can take it, through a line's resistance."""
    buses = [bus(1), bus(2, vmin=1e-6), bus(3, vmin=0)]
    return case(buses, [gen(1, 600, 900, 2000)], [branch(1, 2, 0.08, 0.08), branch(2, 3, 0, 1.5e-6)])


def tiny_load():
    """The unit beside a load of 0.01 MW gives at least 30 MW, so every factor from 3,000 on is feasible."""
    return case([bus(1, (0.01, 0)), bus(2)], [gen(1, 30, np.inf)], [branch(1, 2, 0, 0.1)])


def twin_jumpers(x=1e-16):
    """The second has three times the reactance, so it carries a quarter. Its rating lets 60 MW over at 10 $/MWh."""
    branches = [branch(1, 2, 0, x), branch(1, 2, 0, 3 * x, rating=15)]
    fields = case([bus(1), bus(2, (100, 0))], [gen(1, 0, 200), gen(2, 0, 200)], branches, [10, 30])
    fields["gen"][0, 1] = 100
    return fields


def references_on_a_limit():
    """Two references lie 2 degrees apart, which is just what their lossless branch allows. Both units cost the same."""
    fields = case([bus(1), bus(2, (90, 0), kind=3)], [gen(1, 0, 200), gen(2, 0, 200)], [branch(1, 2, 0, 0.1)])
    fields["bus"][:, 8], fields["branch"][0, 11:] = (7, 5), (-2, 2)
    return fields


def five_bus_with(buses, branches):
    fields = five_bus_fields()
    fields["bus"], fields["branch"] = np.vstack([fields["bus"], *buses]), np.vstack([fields["branch"], *branches])
    return fields | {"branch_tie": np.ones((len(fields["branch"]), 1))}

"""Seeded random pandapower networks: our cost must be that of their cost tables, on `runpp` of our dispatch."""

import argparse
import copy
import logging
import sys
from typing import Any

import numpy as np
import pandapower as pp

import bnb

_CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def random_network(seed: int) -> Any:
    """Unsorted indices, switches, outages, cut-off buses, fixed and scaled elements, DC lines and all costs."""
    random = np.random.default_rng([seed, 3])
    net, indices = pp.create_empty_network(sn_mva=random.choice([1, 10, 100])), iter(random.permutation(200).tolist())

    def bus(kv: float = 20) -> int:
        return int(pp.create_bus(net, kv, index=next(indices), min_vm_pu=0.9, max_vm_pu=1.1))

    def common() -> dict[str, Any]:
        return {"index": next(indices), "in_service": bool(random.random() < 0.85)}

    high, ring = bus(110), [bus() for _ in range(random.integers(3, 6))]
    pp.create_ext_grid(net, high, random.uniform(1, 1.03), random.choice([0, 20]), index=next(indices))
    pp.create_transformer(
        net, high, ring[0], "40 MVA 110/20 kV", tap_pos=random.integers(-2, 3), max_loading_percent=100
    )
    fused, lone = bus(), bus()
    pp.create_switch(net, ring[-1], fused, "b")
    for a, b in [*zip(ring, np.roll(ring, 1), strict=True), (fused, random.choice(ring))]:
        pp.create_line(net, a, b, random.uniform(0.5, 3), _CABLE, index=next(indices), max_loading_percent=100)
    if random.random() < 0.3:
        pp.create_switch(net, ring[0], net.line.index[0], "l", closed=False)
    places = [*ring, *ring, fused, lone]
    for create in (pp.create_load, pp.create_load, pp.create_sgen, pp.create_storage) * 2:
        limits = {"min_p_mw": random.choice([0, 0.2]), "max_p_mw": 1.5, "min_q_mvar": -0.3, "max_q_mvar": 0.3}
        limits |= {"max_e_mwh": 10, "min_p_mw": -1} if create is pp.create_storage else {}
        limits |= {"scaling": random.choice([1, 0.6]), "controllable": bool(random.random() < 0.5)}
        create(
            net,
            random.choice(places),
            p_mw=random.uniform(0, 2),
            q_mvar=random.uniform(-0.5, 0.5),
            **limits,
            **common(),
        )
    for at, controllable in ((ring[1], True), (ring[2], random.random() < 0.6)):
        limits = {"min_p_mw": 0, "max_p_mw": 4, "min_q_mvar": -40, "max_q_mvar": 40, "controllable": controllable}
        pp.create_gen(net, at, random.uniform(0, 3), 1.01, scaling=random.choice([1, 0.5]), **limits, **common())
    if random.random() < 0.2:
        pp.create_xward(net, ring[0], 0.3, 0.1, 0.1, 0.1, 5, 40, 1.0)
    if random.random() < 0.5:
        losses = random.choice([0, 3]), random.choice([0, 0.05])
        limits = {f"{side}_q_{end}_mvar": q for side, q in (("min", -0.5), ("max", 0.5)) for end in ("from", "to")}
        pp.create_dcline(net, ring[0], fused, random.choice([1, -1]), *losses, 1, 1, max_p_mw=2, **limits, **common())
    for element in ("ext_grid", "gen", "sgen", "load", "storage", "dcline"):
        for index in net[element].index:
            _add_cost(net, random, element, index)
    return net


def _add_cost(net: Any, random: np.random.Generator, element: str, index: int) -> None:
    price = random.uniform(10, 70) * (-1 if element in ("load", "storage") else 1)
    kind = "poly" if element == "ext_grid" else random.choice(["poly", "poly", "pwl", "none"])
    if kind == "poly":
        active, reactive = random.uniform(0, 5, (2, 3)) * (random.random((2, 3)) < 0.5)
        reactive[1:] *= element != "dcline"
        costs = {"cp0_eur": active[0], "cp2_eur_per_mw2": active[2], "cq0_eur": reactive[0]}
        pp.create_poly_cost(
            net, index, element, price, **costs, cq1_eur_per_mvar=reactive[1], cq2_eur_per_mvar2=reactive[2]
        )
    elif kind == "pwl":
        pp.create_pwl_cost(net, index, element, [[-1, 0.5, price], [0.5, 1, price + random.uniform(0, 30)]])
        if element != "dcline" and random.random() < 0.3:
            pp.create_pwl_cost(net, index, element, [[-1, 0, -2], [0, 1, 3]], power_type="q")


def cost_by_power_flow(net: Any, solution: dict[str, list[dict[str, Any]]]) -> float:
    """Put the dispatch into the network, run `runpp`, and evaluate the cost tables on its results."""
    net = copy.deepcopy(net)
    voltage = {index: bus["vm"] for bus in solution["bus"] for index in bus["indices"]}
    for unit in solution["gen"]:
        table, index = net[unit["element"]], unit["index"]
        if unit["element"] in ("ext_grid", "gen") and table.controllable.at[index]:
            table.loc[index, "vm_pu"] = voltage[table.bus.at[index]]
        if unit["element"] not in ("ext_grid", "xward") and table.controllable.at[index]:
            sign = -1 if unit["element"] in ("load", "storage") else 1
            table.loc[index, ["p_mw", "q_mvar", "scaling"]] = sign * unit["pg"], sign * unit["qg"], 1
    for line in solution["dcline"]:
        ends = net.dcline.loc[line["index"], ["from_bus", "to_bus"]]
        sent = line["pf"] if net.dcline.p_mw.at[line["index"]] > 0 else line["pt"]
        net.dcline.loc[line["index"], ["p_mw", "vm_from_pu", "vm_to_pu"]] = sent, *(voltage[end] for end in ends)
    # `runopp` clips a fixed static generator to its limits, and `runpp` does not.
    for value in ("p_mw", "q_mvar"):
        if len(net.sgen) and f"min_{value}" in net.sgen:
            net.sgen[value] = net.sgen[value].clip(net.sgen[f"min_{value}"], net.sgen[f"max_{value}"])
    pp.runpp(net, numba=False, init="dc", tolerance_mva=1e-9, calculate_voltage_angles=True)
    # `runpp` splits the reactive power of a bus by a rule of its own, where a DC line ends at a generator.
    for unit in (unit for unit in solution["gen"] if unit["element"] == "gen"):
        at = net.gen.bus.at[unit["index"]]
        joined = next(bus["indices"] for bus in solution["bus"] if at in bus["indices"])
        for line in solution["dcline"]:
            for end, q in (("from", line["qf"]), ("to", line["qt"])):
                if net.dcline[f"{end}_bus"].at[line["index"]] in joined:
                    net.res_gen.loc[unit["index"], "q_mvar"] -= net.res_dcline[f"q_{end}_mvar"].at[line["index"]] + q
    return sum(_row_cost(net, row) for table in (net.poly_cost, net.pwl_cost) for _, row in table.iterrows())


def _row_cost(net: Any, row: Any) -> float:
    element, found = net[row.et].loc[row.element], net[f"res_{row.et}"].loc[row.element]
    if not element.in_service or np.isnan(
        net.res_bus.vm_pu.at[element.from_bus if row.et == "dcline" else element.bus]
    ):
        return 0.0
    p, q = (found.p_from_mw, found.q_from_mvar) if row.et == "dcline" else (found.p_mw, found.q_mvar)
    if "points" not in row:
        active = row.cp0_eur + row.cp1_eur_per_mw * p + row.cp2_eur_per_mw2 * p**2
        return float(active + row.cq0_eur + row.cq1_eur_per_mvar * q + row.cq2_eur_per_mvar2 * q**2)
    power, (start, _, slope) = p if row.power_type == "p" else q, np.transpose(row.points)
    return float(slope[0] * power + np.diff(slope) @ np.maximum(power - start[1:], 0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100, help="the networks with a dispatch to compare")
    count, seed = parser.parse_args().count, 0
    differences: list[float] = []
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    while len(differences) < count:
        result = bnb.solve(net := random_network(seed), time_limit=20, workers=1)
        if result.solution is None or result.upper_bound is None:
            print(f"seed {seed}: {result.status}")
        else:
            cost = cost_by_power_flow(net, result.solution)
            result.fill_pandapower(net)
            filled = sum(_row_cost(net, row) for table in (net.poly_cost, net.pwl_cost) for _, row in table.iterrows())
            differences.append(max(abs(own - result.upper_bound) for own in (cost, filled)) / max(abs(cost), 1))
            if differences[-1] > 1e-6 or result.status != "optimal":
                print(f"seed {seed}: {result.status} at {result.upper_bound!r}, and the tables give {cost!r}")
        seed += 1
    print(f"{count} networks of {seed} have a dispatch. The costs differ by at most {max(differences):.1e}, relative")
    sys.exit(not np.max(differences) <= 1e-6)


if __name__ == "__main__":
    main()

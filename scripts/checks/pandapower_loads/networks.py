"""The networks to check: CIGRE's with its DER, and seeded random ones."""

from typing import Any

import numpy as np
import pandapower as pp
from pandapower import networks

_CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def cigre(der: str = "pv_wind", load_factor: float = 1.0) -> Any:
    """CIGRE's medium-voltage benchmark, with voltages between 0.9 and 1.1."""
    net = networks.create_cigre_network_mv(with_der=der)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    net.load.scaling *= load_factor
    return net


def random_network(seed: int) -> Any:
    """A feeder with every kind of fixed element, some scaled, idle or cut off. Most are overloaded.

    Those of odd seeds also have controllable elements.
    """
    random = np.random.default_rng([seed, 4])
    net, indices = pp.create_empty_network(sn_mva=random.choice([1, 10, 100])), iter(random.permutation(300).tolist())

    def bus(kv: float = 20, in_service: bool = True) -> int:
        return int(pp.create_bus(net, kv, index=next(indices), in_service=in_service, min_vm_pu=0.93, max_vm_pu=1.07))

    def line(source: int, target: int) -> int:
        length, loading = random.uniform(1, 6), random.choice([70, 100])
        return int(
            pp.create_line(net, source, target, length, _CABLE, index=next(indices), max_loading_percent=loading)
        )

    def common() -> dict[str, Any]:
        return {"bus": random.choice(places), "index": next(indices), "in_service": bool(random.random() < 0.85)}

    def scaled() -> dict[str, Any]:
        return common() | {"scaling": random.choice([1, 0.6, 1.3])}

    high, feeder, tertiary = bus(110), [bus()], []
    pp.create_ext_grid(net, high, random.uniform(1, 1.03), random.choice([0, 20]), index=next(indices))
    rated = {"tap_pos": random.integers(-1, 2), "max_loading_percent": 100, "index": next(indices)}
    if random.random() < 0.5:
        tertiary.append(bus(10))
        pp.create_transformer3w(net, high, feeder[0], tertiary[0], "63/25/38 MVA 110/20/10 kV", **rated)
    else:
        pp.create_transformer(net, high, feeder[0], "25 MVA 110/20 kV", **rated)
    for _ in range(random.integers(3, 6)):
        line(random.choice(feeder[-2:]), last := bus())
        feeder.append(last)
    fused, dead, lone = bus(), bus(in_service=False), bus()
    pp.create_switch(net, feeder[-1], fused, "b")
    pp.create_switch(net, fused, line(feeder[1], fused), "l", closed=bool(random.random() < 0.5))
    if random.random() < 0.4:
        line(random.choice(feeder), dead)
    places = [*feeder[1:] * 3, *tertiary * 2, fused, fused, dead, lone]

    size = random.uniform(2, 7)
    for _ in range(7):
        p = size * random.uniform(0.2, 1)
        pp.create_load(net, p_mw=p, q_mvar=p * random.uniform(-0.1, 0.5), **scaled())
    for _ in range(3):
        pp.create_sgen(net, p_mw=random.uniform(0.3, 2), q_mvar=random.uniform(-0.3, 0.3), **scaled())
    for _ in range(2):
        pp.create_storage(net, p_mw=random.uniform(-1, 1), q_mvar=random.uniform(-0.2, 0.2), max_e_mwh=5, **scaled())
        motor = {"cos_phi": random.uniform(0.8, 0.95), "efficiency_percent": 92, "loading_percent": 80}
        pp.create_motor(net, pn_mech_mw=random.uniform(0.2, 1.5), **motor, **scaled())
    ward = {"qs_mvar": 0.1, "pz_mw": 0.1, "qz_mvar": -0.1}
    pp.create_ward(net, ps_mw=random.uniform(-1, 1), **ward, **common())
    if random.random() < 0.5:
        pp.create_xward(net, ps_mw=random.uniform(-1, 1), r_ohm=5, x_ohm=40, vm_pu=1.0, **ward, **common())
    if seed % 2:
        limits = {"controllable": True, "min_p_mw": 0.2, "max_p_mw": 1.5, "min_q_mvar": -0.5, "max_q_mvar": 0.5}
        for create in (pp.create_gen, pp.create_sgen, pp.create_load):
            create(net, p_mw=1, **limits, **scaled())
    return net

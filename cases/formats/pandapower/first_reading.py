"""How the first release read a network, so that what it stored can be told from the results of another case."""

import copy
from typing import Any

from cases.formats.pandapower.converter import Conversion, convert, renumber
from cases.formats.pandapower.costs import converters_costs
from cases.tables.case import Case, case_from_fields
from cases.tables.columns import Bus
from cases.tables.misreading import Misreading

_CAUSE = "took costs, voltage limits and fixed outputs from pandapower's converter, which departs from the tables"


def first_misreadings(given: Any, tables: Any, conversion: Conversion, netted: Case) -> list[Misreading]:
    """That release took the converter's tables as they came. `tables` is the `given` network, normalised."""
    if not (given.gen.p_mw.equals(tables.gen.p_mw) and given.sgen.p_mw.equals(tables.sgen.p_mw)):
        tables = copy.copy(tables)
        tables["gen"] = tables.gen.assign(p_mw=given.gen.p_mw, scaling=given.gen.scaling)
        tables["sgen"] = tables.sgen.assign(p_mw=given.sgen.p_mw)
        conversion = convert(tables)
    if (gencost := converters_costs(conversion.net, tables, conversion.made)) is None:
        return []
    bus, gen, branch, shunts = conversion.tables()
    renumber(bus, gen, branch, netted.bus[:, Bus.BUS_I])
    fields = {"version": "2", "baseMVA": netted.base_mva, "bus": bus, "gen": gen, "branch": branch}
    digest = case_from_fields(fields | {"gencost": gencost, "branch_shunt": shunts}, "", "").digest()
    return [] if digest == netted.digest() else [Misreading(_CAUSE, digest=digest)]

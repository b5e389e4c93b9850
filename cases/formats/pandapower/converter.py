"""pandapower's own converter, and the tables that it makes."""

import copy
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.arrays import Array
from cases.errors import CaseError
from cases.formats.pandapower.capability import CHARACTERISTICS
from cases.tables.case import pandapower_shunts
from cases.tables.columns import Branch, Bus, Gen
from cases.tables.runpp import MISSING_LIMIT

# Elements that the converter drops, or puts in tables of its own.
UNSUPPORTED_ELEMENTS = (
    "svc",
    "tcsc",
    "ssc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "line_dc",
    "asymmetric_load",
    "asymmetric_sgen",
)
_LIMIT_COLUMNS = dict.fromkeys(("gen", "sgen", "load", "storage"), ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"))


@dataclass(frozen=True)
class Conversion:
    """`net` is the network as the converter has seen and marked it, and `made` is what the converter returned."""

    net: Any
    made: dict[str, Any]

    def tables(self) -> tuple[Array, Array, Array, Array]:
        """New copies of `bus`, `gen`, `branch` and `branch_shunt`. Each bus is numbered by its row."""
        made = self.made
        if "branch_r_asym" in made or "branch_x_asym" in made:
            raise CaseError("an impedance that differs by direction is not supported")
        bus, gen = made["bus"].real[:, : Bus.LAM_P].copy(), made["gen"].real[:, : Gen.PC1].copy()
        branch = made["branch"].real[:, : Branch.PF].copy()
        branch[np.isnan(branch[:, Branch.RATE_A]), Branch.RATE_A] = 0
        limits = [Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN]
        gen[:, limits] *= np.where(abs(gen[:, limits]) >= MISSING_LIMIT, np.inf, 1)
        return bus, gen, branch, pandapower_shunts(made, len(branch))


def renumber(bus: Array, gen: Array, branch: Array, ids: Array) -> None:
    """Give each bus its id in the place of its row."""
    for table, columns in ((bus, [Bus.BUS_I]), (gen, [Gen.GEN_BUS]), (branch, [Branch.F_BUS, Branch.T_BUS])):
        table[:, columns] = ids[table[:, columns].astype(int)]


def convert(tables: Any) -> Conversion:
    """Convert the network without its costs, its curves and its DC lines, which are read from their own tables."""
    from pandapower.converter.pypower.to_ppc import to_ppc

    net = copy.copy(tables)
    for table in ("poly_cost", "pwl_cost", "dcline", *UNSUPPORTED_ELEMENTS):
        if table in net:
            net[table] = net[table].iloc[:0]
    # The converter would hold each reactive capability curve at its unit's `p_mw`.
    net.pop(CHARACTERISTICS, None)
    # The converter takes an empty limit for none, but refuses a table that lacks the column.
    for table, limits in _LIMIT_COLUMNS.items():
        net[table] = net[table].assign(**{limit: np.nan for limit in limits if limit not in net[table]})
    # The converter takes an external grid's index for its position.
    net["ext_grid"] = net.ext_grid.reset_index(drop=True)
    logger = logging.getLogger("pandapower")
    logger.addHandler(heard := _Listener())
    try:
        return Conversion(net, to_ppc(net, init="flat", mode="opf"))
    except Exception as error:
        raise CaseError(f"pandapower cannot convert it: {' '.join([str(error), *heard.errors])}") from None
    finally:
        logger.removeHandler(heard)


class _Listener(logging.Handler):
    """pandapower logs the cause of a refusal, and leaves it out of the exception."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.errors: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.errors.append(record.getMessage())

"""Costs for a RAW file's machines, where STATCOMs follow them among the generators."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cases.errors import CaseError
from cases.formats.psse.machines import STATCOM
from cases.tables.case import Case
from cases.tables.columns import Cost, CostModel


def with_free_statcoms(case: Case, priced: Callable[[Case], Case]) -> Case:
    """The case as `priced` gives it costs. If those are of its machines alone, the STATCOMs cost nothing."""
    labels = case.labels.get("gen", [])
    if not (statcoms := sum(label.get("element") == STATCOM for label in labels)):
        return priced(case)
    count = len(case.gen) - statcoms
    try:
        machines = priced(replace(case, gen=case.gen[:count], labels={**case.labels, "gen": labels[:count]}))
    except CaseError as error:
        try:
            return priced(case)
        except CaseError:
            raise error from None
    free = np.zeros((statcoms, machines.gencost.shape[1]))
    free[:, [Cost.MODEL, Cost.NCOST]] = CostModel.POLYNOMIAL, 1
    active, reactive = machines.gencost[:count], machines.gencost[count:]
    gencost = np.vstack([active, free, reactive, free] if len(reactive) else [active, free])
    warnings = machines.warnings
    if len(machines.gencost) == len(case.gen):
        warnings += ("the second half of the costs is read as that of the machines' Q, and not of the STATCOMs",)
    return replace(case, gencost=gencost, warnings=warnings)

"""Which stored rows of a batch or a study no longer serve, though their case and options are the same."""

from collections.abc import Iterable, Mapping
from typing import Any

from bnb.runtime.child_process import CHILD_ENDED
from bounding.machine.exhaustion import OUT_OF_MEMORY
from cases.errors import InputError
from cases.problem.build import build_network
from cases.problem.earlier_ranges import false_earlier_range
from cases.tables.case import Case
from cases.tables.reading import Reading


def lost_work(status: str, warnings: Iterable[str]) -> str | None:
    """The warning that says why a run stalled for want of memory, if it did. With more, it could end otherwise."""
    causes = (text for text in warnings if text.startswith((OUT_OF_MEMORY, CHILD_ENDED)))
    return next(causes, None) if status == "stalled" else None


def misread(case: Case, reading: Reading, digest: object, read_as: Mapping[str, Any]) -> str | None:
    """Why a row of revision 1 is of the wrong problem, or None.

    Its case had this `digest`, and the options `read_as`.
    """
    return case.why_misread({"name": case.name, "sha256": digest}, read_as, reading.flow_limit)


def falsely_bounded(case: Case, reading: Reading) -> str | None:
    """Why a bound of revision 1 on this problem may be false, if it may."""
    try:
        cause = false_earlier_range(build_network(case, reading))
    except InputError as error:
        cause = f"solved a case that is now refused ({error})"
    return cause and f"was made by an earlier release, which {cause}"

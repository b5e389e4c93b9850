"""`export`: a formulation or a relaxation, as a file for another solver."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from bnb import defaults
from bnb.api.models.cvxpy_problem import fixed_model, identifier
from bnb.api.models.pyomo_model import pyomo_model
from bnb.api.read_case import CaseLike
from bnb.options import ReadingOptions, showing_options
from bnb.search.settings import CutChoice
from bounding.conic.cbf import cbf_text
from cases.errors import InputError
from cases.files import StrPath, atomic_write, require_writable
from relaxations.lifting.family import Family

if TYPE_CHECKING:
    from bounding.formulations.common import Formulation


@showing_options()
def export(
    case: CaseLike,
    path: StrPath,
    *,
    formulation: "str | Formulation | None" = None,
    relaxation: str | Family | None = None,
    cuts: CutChoice = defaults.PLAIN_CUTS,
    **reading: Unpack[ReadingOptions],
) -> None:
    """Write a model for another solver, in per unit.

    Args:
        case: The case, as for `solve`.
        path: A .nl file for a formulation, or a .cbf file for a relaxation.
        formulation: The model for a .nl file, "polar" by default.
        relaxation: The model for a .cbf file, "sdp" by default.
        cuts: Cut families to add to the relaxation. Separated ones are refused, since only a solve finds them.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".nl", ".cbf"):
        raise InputError(f"cannot write {path}: a formulation goes in a .nl file, and a relaxation in a .cbf file")
    if suffix == ".nl" and (relaxation is not None or cuts not in ((), "none")):
        raise InputError(f"cannot write {path}: a relaxation and its cuts go in a .cbf file")
    if suffix == ".cbf" and formulation is not None:
        raise InputError(f"cannot write {path}: a formulation goes in a .nl file")
    require_writable(path)
    if suffix == ".nl":
        text = _nl_text(pyomo_model(case, formulation or defaults.FORMULATION, **reading))
    else:
        model = fixed_model(case, relaxation or defaults.RELAXATION, cuts, reading)
        program, names = model.program(model.space.initial), model.space.names.items()
        notes = [f"{identifier(name)}: {len(g)} variables from {g.columns[0, 0] - 1}" for name, g in names if len(g)]
        text = cbf_text(program, notes)
    with atomic_write(path) as file:
        file.write(text.encode())


def _nl_text(model: Any) -> str:
    from pyomo.repn.plugins.nl_writer import NLWriter

    # The case's name would go into the header as it is.
    model.name, text = identifier(model.name), io.StringIO()
    NLWriter().write(model, text, linear_presolve=False, scale_model=False, export_defined_variables=False)
    return text.getvalue()

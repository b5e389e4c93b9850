"""`cvxpy_problem`: a relaxation, as an object to extend."""

import re
from typing import TYPE_CHECKING, Unpack

from bnb import defaults
from bnb.api.read_case import CaseLike, open_case
from bnb.options import ReadingOptions, showing_options
from bnb.search.preparation import prepared
from bnb.search.settings import CutChoice, make_settings
from bnb.search.workspace import Workspace
from bounding.stop import Stop
from cases.errors import InputError
from cases.problem.build import build_network
from relaxations.algebra.affine import Affine
from relaxations.lifting.cut_pool import Separator
from relaxations.lifting.family import Family
from relaxations.model import Model

if TYPE_CHECKING:
    import cvxpy


@showing_options()
def cvxpy_problem(
    case: CaseLike,
    relaxation: str | Family = defaults.RELAXATION,
    *,
    cuts: CutChoice = defaults.PLAIN_CUTS,
    **reading: Unpack[ReadingOptions],
) -> "cvxpy.Problem":
    """Build a relaxation as a CVXPY problem, in per unit.

    Args:
        case: The case, as for `solve`.
        relaxation: A name from `list_models`, or a `Family` of your own.
        cuts: Cut families to add, as for `export`.

    Returns:
        A problem whose `var_dict` has w, W_real, W_imag, p, q, pg and qg, and the relaxation's own variables.
    """
    import cvxpy as cp

    from bounding.backends.cvxpy import cone_constraints, quadratic_part

    model = fixed_model(case, relaxation, cuts, reading)
    space, program = model.space, model.program(model.space.initial)
    count = len(space.network.injections)
    groups = {"w": space.w, "pg": space.u[:count], "qg": space.u[count : 2 * count], "variables": space.u[2 * count :]}
    groups |= {name: group for name, group in space.names.items() if name not in ("w", "u")}
    x = cp.hstack([cp.Variable(len(group), name=identifier(name)) for name, group in groups.items() if len(group)])
    constraints, _ = cone_constraints(program, x)
    flow = model.flow
    derived: dict[str, Affine] = {"W_real": space.W.real, "W_imag": space.W.imag, "p": flow.real, "q": flow.imag}
    for name, expression in derived.items():
        if len(expression):
            constraints.append(cp.Variable(len(expression), name=name) == expression.matrix(space.size) @ x)
    return cp.Problem(cp.Minimize(quadratic_part(program, x) + program.cost.q @ x + program.cost.constant), constraints)


def fixed_model(case: CaseLike, relaxation: str | Family, cuts: CutChoice, reading: ReadingOptions) -> Model:
    """The relaxation with its cuts, none of which may need a solve to be found."""
    settings, network = make_settings(relaxation=relaxation, cuts=cuts), build_network(*open_case(case, reading))
    if separated := [cut.name for cut in settings.cuts if isinstance(cut, Separator)]:
        raise InputError(f"the cuts {separated[0]} are found during a solve, so no fixed model holds them")
    settings = prepared(Workspace(network, settings, Stop()), solving=False)
    return Model(network, settings.relaxation, settings.cuts)


def identifier(name: str) -> str:
    return re.sub(r"\W", "_", name, flags=re.ASCII)

"""`pyomo_model`: a formulation, as an object to extend."""

from typing import TYPE_CHECKING, Unpack

from bnb import defaults
from bnb.api.read_case import CaseLike, open_case
from bnb.options import ReadingOptions, showing_options
from bnb.search.settings import chosen_formulation
from bounding.local.starts import numbered_start
from cases.problem.build import build_network
from relaxations.lifting.angle_fit import AngleFit

if TYPE_CHECKING:
    import pyomo.environ as pyo

    from bounding.formulations.common import Formulation


@showing_options()
def pyomo_model(
    case: CaseLike, formulation: "str | Formulation" = defaults.FORMULATION, **reading: Unpack[ReadingOptions]
) -> "pyo.ConcreteModel":
    """Build a formulation as a Pyomo model, in per unit, with its variables at a flat start.

    Args:
        case: The case, as for `solve`.
        formulation: A name from `list_models`.
    """
    from bounding.formulations.common import require_suitable

    chosen, network = chosen_formulation(formulation), build_network(*open_case(case, reading))
    require_suitable(chosen, network)
    model = chosen.build(network)
    chosen.start(model, network, numbered_start(network, AngleFit(network), 0))
    return model

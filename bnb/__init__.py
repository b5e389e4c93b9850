"""A global solver for AC optimal power flow: a dispatch, and a proven bound on the best possible cost.

The names in `__all__`, and those of `bnb.plugins`, are the public API. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bnb.runtime.shadowing import require_own_packages

if TYPE_CHECKING:
    from bnb.api.bound import bound
    from bnb.api.check import Check, check
    from bnb.api.info import Info, info
    from bnb.api.local import local
    from bnb.api.margin import margin
    from bnb.api.models.cvxpy_problem import cvxpy_problem
    from bnb.api.models.export import export
    from bnb.api.models.list_models import list_cases, list_models
    from bnb.api.models.pyomo_model import pyomo_model
    from bnb.api.read_case import read_case
    from bnb.api.show import show
    from bnb.api.solve import solve
    from bnb.api.verify import Verification, verify
    from bnb.api.write_case import write_case
    from bnb.batches.batch import batch
    from bnb.batches.folder import Batch, load_batch
    from bnb.flows.flow import flow
    from bnb.results.progress import Progress
    from bnb.results.result import Result, load_result
    from bnb.studies.folder import Study, load_study
    from bnb.studies.grid import study
    from cases.errors import CaseError, InputError
    from cases.tables.case import Case

# Each module is imported on first use, so that `bnb --help` answers at once.
_MODULES = {
    "bnb.api.bound": ("bound",),
    "bnb.api.check": ("Check", "check"),
    "bnb.api.models.cvxpy_problem": ("cvxpy_problem",),
    "bnb.api.models.export": ("export",),
    "bnb.api.info": ("Info", "info"),
    "bnb.api.models.list_models": ("list_cases", "list_models"),
    "bnb.api.local": ("local",),
    "bnb.api.margin": ("margin",),
    "bnb.api.models.pyomo_model": ("pyomo_model",),
    "bnb.api.read_case": ("read_case",),
    "bnb.api.show": ("show",),
    "bnb.api.solve": ("solve",),
    "bnb.api.verify": ("Verification", "verify"),
    "bnb.api.write_case": ("write_case",),
    "bnb.batches.batch": ("batch",),
    "bnb.batches.folder": ("Batch", "load_batch"),
    "bnb.flows.flow": ("flow",),
    "bnb.results.progress": ("Progress",),
    "bnb.results.result": ("Result", "load_result"),
    "bnb.studies.folder": ("Study", "load_study"),
    "bnb.studies.grid": ("study",),
    "cases.errors": ("CaseError", "InputError"),
    "cases.tables.case": ("Case",),
}

__all__ = [
    "Batch",
    "Case",
    "CaseError",
    "Check",
    "Info",
    "InputError",
    "Progress",
    "Result",
    "Study",
    "Verification",
    "batch",
    "bound",
    "check",
    "cvxpy_problem",
    "export",
    "flow",
    "info",
    "list_cases",
    "list_models",
    "load_batch",
    "load_result",
    "load_study",
    "local",
    "margin",
    "pyomo_model",
    "read_case",
    "show",
    "solve",
    "study",
    "verify",
    "write_case",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            require_own_packages()
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'bnb' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""The names that the commands take: of models, and of installed cases."""

import inspect

from cases.formats.named_cases import in_natural_order, named_cases


def list_models() -> dict[str, dict[str, str]]:
    """The names of the built-in models.

    Returns:
        Under the keys "relaxations", "formulations" and "cuts", each name with a line that describes it.
    """
    from bounding.formulations.registry import FORMULATIONS
    from relaxations.registry import CUTS, RELAXATIONS

    kinds: dict[str, dict[str, object]] = {
        "relaxations": {**RELAXATIONS},
        "formulations": {**FORMULATIONS},
        "cuts": {**CUTS},
    }
    return {
        kind: {name: (inspect.getdoc(model) or "").partition("\n")[0] for name, model in models.items()}
        for kind, models in kinds.items()
    }


def list_cases() -> list[str]:
    """The names of the installed cases: the built-in ones, and with the extra `cases`, PGLib-OPF's and MATPOWER's."""
    return sorted(
        named_cases(), key=lambda name: (name.startswith("pglib"), name.startswith("case"), in_natural_order(name))
    )

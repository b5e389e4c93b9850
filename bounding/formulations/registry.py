"""Formulations by name."""

from bounding.formulations.common import Formulation
from bounding.formulations.polar import Polar

FORMULATIONS: dict[str, Formulation] = {"polar": Polar()}

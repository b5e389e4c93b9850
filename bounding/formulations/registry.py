"""Formulations by name."""

from bounding.formulations.cartesian import CurrentVoltage, Matrix, Mixed, PowerCurrentVoltage, Rectangular
from bounding.formulations.common import Formulation
from bounding.formulations.dc import DirectCurrent
from bounding.formulations.jabr import JabrLoop
from bounding.formulations.polar import Polar

_ALL: list[Formulation] = [
    Polar(),
    Rectangular(),
    CurrentVoltage(),
    PowerCurrentVoltage(),
    Mixed(),
    Matrix(),
    JabrLoop(),
    DirectCurrent(),
]
FORMULATIONS = {formulation.name: formulation for formulation in _ALL}

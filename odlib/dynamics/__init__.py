"""Forces, and compiled propagation with variational equations."""

from odlib.dynamics.forces import (
    Drag,
    Force,
    Gravity,
    OceanTides,
    PiecewiseConstant,
    PiecewiseLinear,
    PoleTide,
    RadiationPressure,
    Relativity,
    SolidTides,
    ThirdBody,
)
from odlib.dynamics.model import ForceModel, standard_forces
from odlib.dynamics.trajectory import Trajectory, propagate

__all__ = [
    "Drag",
    "Force",
    "ForceModel",
    "Gravity",
    "OceanTides",
    "PiecewiseConstant",
    "PiecewiseLinear",
    "PoleTide",
    "RadiationPressure",
    "Relativity",
    "SolidTides",
    "ThirdBody",
    "Trajectory",
    "propagate",
    "standard_forces",
]
